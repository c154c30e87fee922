import json
import math
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

from leakloc.bundled import bundled_file
from service_support import open_page, sample_snapshot, small_network

SNAPSHOT = sample_snapshot()
ROW = "\t".join(map(str, SNAPSHOT.values()))


def ready(page):
    expect(page.locator(".map-caption")).to_contain_text("pipes")
    return page


def open_sample_file(page):
    ready(page).locator("#file").set_input_files(bundled_file("estate-readings.xlsx"))
    expect(page.locator(".verdict h2")).to_contain_text("P23")


def marker_place(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = page.locator(".marker i").bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.path().read_text("utf-8-sig")


def test_a_file_puts_a_flashing_marker_on_the_leak_and_exports_the_search_area(page):
    with page.expect_response("**/locate/file") as response:
        open_sample_file(page)
    (result,) = response.value.json()["results"]
    expect(page.locator(".summary")).to_have_text(result["summary"])
    expect(page.locator(".pipe-link:visible")).to_have_text([entry["pipe"] for entry in result["candidates"][:5]])
    expect(page.locator(".fit svg")).to_be_visible()
    page.mouse.move(*marker_place(page))
    expect(page.locator(".tooltip")).to_contain_text("Pipe P23")
    colours = page.locator(".marker i").evaluate(
        "(dot) => [0, 750].map((t) => (dot.getAnimations()[0].currentTime = t, getComputedStyle(dot).backgroundColor))"
    )
    assert colours == ["rgb(245, 38, 27)", "rgb(255, 214, 10)"]

    *pipes, leak = json.loads(downloaded(page, "Export GeoJSON"))["features"]
    assert [pipe["properties"]["id"] for pipe in pipes] == result["search_area"]["pipes"]
    line = next(pipe for pipe in pipes if pipe["properties"]["id"] == "P23")
    from_start = math.dist(line["geometry"]["coordinates"][0], leak["geometry"]["coordinates"])
    assert from_start == pytest.approx(result["position_m"], rel=0.1)  # the estate is drawn in metres

    page.get_by_role("button", name="Pinpoint on P23").click()
    length = page.locator("#view-pipeline [name=length_m]").input_value()
    assert float(length) == pytest.approx(line["properties"]["length_m"], abs=0.05)


def test_a_sample_and_a_pasted_row_by_keyboard_alone(page):
    ready(page).get_by_role("tab", name="Locate").focus()
    for _ in range(8):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.id") == "pasted":
            break
    page.keyboard.insert_text(ROW)
    page.keyboard.press("Enter")
    expect(page.locator(".verdict h2")).to_contain_text("P23")
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".verdict.leak")).to_contain_text("The simulated leak is on")

    start = marker_place(page)
    for key in ("Tab", "Tab", "ArrowLeft"):
        page.keyboard.press(key)
    assert marker_place(page) == pytest.approx(start + np.array([80, 0]), abs=0.5)
    page.keyboard.press("+")
    page.keyboard.press("0")
    assert marker_place(page) == pytest.approx(start, abs=0.5)
    page.get_by_role("tab", name="Locate").press("ArrowRight")
    expect(page.locator("#view-locate")).to_be_hidden()


def test_a_dropped_table_gives_a_case_per_row_and_its_name_stays_text(page):
    header, leak = bundled_file("estate-readings.csv").read_text().splitlines()
    quiet = bundled_file("estate-reference.csv").read_text().splitlines()[21]
    name = "<img src=x>.csv"
    transfer = ready(page).evaluate_handle(
        "([text, name]) => { const data = new DataTransfer(); data.items.add(new File([text], name)); return data; }",
        [f"{header}\n{quiet}\n{leak}\n", name],
    )
    page.dispatch_event("#map", "drop", {"dataTransfer": transfer})
    expect(page.locator(".verdict.leak .origin")).to_contain_text(name)
    page.get_by_role("button", name="Previous snapshot").click()
    expect(page.locator(".verdict h2")).to_have_text("No leak found")
    expect(page.locator(".marker")).to_be_hidden()

    page.get_by_role("tab", name="History").click()
    newest = page.locator("#history tbody tr").first
    expect(newest).to_contain_text(name)
    assert name in downloaded(page, "Export CSV")
    newest.get_by_role("button", name="Show").click()
    expect(page.get_by_role("img", name="Leak on pipe P23")).to_be_attached()


def test_bad_readings_are_explained_and_clear_the_last_answer(page):
    open_sample_file(page)
    page.locator("#pasted").fill("15.1 15.2 15.3")
    page.get_by_role("button", name="Locate").click()
    expect(page.locator("#answer .notice.error")).to_contain_text("44")
    expect(page.locator(".marker")).to_be_hidden()


def test_a_doubtful_answer_does_not_read_as_a_place_to_dig_or_an_all_clear(page, server):
    (sure,) = server.client.post("/v1/models/estate/locate", json={"readings": SNAPSHOT}).json()["results"]
    spread = {
        "candidates": [candidate | {"probability": 0.2} for candidate in sure["candidates"]],
        "search_area": {"pipes": [candidate["pipe"] for candidate in sure["candidates"]], "length_m": 300},
    }
    answers = {
        "Leak in an area of 5 pipes": sure | spread,
        "A leak is not ruled out": sure | {"verdict": "no_leak", "pipe": None, "conclusive": False},
        "The readings are unexplained": sure | {"verdict": "unexplained", "pipe": None},
    }
    page.route("**/locate/file", lambda route: route.fulfill(json={"results": list(answers.values())}))
    ready(page).locator("#pasted").fill(ROW)
    page.keyboard.press("Enter")
    expect(page.locator(".marker")).to_contain_text("Best guess")
    for headline, answer in answers.items():
        expect(page.locator(".verdict h2")).to_have_text(headline)
        expect(page.get_by_text("Most likely pipes")).to_be_visible(visible=answer["verdict"] == "leak")
        page.get_by_role("button", name="Next snapshot").click()


