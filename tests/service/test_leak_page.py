"""A leak, from a dropped folder to its repair, in a real browser."""

import re
import shutil
import threading

import pytest
from playwright.sync_api import expect

from leakloc.bundled import bundled_file
from service_support import PHONE, Server, open_page, overflows, proxy, wait_for
from utility_support import after, metered_district, use

SAMPLE, KEY = bundled_file("utility") / "estate", "sesame"


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """A server with a key, whose one district has only a meter."""
    import leakloc

    leakloc.run(folder := metered_district(tmp_path_factory.mktemp("office") / "rural", use(10, 1) + 2 * after()))
    with Server(folder / "leakloc" / "store", env={"LEAKLOC_API_KEY": KEY}) as server:
        yield server


def signed_in(page):
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Key", exact=True).fill(KEY)
    page.keyboard.press("Enter")
    expect(page.locator(".districts")).to_contain_text("rural")
    return page


def drop(page, folder):
    browser, data = page.context.new_cdp_session(page), {"items": [], "files": [str(folder)], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        browser.send("Input.dispatchDragEvent", {"type": kind, "x": 200, "y": 300, "data": data})


def lose_next_reply(page, address):
    """The service gets the request, and the page hears nothing."""
    page.route(address, lambda route: (route.fetch(), route.abort()), times=1)


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize(("name", "screen"), [("desk", {}), ("phone", PHONE)])
def test_a_leak_goes_from_a_dropped_folder_to_its_repair(browser, office, tmp_path, name, screen):
    folder, path = shutil.copytree(SAMPLE, tmp_path / name), f"/v1/districts/{name}/leaks/2"
    header, *rows = (SAMPLE / "readings" / "2025-06-16.csv").read_text().splitlines(keepends=True)
    (tmp_path / "after.csv").write_text(header + "".join(rows))
    for file in ("2025-06-16.csv", "2025-06-23.csv"):
        (folder / "readings" / file).unlink()
    (folder / "operations.csv").write_text(
        "".join((SAMPLE / "operations.csv").read_text().splitlines(keepends=True)[:2])
    )

    with open_page(browser, office.url, **screen) as page:
        signed_in(page)
        if screen:
            page.locator("[webkitdirectory]").set_input_files(folder)
        else:
            drop(page, folder)
        expect(page.locator("main")).to_contain_text("2 files")
        lose_next_reply(page, f"**/v1/districts/{name}")
        page.get_by_role("button", name="Make the district").click()
        expect(page.locator("main .notice.error")).to_contain_text("does not answer")
        page.get_by_role("button", name="Make the district").click()
        page.get_by_role("link", name="Leak 2", exact=True).click()
        assert sum(job["model"] == name for job in office.client.get("/v1/jobs").json()["jobs"]) == 1

        expect(page.locator(".sections")).to_contain_text(re.compile("South Avenue.*Listen on valve"))
        expect(page.get_by_role("img", name="inlet, in L/s")).to_be_attached()
        page.get_by_label("Assignee").fill("Crew <b>2")
        page.get_by_label("Job number").fill("J-17")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.locator(".verdict .badge")).to_have_text("Assigned")

        page.get_by_role("button", name="Plan a step test").click()
        expect(page.get_by_label("Fall at step 1")).to_be_visible()
        steps = office.client.get(f"{path}/step-tests").json()["step_tests"][0]["steps"]
        for number, step in enumerate(steps, 1):
            page.get_by_label(f"Fall at step {number}").fill(
                str(round(step["fall_lps"] + 0.75 * ("P23" in step["pipes"]), 2))
            )
        before = office.client.get(f"{path}/search").json()["candidates"]
        page.get_by_role("button", name="Use these falls").click()
        expect(page.get_by_text("takes these falls into account")).to_be_visible()
        was, now = (
            {c["pipe"]: c["probability"] for c in each}["P23"]
            for each in (before, office.client.get(f"{path}/search").json()["candidates"])
        )
        assert now > was and not overflows(page)

        page.get_by_role("button", name="The crew's link").click()
        link = page.get_by_label("The crew's link").input_value()
        page.get_by_role("link", name="Work order").click()
        expect(page.locator(".paper")).to_contain_text("job J-17, Crew <b>2")
        assert page.get_by_role("link", name="The crew's form").get_attribute("href") == link
        page.go_back()

        work_as_a_crew(browser, link, lambda: office.client.get(path).json()["reports"])

        page.reload()
        expect(page.locator(".verdict h2")).to_have_text("Found on pipe P23, South Avenue")
        page.get_by_label("Status").select_option("repaired")
        page.get_by_label("Repaired at").fill("2025-06-18T10:00")
        page.get_by_label("Notes").fill("Split collar")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.locator(".verdict")).to_contain_text("Not yet known")
        page.get_by_role("link", name="Readings").click()
        page.get_by_label("Loggers' files").set_input_files(tmp_path / "after.csv")
        page.get_by_role("button", name="Add the readings").click()
        expect(page.get_by_text(f"{name} took 336 new rows")).to_be_visible()
        page.go_back()
        expect(page.locator(".verdict")).to_contain_text(re.compile(r"Repaired.*Saved0\.[678]\d L/s"))
        expect(page.get_by_label("Notes")).to_have_value("Split collar")


