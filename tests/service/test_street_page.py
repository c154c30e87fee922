"""From an answer to the street, in a real browser."""

import math
import re

import pytest
from playwright.sync_api import expect

from service_support import PHONE, Server, open_page, overflows, sample_snapshot, unpack_released
from street_support import tile_server

ESTATE = "/v1/models/estate"


def result_address(server):
    (number,) = server.client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).json()["ids"]
    return f"{server.url}/#locate?model=estate&result={number}"


def test_a_result_is_reloaded_printed_and_reported_on(page, server):
    page.goto(address := result_address(server))
    page.reload()
    expect(page.locator(".verdict h2")).to_have_text("Leak on pipe P23")
    page.get_by_role("link", name="Work order").click()
    expect(page.get_by_role("heading", name="Search 1 section, 75 m")).to_be_visible()
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.get_by_role("link", name="Back").click()
    page.get_by_role("link", name="Open the leak").click()

    page.get_by_label("Searched section 1").check()
    page.get_by_role("button", name="Report the ticked as dry").click()
    expect(page.locator(".verdict h2")).to_have_text("Leak, probably on pipe P23")
    page.wait_for_timeout(800)  # until then, a click is taken for a double one
    page.get_by_text("The leak is found").click()
    page.get_by_label("Found on pipe").fill("P22")
    page.get_by_label("Metres along it").fill("12")
    page.get_by_role("button", name="Send the find").click()
    expect(page.locator(".verdict.found h2")).to_have_text("Found on pipe P22")
    page.goto(address)
    expect(page.locator(".verdict.found h2")).to_have_text("Found on pipe P22")
    page.get_by_role("link", name="Overview").click()
    expect(page.locator(".score")).to_contain_text("held 0 of 1")
    page.get_by_role("link", name="Leak 1", exact=True).click()
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Undo").last.click()
    expect(page.locator(".verdict.leak")).to_be_visible()


def test_a_link_to_a_missing_model_shows_no_other_models_result(page, server):
    page.goto(result_address(server).replace("estate", "gone"))
    expect(page.locator("main")).to_have_text("There is no model 'gone'.All districts")


