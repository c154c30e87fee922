import http.client
import os
import socket
import sqlite3
import subprocess
from contextlib import closing

import httpx
import pytest

from service_support import Server, clean_environment, leakloc_command, sample_snapshot, small_network, submit

LOCATE = "/v1/models/estate/locate"
BODY = {"readings": sample_snapshot()}


def refusal_to_start(*arguments, **variables):
    command = leakloc_command("serve", *arguments)
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment(**variables))
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    return done.stderr


def raw_connection(server):
    return closing(http.client.HTTPConnection(httpx.URL(server.url).netloc.decode(), timeout=60))


def test_it_listens_on_loopback_and_needs_a_key_for_more(server, tmp_path):
    assert server.url.startswith("http://127.0.0.1:")
    assert "LEAKLOC_API_KEY" in refusal_to_start("--host", "0.0.0.0", "--models", tmp_path / "models")
    assert not (tmp_path / "models").exists()


def test_a_port_or_a_folder_in_use_is_explained(server, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refusal_to_start("--port", taken.getsockname()[1], "--models", tmp_path)
    assert "another leakloc serve" in refusal_to_start("--port", 0, "--models", server.models)


@pytest.mark.parametrize("name", ["service.sqlite3", "monitor.sqlite3"])
def test_a_database_from_a_newer_release_stops_the_start(tmp_path, name):
    (tmp_path / ".service").mkdir()
    with closing(sqlite3.connect(tmp_path / ".service" / name)) as connection:
        connection.execute("PRAGMA user_version = 99")
    assert f"{name} was written by a newer leakloc" in refusal_to_start("--port", 0, "--models", tmp_path)


def test_an_empty_folder_gets_the_bundled_model_and_a_key_guards_it(tmp_path):
    with Server(tmp_path / "models", env={"LEAKLOC_API_KEY": "sesame"}) as server:
        assert server.client.post(LOCATE, json=BODY).json()["results"][0]["pipe"] == "P23"
        # With a key, the server may stand behind any name.
        assert server.client.get("/v1/models", headers={"Host": "leaks.example"}).status_code == 200
        with httpx.Client(base_url=server.url, trust_env=False) as stranger:
            for value in (b"", b"Bearer", b"Bearer sesam", b"Basic sesame", "Bearer s\xe9same".encode()):
                assert stranger.post(LOCATE, json=BODY, headers={b"Authorization": value}).status_code == 401
            statuses = [stranger.get(path).status_code for path in ("/metrics", "/v1/jobs", "/health", "/", "/docs")]
        assert statuses == [401, 401, 200, 200, 200]
    assert "sesame" not in server.log.read_text()


def test_the_read_only_key_reads_and_is_refused_by_every_route_that_changes_something(start_server):
    server = start_server(env={"LEAKLOC_API_KEY": "sesame", "LEAKLOC_READ_ONLY_KEY": "window"})
    reader = {"Authorization": "Bearer window"}
    for path in ("/metrics", "/v1/jobs", "/v1/models/estate/alarms"):
        for method in ("GET", "HEAD"):
            assert server.client.request(method, path, headers=reader).status_code == 200
            assert server.client.request(method, path, headers={"Authorization": "Bearer wind"}).status_code == 401
    paths = server.client.get("/openapi.json").json()["paths"]
    changes = [(method, path) for path, methods in paths.items() for method in methods if method != "get"]
    assert ("delete", "/v1/models/{name}") in changes
    for method, path in changes:
        address = path.format(name="estate", id=1, report=1, test=1, method="power")
        refused = server.client.request(method, address, headers=reader, json={"outcome": "found", "pipes": ["P1"]})
        if path.startswith("/v1/crew"):  # only a crew's own key opens those
            assert refused.status_code == 401
        else:
            assert (refused.status_code, "read-only" in refused.json()["detail"]) == (403, True)
    assert server.client.post(LOCATE, json=BODY).status_code == 200


@pytest.mark.parametrize("full", [{}, {"LEAKLOC_API_KEY": "window"}])
def test_a_read_only_key_that_would_limit_nobody_stops_the_start(tmp_path, full):
    refusal = refusal_to_start("--port", 0, "--models", tmp_path, LEAKLOC_READ_ONLY_KEY="window", **full)
    assert "LEAKLOC_READ_ONLY_KEY" in refusal and "window" not in refusal


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.example"},
    ],
)
def test_another_sites_request_is_refused(server, headers):
    assert server.client.post(LOCATE, json=BODY, headers=headers).status_code == 403
    assert server.client.get("/v1/models", headers=headers).status_code == 403


def test_its_own_page_may_call_it_and_no_other_may_frame_that(server):
    own = {"Origin": server.url, "Sec-Fetch-Site": "same-origin"}
    assert server.client.post(LOCATE, json=BODY, headers=own).status_code == 200
    linked = server.client.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    assert linked.status_code == 200
    assert "frame-ancestors 'none'" in linked.headers["content-security-policy"]


@pytest.mark.parametrize("name", ["%2E%2E", "..%2Foutside", "..%5Coutside", ".service", "a%00b", "x" * 300])
def test_a_name_cannot_leave_the_models_folder(server, estate_folder, name):
    outside = server.models.parent / "outside"
    if not outside.exists():
        outside.symlink_to(estate_folder)
    before = os.listdir(server.models.parent), os.listdir(server.models)
    for route in ("", "/network", "/report", "/versions", "/history"):
        assert server.client.get(f"/v1/models/{name}{route}").status_code == 404
    assert server.client.delete(f"/v1/models/{name}").status_code == 404
    assert submit(server.client, name, small_network()).status_code in (404, 422)
    assert (os.listdir(server.models.parent), os.listdir(server.models)) == before


def test_a_large_body_is_refused_before_it_is_sent(server):
    for path, megabytes in ((LOCATE, 16), ("/v1/models/estate/train", 128)):
        with raw_connection(server) as connection:
            connection.putrequest("POST", path)
            connection.putheader("Content-Length", megabytes * 2**20 + 1)
            connection.endheaders()
            answer = connection.getresponse()
            assert (answer.status, f"{megabytes} MB" in answer.read().decode()) == (413, True)


def test_a_body_of_undeclared_length_is_cut_off(server):
    chunks = (b" " * 2**20 for _ in range(17))
    assert server.client.post(LOCATE, content=chunks, headers={"Content-Type": "application/json"}).status_code == 413


def test_headers_without_end_are_cut_off(server):
    with raw_connection(server) as connection:
        connection.connect()
        connection.sock.sendall(b"GET /health HTTP/1.1\r\nHost: localhost\r\nX-Filler: " + b"x" * 2**15)
        assert connection.sock.recv(12) == b"HTTP/1.1 400"
