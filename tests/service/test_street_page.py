"""From an answer to the street, in a real browser."""

import math
import re

import pytest
from playwright.sync_api import expect

from service_support import Server, open_page, sample_snapshot, unpack_released
from street_support import tile_server

ESTATE = "/v1/models/estate"
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}


def result_address(server):
    (number,) = server.client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).json()["ids"]
    return f"{server.url}/#locate?model=estate&result={number}"


def test_a_result_is_reloaded_printed_and_reported_on(page, server):
    expect(page.locator(".map-caption")).to_contain_text("pipes")
    page.locator("#pasted").fill(" ".join(map(str, sample_snapshot().values())))
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile(r"model=estate&result=\d+"))
    page.reload()
    expect(page.locator(".verdict h2")).to_have_text("Leak on pipe P23")
    expect(page.locator("#view-order.ready")).to_be_attached()
    page.emulate_media(media="print")
    expect(page.get_by_role("heading", name="Search 1 pipe, 75 m")).to_be_visible()
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="screen")

    page.get_by_label("Searched P23").check()
    page.get_by_role("button", name="Searched, nothing found").click()
    expect(page.locator(".verdict h2")).to_have_text("Leak, probably on pipe P23")
    page.get_by_label("Found on another pipe").fill("P22")
    page.get_by_role("button", name="Record").click()
    expect(page.locator(".verdict.found h2")).to_have_text("Found on pipe P22")
    expect(page.locator(".crew .score")).to_contain_text("held 0 of 1 leak")
    page.get_by_role("button", name="Undo").last.click()
    expect(page.locator(".verdict.leak")).to_be_visible()


def test_a_link_to_a_missing_model_shows_no_other_models_result(page, server):
    page.goto(result_address(server).replace("estate", "gone"))
    expect(page.locator("#trouble")).to_contain_text('no model "gone"')
    expect(page.locator("#answer")).to_contain_text("No model chosen")


