"""The route and the page's panel, on a real server."""

import gzip

import numpy as np
import pytest

from leakloc.pipeline import Pipe
from pipeline_support import COPPER, area_for_echo, epanet_states, pumped_main_record, record_file, trace_file
from service_support import browser, estate_folder, page, server  # noqa: F401

SIZES = {"length_m": 37.24, "diameter_mm": 22.14, "wave_speed_m_s": 1305}
TRACE = trace_file(COPPER, [(60, area_for_echo(COPPER, 0.2))]).data


def test_the_route_answers_and_refuses(server, tmp_path):  # noqa: F811
    def post(method, files, **fields):
        uploads = [(field, (f"{field}.csv", data)) for field, data in files]
        return server.client.post(f"/v1/pipeline/{method}", files=uploads, data=fields)

    answer = post("eemd", [("file", TRACE)] * 2, **SIZES).json()
    assert answer["position_m"] == pytest.approx(18.62, abs=0.2)
    assert len(answer["details"]["tests"]) == 2

    toml = b"length_m = 2000\ndiameter_mm = 240\nwave_speed_m_s = 999"
    files = [("file", pumped_main_record(800).data), ("pipe", toml)]
    assert post("power", files, wave_speed_m_s=1400, sensor_position_m=500).json()["position_m"] == pytest.approx(
        800, abs=5
    )
    record = record_file(
        epanet_states(Pipe(length_m=2000, diameter_mm=240), tmp_path, np.full(20, 55.0)), gain=0.9
    ).data
    assert post("balance", [("file", record), ("reference", record), ("pipe", toml)]).json()["verdict"] == "no_leak"

    flood = gzip.compress(b"time_s,head_m\n" + b"".join(b"%d,2\n" % row for row in range(600_000)), 1)
    for method, files, fields, status, message in [
        ("inverse", [("file", TRACE)], {}, 422, "length_m is missing"),
        ("inverse", [("file", TRACE)], SIZES | {"length_m": "nan"}, 422, "length_m"),
        ("eemd", [("file", b"\x00\x01")], SIZES, 422, "file.csv"),
        ("inverse", [("file", TRACE)] * 21, SIZES, 413, "at most 20"),
        ("inverse", [("file", flood)], SIZES, 413, "rows"),
        ("balance", [("file", record)] * 2, SIZES, 422, "one record"),
        ("cnn", [("file", TRACE)], SIZES, 422, "pipeline train"),
        ("cnn", [("file", TRACE)], SIZES | {"model": "../models/estate"}, 404, "no pipeline model"),
    ]:
        refusal = post(method, files, **fields)
        assert (refusal.status_code, message in refusal.json()["detail"]) == (status, True), refusal.text


def test_the_panel_pinpoints_and_shows_errors_as_text(page, server):  # noqa: F811
    from playwright.sync_api import expect

    page.goto(f"{server.url}/#pipeline")
    panel = page.locator("main")
    for name, value in SIZES.items():
        panel.locator(f"[name={name}]").fill(str(value))
    panel.locator("[name=file]").set_input_files({"name": "<b>.csv", "mimeType": "text/csv", "buffer": TRACE})
    panel.get_by_role("button", name="Pinpoint").click()
    expect(panel.locator(".verdict h3")).to_contain_text("Leak 18.")
    expect(panel.get_by_role("img")).to_have_count(2)
    assert panel.locator(".curve").first.bounding_box()["width"] > 400

    panel.get_by_label("Method").select_option("balance")
    for name in ("reference", "dayfirst", "upstream_elevation_m", "downstream_elevation_m"):
        expect(panel.locator(f"[name={name}]")).to_be_visible()
    expect(panel.locator("[name=wave_speed_m_s]")).to_be_hidden()
    panel.get_by_role("button", name="Pinpoint").click()
    expect(panel.get_by_role("alert")).to_contain_text("<b>.csv: No column could be the head at the inlet")
