"""A survey as a job, and on the page."""

from playwright.sync_api import expect

from service_support import PHONE, downloaded, follow, open_page
from survey_support import ESTATE, READINGS, SENSORS


def start(client, readings=None, **fields):
    files = {role: (path.name, path.read_bytes()) for role, path in (("network", ESTATE), ("sensors", SENSORS))}
    return client.post(
        "/v1/surveys", files=files | {"readings": ("week.csv", readings or READINGS.read_bytes())}, data=fields
    )


def test_a_survey_is_queued_read_and_deleted(server):
    client = server.client
    answer = start(client, connections="680")
    job, path = answer.json(), f"/v1/surveys/{answer.json()['id']}"
    assert (answer.status_code, job["kind"], job["network"]) == (202, "survey", "estate.inp")
    assert client.get(path).status_code == client.delete(path).status_code == 409
    assert follow(client, job)["status"] == "succeeded"
    found = client.get(path).json()
    assert "P17" in found["leaks"][0]["search_area"]["pipes"] and found["ili"] > 1
    assert all(".service" not in warning for warning in found["warnings"])
    assert b"[EMITTERS]" in client.get(f"{path}/calibrated.inp").content
    assert client.get(f"{path}/leaks.geojson").json()["features"]
    assert client.get(f"{path}/service.sqlite3").status_code in (400, 422)
    assert client.delete(path).status_code == 204
    assert client.get(path).status_code == 404 and not list(server.models.glob(".service/surveys/*"))


def test_bad_input_fails_with_its_cause(server):
    assert "leak_lps" in start(server.client, leak_lps="3:1").json()["detail"]
    job = follow(server.client, start(server.client, b"J3,J7\n16,15\n").json())
    assert job["status"] == "failed" and job["error"].startswith("week.csv: has no times")


def test_the_page_surveys_the_sample_on_a_phone(browser, server):
    with open_page(browser, f"{server.url}/#survey", **PHONE) as page:
        page.get_by_role("button", name="Survey the sample estate").click()
        expect(page.frame_locator("iframe").get_by_role("heading", name="Where to look")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.reload()
        with page.expect_download() as download:
            page.get_by_role("button", name="Save Calibrated model").click()
        assert download.value.suggested_filename == "estate-calibrated.inp"
        assert b"simulated" in downloaded(page, "Save Work orders")
        page.get_by_role("link", name="Surveys").click()
        expect(page.locator(".badge.succeeded")).to_be_visible()