def test_streets_lie_under_the_network_once_it_has_a_coordinate_system(browser, start_server):
    with tile_server() as tiles:
        server = start_server("--tiles", tiles.template, "--tiles-attribution", "<b>Our</b> survey")
        with open_page(browser, result_address(server), also=tiles.url) as page:
            expect(page.locator(".map-caption")).to_contain_text("need a coordinate system")
            assert tiles.asked == []
            page.get_by_role("link", name="Set-up").click()
            page.get_by_label("Coordinate system").fill("EPSG:27700")
            page.get_by_role("button", name="Set", exact=True).click()
            expect(page.locator("main")).to_contain_text("British National Grid")
            page.go_back()
            link = page.get_by_role("link", name="Directions").get_attribute("href")
            expect(page.locator(".attribution")).to_have_text("<b>Our</b> survey")
            page.wait_for_function("() => [...document.querySelectorAll('.tiles img')].every((i) => i.naturalWidth)")

            # The tiles' own numbering says where the leak must be drawn, on the screen and on paper.
            latitude, longitude = map(float, link.rpartition("=")[2].split(","))
            shares = (longitude + 180) / 360, (1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2

            def check_place(tile, source, marker):
                zoom, *corner = map(
                    int,
                    re.findall(
                        r"/(\d+)(?=/|\.png)", tile.get_attribute(source).partition(tiles.url)[2].partition(")")[0]
                    ),
                )
                box, dot = tile.bounding_box(), marker.bounding_box()
                for axis, share, first in zip("xy", shares, corner, strict=True):
                    expected = box[axis] + (share * 2**zoom - first) * (box["width"] - 0.5)
                    assert dot[axis] + dot["width"] / 2 == pytest.approx(expected, abs=2)
                return 40_075_017 * math.cos(math.radians(latitude)) / 2**zoom / box["width"]

            metres_per_pixel = check_place(page.locator(".tiles img").first, "src", page.locator(".marker i"))
            bar = page.locator(".map .scale")
            assert bar.bounding_box()["width"] * metres_per_pixel == pytest.approx(int(bar.inner_text()[:-2]), rel=0.02)
            page.get_by_role("link", name="Work order").click()
            expect(page.locator(".paper figure")).to_contain_text("<b>Our</b> survey")
            check_place(page.locator(".paper .tile").first, "style", page.locator(".paper circle[r='7']"))
            page.route(f"{tiles.url}/**", lambda route: route.abort())
            page.reload()
            figure = page.locator(".paper figure")
            without_tiles = figure.screenshot()
            page.locator(".paper .tile").evaluate_all("(tiles) => tiles.forEach((tile) => tile.remove())")
            assert figure.screenshot() == without_tiles  # a tile that fails leaves no mark


def test_the_search_box_finds_a_node_and_a_pipe(page, server):
    page.goto(f"{server.url}/#locate")
    box = page.get_by_label("Find a pipe, node or street")
    box.click()
    box.press_sequentially("j4")
    box.press("Enter")
    expect(page.locator(".tooltip")).to_contain_text(re.compile(r"Junction J4\s"))
    box.fill("p3")
    page.get_by_role("button", name="P35 pipe").click()
    expect(page.locator(".tooltip")).to_contain_text("Pipe P35")
    box.fill("High Street")
    expect(page.get_by_text("No such pipe, node or street")).to_be_visible()


def test_history_leads_with_the_area_and_shows_no_doubt_in_green(page, server):
    result_address(server)
    listing = server.client.get(f"{ESTATE}/history").json()
    leak = listing["entries"][0] | {"pipe_probability": 0.03, "area_pipes": 40, "area_length_m": 3200}
    listing["entries"] = [leak, leak | {"verdict": "no_leak", "leak_probability": 0.61, "conclusive": False}]
    listing["entries"] = [entry | {"found": None} for entry in listing["entries"]]
    page.route("**/history?*", lambda route: route.fulfill(json=listing))
    page.goto(f"{server.url}/#history")
    cells = page.locator("tbody tr").first.locator("td")
    expect(cells.first).to_have_text("40 pipes, 3,200 m")
    expect(cells.nth(2)).to_have_text("P233 % on this pipe")
    expect(page.locator("main .badge")).to_have_text(["Leak", "Cannot tell"])


def test_accuracy_leads_with_the_search_area(page, server):
    page.route("**/report?format=html", lambda route: route.fulfill(body="<p>The report</p>"))
    figures = {"field": {"area_coverage": 0.92, "area_m": 1240.2}}
    page.route("**/report?format=json", lambda route: route.fulfill(json=figures))
    page.goto(f"{server.url}/#report?model=estate")
    expect(page.locator(".lead h2")).to_contain_text("held 92 % of leaks, in 1,240 m")


def test_an_alarm_has_a_work_order_and_is_red_only_while_it_runs(browser, tmp_path):
    with Server(unpack_released(tmp_path)[0]) as server:
        stopped, running = server.client.get(f"{ESTATE}/alarms").json()["alarms"]
        assert (bool(stopped["closed_at"]), running["closed_at"]) == (True, None)
        server.client.patch(f"{ESTATE}/alarms/2", json={"status": "acknowledged"}).raise_for_status()
        with open_page(browser, f"{server.url}/#locate?model=estate&alarm=1", **PHONE) as page:
            expect(page.locator(".verdict.stopped h2")).to_have_text("This leak has stopped")
            expect(page.locator(".marker.still")).to_contain_text("Was: ")
            page.goto(f"{server.url}/#monitor?model=estate")
            page.get_by_role("link", name="Leak 2 on the map").tap()
            expect(page.locator(".verdict.leak .origin")).to_contain_text("Leak 2")
            page.goto(f"{server.url}/#order?model=estate&alarm=2")
            expect(page.locator(".paper dl")).to_contain_text(running["latest"]["pipe"])


def test_every_released_address_opens_and_every_view_fits_a_phone(browser, server):
    released = ["locate", "monitor", "survey", "pipeline", "history", "inspect", "placement", "training"]
    with open_page(browser, address := result_address(server), **PHONE) as page:
        result = address.partition("?")[2]
        addresses = [*released, *(f"{view}?model=estate" for view in [*released, "readings", "setup"]), "", "new"]
        for view in [
            *addresses,
            f"order?{result}",
            f"placement?{result}",
            f"locate?{result}",
            "leak?model=estate&leak=1",
        ]:
            page.goto(f"{server.url}/#{view}")
            expect(page.locator("main :is(h1, h2)").first).to_be_visible()
            assert (view, overflows(page), page.locator("main .notice.error").count()) == (view, False, 0)
