import json
import os
import re
import socket
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest
import trustme
import yaml
from paho.mqtt import publish

import leakloc
from feeds_support import (
    LONG_SERIES,
    PASSWORD,
    Collector,
    Mosquitto,
    add_district,
    add_estate,
    assert_as_one_file,
    feed_of,
    free_port,
    is_listening,
    program,
    stored,
)
from leakloc.feeds.spool import FORMATS, Spool
from leakloc.storage.database import Database
from service_support import wait_for

LOGIN = {"LEAKLOC_FEED_USER": "plant", "LEAKLOC_FEED_PASSWORD": PASSWORD}
COMPOSE = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]


def send(port, messages, retain=False, **options):
    messages = [(topic, payload, 1, retain) for topic, payload in messages]
    publish.multiple(messages, "127.0.0.1", port, auth={"username": "plant", "password": PASSWORD}, **options)


def dated(hour, value):
    return json.dumps({"time": f"2025-03-10T{hour:02d}:00:00", "value": value})


def test_the_sample_series_gives_the_leaks_of_one_file_through_kills(server, one_file, tmp_path):
    name, authority = add_estate(server, "from-broker"), trustme.CA()
    authority.cert_pem.write_to_path(ca_file := str(tmp_path / "ca.pem"))
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(str(tmp_path / "broker.pem"))
    authority.issue_cert("plant").private_key_and_cert_chain_pem.write_to_path(own := str(tmp_path / "own.pem"))
    tls = {"ca_certs": ca_file, "certfile": own}
    files = {"LEAKLOC_FEED_CA_FILE": ca_file, "LEAKLOC_FEED_CERT_FILE": own}
    early, later = LONG_SERIES[:4400], LONG_SERIES[4400:]
    singly = [(f"water/{tag}", json.dumps({"time": time, "value": value})) for time, tag, value in early.values]
    by_row = [("water/rtu", rows.to_json(orient="records")) for _, rows in later.groupby("time")]
    bad = [("water/J1", b"\xff\xfe"), ("water/J2", '{"time": "yesterday", "value": 1}'), ("water/door", "1")]
    secure = "certfile broker.pem", "keyfile broker.pem", "cafile ca.pem", "require_certificate true"
    with Mosquitto(tmp_path, *secure) as broker:
        arguments = tmp_path, server.url, f"mqtts://127.0.0.1:{broker.port}/water/#", "--district", name
        with Collector(*arguments, **LOGIN) as distrustful:
            assert "certificate is not trusted" in wait_for(lambda: distrustful.events("source_failed"))[0]["reason"]
        with Collector(*arguments, **files, **LOGIN) as collector:
            wait_for(lambda: collector.events("subscribed"))
            send(broker.port, [*bad, ("water/J1", dated(0, 99)), *singly], tls=tls)
            collector.kill()
            send(broker.port, by_row[:200], tls=tls)
            broker.kill()
            collector.start()
            wait_for(lambda: "out of reach" in (feed_of(server, name).get("stopped") or ""))
            broker.start()
            send(broker.port, by_row[200:], tls=tls)
            assert_as_one_file(server, name, one_file)
            named = {each["name"] for each in feed_of(server, name)["set_aside"]}
            assert named == {f"topic {topic}" for topic, _ in bad}


@contextmanager
def old_broker_that_misses_acknowledgements(port):
    """A relay that refuses MQTT 5, and passes on no PUBACK of its first connection."""

    def relay(source, target, drops):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(b"" if drops and data[0] == 0x40 else data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def serve():
        is_first = True
        with suppress(OSError):
            while client := listener.accept()[0]:
                if b"MQTT\x05" in (hello := client.recv(65536)):
                    client.sendall(b"\x20\x02\x00\x01")
                    continue
                (broker := socket.create_connection(("127.0.0.1", port))).sendall(hello)
                for ends in ((client, broker, is_first), (broker, client, False)):
                    threading.Thread(target=relay, args=ends, daemon=True).start()
                is_first = False

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]


