import ast
import json
import math
import os
import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import leakloc
from leakloc.bundled import bundled_file
from leakloc.readings.text.cells import missing_warning
from service_support import downloaded, open_page, overflows, proxy, sample_snapshot, small_network

SNAPSHOT = sample_snapshot()
ROW = "\t".join(map(str, SNAPSHOT.values()))
FLAG_OR_ROUTE = re.compile(r"--[a-z]{3}|\b(GET|POST|DELETE) (/v1|readings)|\bleakloc (train|inspect|pipeline)")
ONLY_IN_COMMANDS = ("app", "backup", "gis", "server", "sweep", "text", "tiles", "search", "surveyed")


def messages_in(path):
    """With X for what is filled in."""
    tree, texts = ast.parse(path.read_text()), []
    skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr | ast.keyword)}
    for table in (node for node in ast.walk(tree) if isinstance(node, ast.Dict)):  # those of the API's reference
        skipped |= {
            id(text)
            for key, text in zip(table.keys, table.values, strict=True)
            if getattr(key, "value", "") == "description"
        }
    for node in (node for node in ast.walk(tree) if id(node) not in skipped):
        if isinstance(node, ast.JoinedStr):
            skipped |= set(map(id, node.values))
            texts.append(
                "".join(getattr(part, "value", "") if isinstance(part, ast.Constant) else "X" for part in node.values)
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
            texts.append(node.value)
    return texts


def open_sample_file(page):
    page.locator(".readings-file").set_input_files(bundled_file("estate-readings.xlsx"))
    expect(page.locator(".verdict h2")).to_contain_text("P23")


def paste(page, text=ROW):
    page.get_by_label("Pasted readings").focus()
    page.keyboard.insert_text(text)
    page.keyboard.press("Enter")


def results_kept(server):
    return len(server.client.get("/v1/models/estate/history", params={"limit": 1000}).json()["entries"])


def tab_to(control):
    for _ in range(8):
        if not control.evaluate("(control) => control === document.activeElement"):
            control.page.keyboard.press("Tab")
    expect(control).to_be_focused()


def marker_place(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = page.locator(".marker i").bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def test_a_file_puts_a_flashing_marker_on_the_leak_and_exports_the_search_area(page, server):
    open_sample_file(page)
    result = server.client.get(f"/v1/models/estate/history/{page.url.rpartition('=')[2]}").json()
    expect(page.locator(".summary")).to_have_text(result["summary"])
    expect(page.locator(".pipe-link:visible")).to_have_text([entry["pipe"] for entry in result["candidates"][:5]])
    expect(page.locator(".fit svg")).to_be_visible()
    page.mouse.move(*marker_place(page))
    expect(page.locator(".tooltip")).to_contain_text("Pipe P23")
    colours = page.locator(".marker i").evaluate(
        "(dot) => [0, 750].map((t) => (dot.getAnimations()[0].currentTime = t, getComputedStyle(dot).backgroundColor))"
    )
    assert colours == ["rgb(245, 38, 27)", "rgb(255, 214, 10)"]

    *pipes, leak = json.loads(downloaded(page, "GeoJSON"))["features"]
    assert [pipe["properties"]["id"] for pipe in pipes] == result["search_area"]["pipes"]
    line = next(pipe for pipe in pipes if pipe["properties"]["id"] == "P23")
    from_start = math.dist(line["geometry"]["coordinates"][0], leak["geometry"]["coordinates"])
    assert from_start == pytest.approx(result["position_m"], rel=0.1)  # the estate is drawn in metres

    page.get_by_role("button", name="Open the leak").or_(page.get_by_role("link", name="Open the leak")).click()
    page.get_by_role("link", name="Add a test").click()
    assert float(page.get_by_label("Length, m").input_value()) == pytest.approx(
        line["properties"]["length_m"], abs=0.05
    )


def test_a_pasted_row_and_a_sample_by_keyboard_alone(page):
    expect(page.get_by_role("heading", name="Districts")).to_be_visible()
    for key in ("Tab", "Tab"):
        page.keyboard.press(key)
    page.keyboard.insert_text(ROW + "9")
    for key in ("Backspace", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".verdict h2")).to_contain_text("P23")
    tab_to(page.get_by_role("button", name="sample"))
    page.keyboard.press("Enter")
    expect(page.locator(".verdict.leak")).to_contain_text("The simulated leak is on")

    start = marker_place(page)
    tab_to(page.get_by_role("application"))
    page.keyboard.press("ArrowLeft")
    assert marker_place(page) == pytest.approx(start + np.array([80, 0]), abs=0.5)
    page.keyboard.press("+")
    page.keyboard.press("0")
    assert marker_place(page) == pytest.approx(start, abs=0.5)
    page.get_by_role("link", name="Work order").press("Enter")
    expect(page.locator(".paper .caution")).to_contain_text("simulated")


def test_nothing_that_is_out_of_sight_goes_into_the_next_answer(page, server):
    paste(page)
    expect(page.locator(".verdict h2")).to_contain_text("P23")
    before = results_kept(server)
    page.get_by_text("Options for the next readings").click()
    page.get_by_label("Reference readings").set_input_files(bundled_file("estate-reference.csv"))
    page.get_by_label("All rows are one event").check()
    page.get_by_text("Options for the next readings").click()
    expect(page.get_by_label("Reference readings")).to_be_visible()
    assert results_kept(server) == before

    for has_reference in (True, False):
        paste(page)
        expect(page).to_have_url(re.compile(f"result={(before := before + 1)}$"))
        expect(page.locator(".verdict h2")).to_contain_text("P23")
        expect(page.get_by_text("The reference is estate-reference.csv")).to_be_visible(visible=has_reference)
    assert results_kept(server) == before


def test_a_file_that_changed_on_disk_is_named_beside_its_form(page, server, tmp_path):
    page.goto(f"{server.url}/#readings?model=estate")
    shutil.copy(bundled_file("estate-series.csv"), file := tmp_path / "week.csv")
    page.get_by_label("Loggers' files").set_input_files(file)
    page.get_by_label("Loggers' files").evaluate("(input) => input.files[0].text()")
    file.write_text("time,J1\n")
    os.utime(file, (0, 86400))
    page.get_by_role("button", name="Add the readings").click()
    expect(page.locator("form .notice.error").first).to_contain_text("week.csv has changed")
    expect(page.locator("#trouble")).to_be_hidden()


def test_the_page_has_words_of_its_own_for_every_flag_and_route(page):
    """And each kind of routine note is one that leakloc does write."""
    messages = {path: messages_in(path) for path in Path(leakloc.__file__).parent.rglob("*.py")}
    shown = [
        path for path in messages if path.parent.name not in ("cli", "feeds") and path.stem not in ONLY_IN_COMMANDS
    ]
    texts = [text for path in shown for text in messages[path]]
    assert sum(bool(FLAG_OR_ROUTE.search(text)) for text in texts) > 30
    wording = "import('./static/kit/wording.js')"
    plain = page.evaluate(f"async (texts) => texts.map((await {wording}).plain)", texts)
    assert [text for text in plain if FLAG_OR_ROUTE.search(text)] == []
    source = (Path(leakloc.__file__).parent / "service/static/kit/wording.js").read_text()
    patterns = re.findall(r"^  /(.*)/,$", source.partition("const ROUTINE")[2], re.MULTILINE)
    written = [text for texts in messages.values() for text in texts] + missing_warning("a.csv", ["J1"], [2], ["blank"])
    assert len(patterns) > 5 and [p for p in patterns if not any(re.search(p, text) for text in written)] == []


def test_a_dropped_table_gives_a_case_per_row_and_its_name_stays_text(page):
    header, leak = bundled_file("estate-readings.csv").read_text().splitlines()
    quiet = bundled_file("estate-reference.csv").read_text().splitlines()[21]
    name = "<img src=x>.csv"
    transfer = page.evaluate_handle(
        "([text, name]) => { const data = new DataTransfer(); data.items.add(new File([text], name)); return data; }",
        [f"{header}\n{quiet}\n{leak}\n", name],
    )
    page.dispatch_event(".districts", "drop", {"dataTransfer": transfer})
    expect(page.locator(".verdict.leak .origin")).to_contain_text(name)
    page.get_by_role("button", name="Previous snapshot").click()
    expect(page.locator(".verdict h2")).to_have_text("No leak found")
    expect(page.locator(".marker")).to_be_hidden()

    page.get_by_role("link", name="Past results").click()
    newest = page.locator(".stacks tbody tr").first
    expect(newest).to_contain_text(name)
    assert name in downloaded(page, "Export CSV").decode()
    newest.get_by_role("link", name="Show").click()
    expect(page.get_by_role("img", name="Leak on pipe P23")).to_be_attached()


def test_bad_readings_are_explained_and_clear_the_last_answer(page):
    open_sample_file(page)
    paste(page, "15.1 15.2 15.3")
    expect(page.locator(".answer .notice.error")).to_contain_text("44")
    expect(page.locator(".marker")).to_be_hidden()


def test_a_doubtful_answer_does_not_read_as_a_place_to_dig_or_an_all_clear(page, server):
    (sure,) = server.client.post("/v1/models/estate/locate", json={"readings": SNAPSHOT}).json()["results"]
    spread = {
        "candidates": [candidate | {"probability": 0.2} for candidate in sure["candidates"]],
        "search_area": {
            "pipes": [candidate["pipe"] for candidate in sure["candidates"]],
            "length_m": 300,
            "sections": [],
        },
    }
    answers = {
        "Leak within 300 m of main": sure | spread,
        "A leak is not ruled out": sure | {"verdict": "no_leak", "pipe": None, "conclusive": False},
        "The readings are unexplained": sure | {"verdict": "unexplained", "pipe": None},
    }
    page.route("**/locate/file", lambda route: route.fulfill(json={"results": list(answers.values())}))
    paste(page)
    expect(page.locator(".marker")).to_contain_text("Best guess")
    for headline, answer in answers.items():
        expect(page.locator(".verdict h2")).to_have_text(headline)
        expect(page.get_by_text("Most likely pipes")).to_be_visible(visible=answer["verdict"] == "leak")
        page.get_by_role("button", name="Next snapshot").click()


def test_a_network_without_coordinates_is_trained_drawn_and_reported(page):
    page.get_by_role("link", name="Train by hand").click()
    page.get_by_label("Name", exact=True).fill("village")
    network = {"name": "village.inp", "mimeType": "text/plain", "buffer": small_network(coordinates=False).encode()}
    page.get_by_label("EPANET network").set_input_files(network)
    page.get_by_text("Options").click()
    page.get_by_label("Exact").check()
    page.get_by_role("button", name="Start training").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.get_by_label("Name", exact=True).fill("the next")
    page.get_by_role("link", name="Open village").wait_for()
    expect(page.get_by_label("Name", exact=True)).to_have_value("the next")
    page.get_by_role("link", name="Open village").click()
    expect(page.locator(".versions")).to_contain_text("village.inp: 8 pipes")
    page.get_by_role("link", name="Locate").click()
    expect(page.locator(".map-caption")).to_contain_text("no coordinates")
    page.get_by_role("button", name="Try a sample").click()
    expect(page.locator(".marker i")).to_be_in_viewport()
    assert {feature["geometry"] for feature in json.loads(downloaded(page, "GeoJSON"))["features"]} == {None}
    page.get_by_role("link", name="Set-up").click()
    page.get_by_role("link", name="Accuracy").click()
    expect(page.frame_locator("iframe").locator("body")).to_contain_text("village")


def test_a_model_is_deleted_from_the_page(browser, server, estate_folder):
    shutil.copytree(estate_folder, server.models / "spare")
    with open_page(browser, f"{server.url}/#setup?model=spare") as page:
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Delete this district").click()
        expect(page.locator(".districts")).to_contain_text("estate")
        expect(page.locator("#trouble")).to_be_hidden()
    assert not (server.models / "spare").exists()


def test_a_tablet_pinches_the_map(browser, server):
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
        assert not overflows(page)


def test_dragging_15000_pipes_moves_the_picture_instead_of_redrawing_it(browser, server):
    def pipe(index):
        x, y = divmod(index // 2, 87)
        line = {"type": "LineString", "coordinates": [[x, y], [x + index % 2, y + 1 - index % 2]]}
        return {"geometry": line, "properties": {"id": str(index), "kind": "pipe", "sensors": []}}

    city = {"layout": "file", "features": [pipe(index) for index in range(15_000)]}
    with open_page(browser, f"{server.url}/health") as page:
        page.route("**/network", lambda route: route.fulfill(json=city))
        page.clock.install()
        page.goto(f"{server.url}/#locate?model=estate")
        expect(canvas := page.locator(".map canvas")).to_be_visible()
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


def test_a_read_only_user_sees_no_control_that_writes(browser, start_server):
    server = start_server(env={"LEAKLOC_API_KEY": "sesame", "LEAKLOC_READ_ONLY_KEY": "look"})
    server.client.post("/v1/models/estate/readings/sample").raise_for_status()
    server.client.post("/v1/districts/estate/leaks/2/reports", json={"outcome": "nothing_found", "pipes": ["P1"]})
    reading = "Map|Zoom.*|Show .*|Save (the monthly volumes|as .*)|Export CSV|Geo(JSON|Package)|The week .*|P\\d+"
    with open_page(browser, server.url) as page:
        page.get_by_label("Key", exact=True).fill("look")
        page.keyboard.press("Enter")
        expect(page.get_by_text("Read only")).to_be_visible()
        for view in (
            "districts",
            "district",
            "leak",
            "readings",
            "locate",
            "history",
            "setup",
            "pipeline",
            "placement",
            "training",
            "survey",
            "new",
        ):
            page.goto(f"{server.url}/#{view}?model=estate&leak=2")
            expect(page.locator("main > .empty")).to_have_count(0)
            names = page.locator("main button:visible").evaluate_all(
                "(all) => all.map((b) => b.ariaLabel ?? b.textContent)"
            )
            assert [name for name in names if not re.fullmatch(reading, name)] == [], view
            assert page.locator("main :is(textarea, [type=file], input[name]):visible").count() == 0, view


@pytest.mark.parametrize("strips", [True, False])
def test_the_page_and_the_api_work_under_a_proxys_sub_path(browser, start_server, strips):
    server = start_server("--root-path", "/water/leaks/")
    with proxy(server.url, "/water/leaks", strips) as url, open_page(browser, f"{url}/docs") as page:
        expect(page.get_by_text("Locate a leak from readings")).to_be_visible()
        assert page.request.get(f"{url}/openapi.json").json()["servers"] == [{"url": "/water/leaks"}]
        assert page.request.get(f"{url}/v1/models/").url == f"{url}/v1/models"
        page.goto(f"{url}/")
        open_sample_file(page)
        page.get_by_role("link", name="Open the leak").click()
        page.get_by_role("button", name="The crew's link").click()
        page.goto(page.get_by_label("The crew's link").input_value())
        expect(page.locator(".verdict h2")).to_contain_text("P23")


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
