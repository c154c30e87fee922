"""Placement through the service and on the page."""

import io

import pytest
from playwright.sync_api import expect

import leakloc
from leakloc.evaluation.simulator import SimulatedLeak, Simulator
from leakloc.readings import Upload, read_sensors
from placement_support import GRID, LEAK_LPS, METER
from service_support import Server, browser, open_page, overflows, small_network  # noqa: F401

ROUTE = "/v1/models/town/place"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A server whose model has an inflow meter and one logger."""
    models = tmp_path_factory.mktemp("models")
    leakloc.train(GRID, sensors=[METER, "J22"], leak_lps=LEAK_LPS).save(models / "town")
    with Server(models) as server:
        yield server


def test_the_route_answers_as_the_library_does(town):
    files = {"candidates": ("hydrants.csv", io.BytesIO(b"junction\nJ04\nJ40\nJ11\nJ22\n"))}
    answer = town.client.post(ROUTE, data={"count": 2}, files=files).json()
    expected = leakloc.place(GRID, 2, sensors=[METER, "J22"], candidates=["J04", "J40", "J11"], leak_lps=LEAK_LPS)
    assert answer["curve"] == expected.to_dict()["curve"]
    assert read_sensors(Upload("sensors.csv", answer["sensors_csv"].encode()), GRID) == expected.sensors
    afresh = town.client.post(ROUTE, data={"count": 1, "keep_loggers": False}).json()
    assert [sensor["tag"] for sensor in afresh["installed"]] == ["inflow"]


@pytest.mark.parametrize(
    ("fields", "files", "cause"),
    [
        ({"count": 0}, None, "from 1 to 200"),
        ({"count": 1, "leak_lps": "much"}, None, "minimum"),
        ({"count": 1}, {"candidates": ("hydrants.csv", b"tag\nJ04\nJ99\n")}, "hydrants.csv, line 3"),
        ({"count": 1}, {"after": ("result.json", b"{}")}, "result.json"),
    ],
)
def test_bad_input_is_named(town, fields, files, cause):
    answer = town.client.post(ROUTE, data=fields, files=files)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]


def test_on_a_phone_a_result_leads_to_sites_a_chart_and_a_sensors_file(town, browser):  # noqa: F811
    sensors = read_sensors([METER, "J22"], GRID)
    real = Simulator(GRID, sensors)
    flow_lps, pressure_m = real.snapshot(SimulatedLeak("h43", 0.5, 3.0)).values
    readings = {"inflow": 3.6 * flow_lps, "J22": pressure_m}
    town.client.post("/v1/models/town/locate", json={"readings": readings})
    (result,) = town.client.get("/v1/models/town/history").json()["entries"]
    address = f"{town.url}/#placement?model=town&result={result['id']}"
    with open_page(browser, address, viewport={"width": 390, "height": 800}) as page:
        view = page.locator("main")
        expect(view).to_contain_text("split this search area")
        view.get_by_role("button", name="Choose sites").click()
        expect(view.locator(".pins b")).to_have_text(["1", "2", "3"])
        expect(view.get_by_role("img", name="Expected search length")).to_be_visible()
        assert not overflows(page)
        with page.expect_download() as download:
            view.get_by_role("button", name="Save the sensors file").click()
        saved = read_sensors(Upload("sensors.csv", download.value.path().read_bytes()), GRID)
        assert saved[:2] == sensors
        assert [sensor.element for sensor in saved[2:]] == view.locator(".pipe-link").all_inner_texts()

        view.get_by_role("link", name="Plan for the whole network").click()
        expect(view.locator(".pins b")).to_have_count(0)
        view.get_by_label("New loggers").fill("30")
        view.get_by_role("button", name="Choose sites").click()
        expect(view.get_by_role("alert")).to_contain_text("Ask for fewer")


def test_an_uploaded_network_gets_a_plan_that_is_compared_with_its_loggers(town, browser):  # noqa: F811
    with open_page(browser, f"{town.url}/#placement") as page:
        files = {"EPANET network": ("small.inp", small_network()), "Sensors in place": ("sensors.txt", "tag\nA\nB\n")}
        for label, (name, text) in files.items():
            page.get_by_label(label).set_input_files({"name": name, "mimeType": "text/plain", "buffer": text.encode()})
        page.get_by_label("Keep the loggers in place").uncheck()
        page.get_by_role("button", name="Choose sites").click()
        expect(page.locator(".pins b")).to_have_count(3)
        expect(page.get_by_role("heading", level=2)).to_contain_text("With the present sensors it is")