def test_a_network_without_coordinates_is_trained_drawn_and_reported(page):
    ready(page).get_by_role("tab", name="Models").click()
    page.get_by_label("Name", exact=True).fill("village")
    network = {"name": "village.inp", "mimeType": "text/plain", "buffer": small_network(coordinates=False).encode()}
    page.get_by_label("EPANET network").set_input_files(network)
    page.get_by_label("Exact").check()
    page.get_by_role("button", name="Start training").click()
    expect(page.get_by_role("progressbar", name="Training village")).to_be_visible()
    expect(page.locator(".job[data-status=succeeded]")).to_be_visible()
    expect(page.locator("#model")).to_have_value("village")
    expect(page.locator("#versions")).to_contain_text("village.inp: 8 pipes")
    page.get_by_role("tab", name="Locate").click()
    expect(page.locator(".map-caption")).to_contain_text("no coordinates")
    page.get_by_role("button", name="Try a sample").click()
    expect(page.locator(".marker i")).to_be_in_viewport()
    assert {feature["geometry"] for feature in json.loads(downloaded(page, "Export GeoJSON"))["features"]} == {None}
    page.get_by_role("tab", name="Accuracy").click()
    expect(page.frame_locator("#report iframe").locator("body")).to_contain_text("village")


def test_a_model_is_deleted_from_the_page(browser, server, estate_folder):
    shutil.copytree(estate_folder, server.models / "spare")
    with open_page(browser, f"{server.url}/#training?model=spare") as page:
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Delete model").click()
        expect(page.locator("#site h2")).to_have_text("Model estate")
        expect(page.locator("#trouble")).to_be_hidden()
    assert not (server.models / "spare").exists()


def test_a_tablet_fits_every_view_and_pinches_the_map(browser, server):
    with open_page(
        browser, server.url, viewport={"width": 768, "height": 1024}, has_touch=True, is_mobile=True
    ) as page:
        open_sample_file(page)
        start, touch = marker_place(page), page.context.new_cdp_session(page)
        centre = start + np.array([-40, 10])
        for kind, spread in (("touchStart", 40), ("touchMove", 60), ("touchMove", 80)):
            points = [{"x": centre[0] + side * spread, "y": centre[1], "id": side + 1} for side in (-1, 1)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert marker_place(page) == pytest.approx(centre + 2 * (start - centre), abs=3)
        for tab in page.locator(".tabs [role=tab]:not(#tab-report)").all():
            tab.tap()
            assert page.locator(".view:visible").evaluate("(view) => view.scrollWidth") <= 768


def test_dragging_15000_pipes_moves_the_picture_instead_of_redrawing_it(browser, server):
    def pipe(index):
        x, y = divmod(index // 2, 87)
        line = {"type": "LineString", "coordinates": [[x, y], [x + index % 2, y + 1 - index % 2]]}
        return {"geometry": line, "properties": {"id": str(index), "kind": "pipe", "sensors": []}}

    city = {"layout": "file", "features": [pipe(index) for index in range(15_000)]}
    with open_page(browser, f"{server.url}/health") as page:
        page.route("**/network", lambda route: route.fulfill(json=city))
        page.clock.install()
        page.goto(server.url)
        expect(page.locator(".map-caption")).to_contain_text("15,000 pipes")
        canvas = page.locator("#map canvas")
        picture = partial(canvas.evaluate, "(canvas) => canvas.toDataURL()")
        page.clock.pause_at(page.evaluate("Date.now() / 1000") + 5)
        before, left = picture(), canvas.bounding_box()["x"]
        page.mouse.move(400, 400)
        page.mouse.down()
        page.mouse.move(500, 400, steps=3)
        page.clock.run_for(50)
        assert (picture() == before, canvas.bounding_box()["x"]) == (True, pytest.approx(left + 100))
        page.clock.run_for(500)
        assert (picture() == before, canvas.bounding_box()["x"]) == (False, left)


def test_the_page_asks_for_the_key(browser, start_server):
    with open_page(browser, start_server(env={"LEAKLOC_API_KEY": "sesame"}).url) as page:
        for key, told_wrong in (("barley", False), ("sesame", True)):
            expect(page.get_by_text("That key was not accepted")).to_be_visible(visible=told_wrong)
            page.get_by_label("Key", exact=True).fill(key)
            page.keyboard.press("Enter")
        open_sample_file(page)


def test_the_api_docs_load_from_the_server_alone(browser, server):
    with open_page(browser, f"{server.url}/docs") as page:
        expect(page.get_by_text("Locate a leak from readings")).to_be_visible()


def test_another_sites_form_cannot_start_a_job(browser, server, tmp_path):
    (tmp_path / "index.html").write_text(
        f'<form method="post" enctype="multipart/form-data" action="{server.url}/v1/models/planted/train">'
        '<input type="file" name="network"><button>Win</button></form>'
    )
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        with browser.new_context() as context:
            page = context.new_page()
            page.goto(f"http://127.0.0.1:{site.server_port}")
            page.locator("input").set_input_files(bundled_file("estate.inp"))
            with page.expect_response("**/train") as response:
                page.get_by_text("Win").click()
            assert response.value.status == 403
        site.shutdown()
    assert "planted" not in server.client.get("/v1/jobs").text