def work_as_a_crew(browser, link, reports):
    # The browser's own offline mode may let a request through just after a reload, so the line is cut for real.
    (service, _, key), cut = link.partition("/crew#"), threading.Event()
    with proxy(service, "", False, cut.is_set) as line, open_page(browser, f"{line}/crew#{key}", **PHONE) as phone:
        expect(phone.locator(".origin")).to_have_text("job J-17, Crew <b>2")
        wait_for(lambda: phone.evaluate("async () => (await (await caches.open('leakloc-crew')).keys()).length > 15"))
        phone.get_by_label("Searched section 1").check()
        cut.set()
        phone.get_by_role("button", name="Report the ticked as dry").tap()
        phone.reload()
        expect(phone.locator(".unsent")).to_contain_text("Not sent yet")
        assert reports() == []
        lose_next_reply(phone, "**/v1/crew/reports")
        cut.clear()
        expect(phone.get_by_role("button", name="Undo")).to_have_count(1)
        assert len(reports()) == 1

        phone.get_by_label("Searched section 1").check()
        phone.get_by_text("The leak is found").tap()
        phone.get_by_label("Found on pipe").fill("P23")
        phone.get_by_label("Metres along it").fill("20")
        place = middle(phone.locator(".choice"))
        phone.get_by_label("Found on pipe").fill("")
        phone.touchscreen.tap(*place)
        expect(phone.get_by_label("Found on pipe")).to_have_value("P23")
        phone.on("dialog", lambda dialog: dialog.accept())
        (button := phone.get_by_role("button", name="Send the find")).scroll_into_view_if_needed()
        for spot in [middle(button)] * 2:
            phone.touchscreen.tap(*spot)
        expect(phone.locator(".verdict h2")).to_contain_text("Found on pipe P23")
        *dry, find = wait_for(reports)
        assert [report["outcome"] for report in dry] == ["nothing_found"] * 2 and "P23" not in dry[1]["pipes"]
        assert (find["pipes"], find["position_m"]) == (["P23"], pytest.approx(20, abs=3))
        assert not overflows(phone)


def test_a_utilitys_folder_gives_a_district_for_each_subfolder_and_a_leak_without_a_place_can_be_closed(
    browser, office, tmp_path
):
    for name in ("Hill Side", "vale"):
        metered_district(tmp_path / "utility" / name, use(10, 2) + 2 * after())
    (tmp_path / "utility" / "district.toml").write_text("water_price = 2")
    with open_page(browser, office.url) as page:
        drop(signed_in(page), tmp_path / "utility")
        page.get_by_role("button", name="Make the districts").click()
        page.get_by_role("link", name="Open vale").wait_for()
        page.get_by_role("link", name="Open Hill-Side").click()
        expect(page.locator("main")).to_contain_text(re.compile(r"costs \d{3}"))
        page.get_by_role("link", name="Leak 1").click()
        page.get_by_label("Status").select_option("dismissed")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.locator(".verdict .badge")).to_have_text("Dismissed")

        page.get_by_role("link", name="Set-up").click()
        page.get_by_label("Price of a cubic metre").fill("")
        page.get_by_label("Connections").fill("2000")
        page.get_by_role("button", name="Save the settings").click()
        expect(page.locator(".badge.succeeded")).to_be_visible()
        settings = office.client.get("/v1/districts/Hill-Side/setup").json()["settings"]
        assert (settings["water_price"], settings["connections"]) == (None, 2000)
        page.get_by_role("link", name="Districts").click()
        page.get_by_label("Which districts").select_option("With a new leak")
        expect(page.locator(".districts")).to_contain_text("vale")
        expect(page.locator(".districts")).not_to_contain_text("Hill-Side")