def test_a_bare_number_counts_once_and_only_if_its_time_is_known(server, tmp_path):
    name = add_district(server, "bare", "tag,kind,unit,address\ninlet,flow,L/s,plc/7/a\n", timezone="Asia/Tokyo")

    def values():
        return list(stored(server, name).values())

    with Mosquitto(tmp_path) as broker, old_broker_that_misses_acknowledgements(broker.port) as port:
        send(broker.port, [("plc/7/a", "1")], retain=True)
        with Collector(
            tmp_path, server.url, f"mqtt://127.0.0.1:{port}/plc/#", "--district", name, **LOGIN
        ) as collector:
            wait_for(lambda: collector.events("subscribed"))
            before = datetime.now(UTC).replace(microsecond=0)
            send(broker.port, [("plc/7/a", "2")])
            wait_for(lambda: feed_of(server, name).get("delivered") == 1)
            ((time, _),) = stored(server, name)
            assert before <= datetime.fromisoformat(f"{time}Z") <= datetime.now(UTC)
            assert server.client.get(f"/v1/districts/{name}").json()["latest_reading"].endswith("+09:00")

            collector.kill()
            collector.start()
            send(broker.port, [("plc/7/a", "3")])
            wait_for(lambda: 3 in values())
            assert values() == [2, 3]

            collector.kill()
            with closing(Database(collector.state / "feed.sqlite3", FORMATS)) as database:
                ((source, session),) = Spool(database).notes("session").items()
                Spool(database).note("session", source, session | {"at": session["at"] - 3600})
            send(broker.port, [("plc/7/a", "4")])
            collector.start()
            wait_for(lambda: feed_of(server, name)["set_aside_count"] == 2)
    kept = [json.loads(line) for line in (collector.state / "set-aside.jsonl").read_text().splitlines()]
    assert (values(), [each["content"] for each in kept]) == ([2, 3], ["1", "4"])


def test_a_backlog_that_overflowed_is_named_and_a_second_topic_replaces_no_reading(server, tmp_path):
    name = add_district(server, "flooded")
    with (
        Mosquitto(tmp_path, queue=1000) as broker,
        Collector(tmp_path, server.url, f"mqtt://127.0.0.1:{broker.port}", "--district", name, **LOGIN) as collector,
    ):
        wait_for(lambda: collector.events("subscribed"))
        collector.kill()
        now = datetime.now(UTC).isoformat()
        ours, theirs = (json.dumps({"time": now, "value": value}) for value in (5, 77))
        send(broker.port, [("a/inlet", ours), ("b/inlet", theirs), *[("a/inlet", "1")] * 1200])
        collector.start()
        wait_for(lambda: (feed := feed_of(server, name)).get("delivered") and feed["set_aside_count"] == 2)
    assert {each["name"] for each in collector.events("set_aside")} == {"a gap", "topic b/inlet"}
    assert sorted(stored(server, name).values()) == [1] * 998 + [5]


def test_composes_broker_keeps_messages_for_a_collector_that_waits_for_the_service_or_is_full(server, tmp_path):
    """The collector has never reached the service, and a district that is deleted holds up no other."""
    names, port = [add_district(server, name) for name in ("gone", "stays")], free_port()
    script = (
        COMPOSE["broker"]["command"][2]
        .replace("$$", "$")
        .replace("'listener 1883'", f"'listener {port} 127.0.0.1' 'user root'")
    )
    environment = LOGIN | {"PATH": f"{Path(program('mosquitto')).parent}:{os.environ['PATH']}"}
    assert subprocess.run(["sh", "-ec", script], cwd=tmp_path, env={}, capture_output=True).returncode
    broker = subprocess.Popen(["sh", "-ec", script], cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: is_listening(port))
        server.kill()
        arguments = f"mqtt://127.0.0.1:{port}", *(f"--district={name}" for name in names)
        with Collector(tmp_path, server.url, *arguments, LEAKLOC_FEED_LIMIT="5", **LOGIN) as collector:
            wait_for(lambda: collector.events("subscribed"))
            send(port, [("stays/inlet", dated(hour, hour)) for hour in range(10)])
            server.start()
            wait_for(lambda: len(stored(server, "stays")) == 10)
            server.client.delete("/v1/models/gone").raise_for_status()
            send(port, [("gone/inlet", dated(0, 1)), ("estate/inlet", "1"), ("stays/inlet", dated(10, 10))])
            wait_for(lambda: list(stored(server, "stays").values()) == list(range(11)))
            send(port, [("elsewhere/stays", "1"), *(("gone/inlet", dated(hour, 1)) for hour in range(9))])
            send(port, [("stays/inlet", dated(11, 11))])
            wait_for(lambda: len(stored(server, "stays")) == 12)
            wait_for(lambda: len(collector.events("set_aside")) == 2)
            assert {each["name"] for each in collector.events("set_aside")} == {
                "topic elsewhere/stays",
                "district gone",
            }
    finally:
        broker.kill()
        broker.wait()


@pytest.mark.parametrize(
    ("container", "modules"), [("leakloc", ["cli/serve.py", "street/tiles.py"]), ("collector", ["cli/feed.py"])]
)
def test_compose_passes_on_every_setting(container, modules):
    source = "".join((Path(leakloc.__file__).parent / module).read_text() for module in modules)
    assert set(re.findall(r"LEAKLOC_[A-Z_]+", source)) == COMPOSE[container]["environment"].keys() - {"TZ"}