def test_streets_lie_under_the_network_once_it_has_a_coordinate_system(browser, start_server):
    with tile_server() as tiles:
        server = start_server("--tiles", tiles.template, "--tiles-attribution", "<b>Our</b> survey")
        with open_page(browser, result_address(server), also=tiles.url) as page:
            expect(page.locator(".map-caption")).to_contain_text("need a coordinate system")
            assert tiles.asked == []
            page.get_by_role("tab", name="Models").click()
            page.get_by_label("Coordinate system").fill("EPSG:27700")
            page.get_by_role("button", name="Set", exact=True).click()
            expect(page.locator("#site")).to_contain_text("British National Grid")
            page.get_by_role("tab", name="Locate").click()
            link = page.locator("#answer").get_by_role("link", name="Directions").get_attribute("href")
            expect(page.locator(".attribution")).to_have_text("<b>Our</b> survey")
            page.wait_for_function("() => [...document.querySelectorAll('.tiles img')].every((i) => i.naturalWidth)")

            # The tiles' own numbering says where the leak must be drawn, on the screen and on paper.
            latitude, longitude = map(float, link.rpartition("=")[2].split(","))
            shares = (longitude + 180) / 360, (1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2

            def check_place(tile, source, marker):
                zoom, *corner = map(int, re.findall(r"/(\d+)(?=/|\.png)", tile.get_attribute(source)))
                box, dot = tile.bounding_box(), marker.bounding_box()
                for axis, share, first in zip("xy", shares, corner, strict=True):
                    expected = box[axis] + (share * 2**zoom - first) * (box["width"] - 0.5)
                    assert dot[axis] + dot["width"] / 2 == pytest.approx(expected, abs=2)
                return 40_075_017 * math.cos(math.radians(latitude)) / 2**zoom / box["width"]

            metres_per_pixel = check_place(page.locator(".tiles img").first, "src", page.locator(".marker i"))
            bar = page.locator("#map .scale")
            assert bar.bounding_box()["width"] * metres_per_pixel == pytest.approx(int(bar.inner_text()[:-2]), rel=0.02)
            page.get_by_role("link", name="Work order").click()
            expect(page.locator(".paper figure")).to_contain_text("<b>Our</b> survey")
            check_place(page.locator(".paper image").first, "href", page.locator(".paper circle[r='7']"))


def test_the_search_box_finds_a_node_and_a_pipe(page):
    box = page.get_by_label("Find a pipe or node")
    box.click()
    box.press_sequentially("j4")
    box.press("Enter")
    expect(page.locator(".tooltip")).to_contain_text(re.compile(r"Junction J4\s"))
    box.fill("p3")
    page.get_by_role("button", name="P35 pipe").click()
    expect(page.locator(".tooltip")).to_contain_text("Pipe P35")
    box.fill("High Street")
    expect(page.get_by_text("No such pipe or node")).to_be_visible()


def test_history_leads_with_the_area_and_shows_no_doubt_in_green(page, server):
    result_address(server)
    listing = server.client.get(f"{ESTATE}/history").json()
    leak = listing["entries"][0] | {"pipe_probability": 0.03, "area_pipes": 40, "area_length_m": 3200}
    listing["entries"] = [leak, leak | {"verdict": "no_leak", "leak_probability": 0.61, "conclusive": False}]
    page.route("**/history?*", lambda route: route.fulfill(json=listing))
    page.get_by_role("tab", name="History").click()
    cells = page.locator("#history tbody tr").first.locator("td")
    expect(cells.first).to_have_text("40 pipes, 3,200 m")
    expect(cells.nth(2)).to_have_text("P233 % on this pipe")
    expect(page.locator("#history .badge")).to_have_text(["Leak", "Cannot tell"])


def test_accuracy_leads_with_the_search_area(page):
    page.route("**/report?format=html", lambda route: route.fulfill(body="<p>The report</p>"))
    figures = {"field": {"area_coverage": 0.92, "area_m": 1240.2}}
    page.route("**/report?format=json", lambda route: route.fulfill(json=figures))
    page.get_by_role("tab", name="Accuracy").click()
    expect(page.locator("#report-lead h2")).to_contain_text("held 92 % of leaks, in 1,240 m")


def test_an_alarm_has_a_work_order_and_is_red_only_while_it_runs(browser, tmp_path):
    with Server(unpack_released(tmp_path)[0]) as server:
        stopped, running = server.client.get(f"{ESTATE}/alarms").json()["alarms"]
        assert (bool(stopped["closed_at"]), running["closed_at"]) == (True, None)
        server.client.patch(f"{ESTATE}/alarms/2", json={"status": "acknowledged"}).raise_for_status()
        with open_page(browser, f"{server.url}/#locate?model=estate&alarm=1", **PHONE) as page:
            expect(page.locator(".verdict.stopped h2")).to_have_text("This leak has stopped")
            expect(page.locator(".marker.still")).to_contain_text("Was: ")
            page.get_by_role("tab", name="Monitor").tap()
            page.get_by_role("button", name="Show on map").first.tap()
            expect(page.locator(".verdict.leak .origin")).to_contain_text("Alarm 2")
            page.get_by_role("link", name="Work order").tap()
            expect(page.locator(".paper .likeliest")).to_contain_text(running["latest"]["pipe"])


def test_a_phone_shows_every_tab_and_every_view_whole(browser, server):
    with open_page(browser, result_address(server), **PHONE) as page:

        def overflows():
            return page.locator(".view:visible, .scrolls:visible").evaluate_all(
                "(parts) => parts.some((part) => part.scrollWidth > Math.min(part.clientWidth, 390))"
            )

        page.get_by_role("link", name="Work order").tap()
        expect(page.locator(".paper table")).to_be_visible()
        assert not overflows()
        shows = {"history": "#history td", "training": "#versions td", "locate": ".crew"}
        for tab in page.locator(".tabs [role=tab]:not(#tab-report)").all():
            expect(tab).to_be_in_viewport(ratio=1)
            tab.tap()
            expect(page.locator(shows.get(tab.get_attribute("id")[4:], ".view:visible")).first).to_be_visible()
            assert not overflows()
