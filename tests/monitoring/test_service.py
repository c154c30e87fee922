"""The routes, the webhook and the page, on a real server."""

from leakloc.monitoring.alarm import News
from leakloc.service.monitor.webhook import Webhook
from leakloc.service.settings import Settings
from leakloc.service.storage import migrations
from leakloc.service.storage.monitor import MonitorStore, Update
from leakloc.storage.database import Database
from monitor_support import bundled, day, quiet_days, records
from service_support import open_page, wait_for

ESTATE = "/v1/models/estate"


def test_chunks_with_a_killed_server_between_give_the_files_alarms(model, start_server, receiver):
    receiver.statuses.append(503)
    server, rows = start_server("--webhook", receiver.url), records(bundled("series"))

    def send(readings, **more):
        return server.client.post(f"{ESTATE}/readings", json={"readings": readings, **more})

    assert send(rows[:78]).json() == {"accepted": 78, "repeated": 0, "late": 0, "alarms": [], "warnings": []}
    assert send(rows[77]).json()["repeated"] == 1
    assert [alarm["pipe"] for alarm in send(rows[78:200]).json()["alarms"]] == ["P23"]
    reviewed = server.client.patch(f"{ESTATE}/alarms/1", json={"status": "confirmed", "note": "Joint, <b>dug</b>"})
    assert reviewed.json()["status"] == "confirmed"
    wait_for(lambda: server.events("webhook_failed"))
    server.kill()
    server.start()
    assert send(rows[200:]).status_code == 200

    whole, stored = model.monitor(bundled("series")).to_dict(), server.client.get(f"{ESTATE}/alarms").json()
    assert [{key: alarm[key] for key in whole["alarms"][0]} for alarm in stored["alarms"]] == whole["alarms"]
    assert stored["faults"] == whole["faults"]
    assert server.client.get(f"{ESTATE}/monitor").json()["leakage"] == whole["leakage"]
    assert [(a["status"], a["note"]) for a in stored["alarms"]] == [("confirmed", "Joint, <b>dug</b>"), ("new", None)]
    assert [a["id"] for a in server.client.get(f"{ESTATE}/alarms?status=new").json()["alarms"]] == [2]
    wait_for(lambda: {a["webhook"] for a in server.client.get(f"{ESTATE}/alarms").json()["alarms"]} == {"delivered"})
    assert sorted((status, body["model"], body["id"]) for status, body, _ in receiver.posts) == [
        (204, "estate", 1),
        (204, "estate", 2),
        (503, "estate", 1),
    ]

    # What cannot be judged is kept, and what cannot be used changes nothing.
    assert send(rows[3]).json()["late"] == 1
    assert server.client.get(f"{ESTATE}/readings/late").json()["readings"] == [
        rows[3] | {"time": "2025-03-10T01:30:00"}
    ]
    for time, message in ((None, "time"), ("2052-03-22 00:00", "over a year"), ("2025-03-22T00:00Z", "offset")):
        refused = send({"J1": 17.0} | ({"time": time} if time else {}))
        assert refused.status_code == 422 and message in refused.json()["detail"]
    assert server.client.patch(f"{ESTATE}/alarms/9", json={"status": "dismissed"}).status_code == 404
    assert server.client.patch(f"{ESTATE}/alarms/1", json={"status": "gone"}).status_code == 422
    assert server.client.get(f"{ESTATE}/monitor").json()["readings"] == len(rows)

    # A new reference starts afresh once, however often it is sent, and alarms keep their numbers.
    reference = records(quiet_days(1))
    assert "afresh" in send(rows[:78], reference=reference).json()["warnings"][0]
    again = send(rows[78:90], reference=reference).json()
    assert not again["warnings"] and [alarm["id"] for alarm in again["alarms"]] == [3]
    assert [a["followed"] for a in server.client.get(f"{ESTATE}/alarms").json()["alarms"]] == [False, False, True]


def test_the_webhook_gives_up_and_follows_no_redirect(model, receiver, tmp_path):
    settings = Settings(tmp_path, webhook=receiver.url.replace("//", "//scada:s%40fe@"))
    database = Database(tmp_path / "monitor.sqlite3", migrations.MONITOR)
    store, (alarm,) = MonitorStore(database, settings), model.monitor(bundled("series")[: day(2)])
    store.save("estate", Update("v", True, None, {}, News({1: alarm}), [], 0, None, []))
    receiver.statuses += [500, 307, 404, 500]
    webhook = Webhook(settings.webhook, database, delays_s=(0.01, 0.01))
    wait_for(lambda: store.alarms("estate")[0]["webhook"] == "failed")
    webhook.stop()
    database.close()
    assert [status for status, *_ in receiver.posts] == [500, 307, 404]
    assert receiver.posts[0][2]["Authorization"] == "Basic c2NhZGE6c0BmZQ=="


def test_the_page_shows_the_timeline_and_an_alarm_on_the_map(start_server, browser):
    from playwright.sync_api import expect

    server = start_server()
    with open_page(browser, server.url) as page:
        page.get_by_role("tab", name="Monitor").click()
        page.get_by_role("button", name="Try the sample series").click()
        expect(page.locator(".monitor-timeline .alarm")).to_have_count(2)
        expect(page.locator("#view-monitor")).to_contain_text("Sensor J7 reads zero")

        page.get_by_label("Status of alarm 2").select_option("dismissed")
        wait_for(lambda: server.client.get(f"{ESTATE}/alarms?status=dismissed").json()["alarms"])
        expect(page.locator(".monitor-timeline .alarm.over")).to_have_count(2)

        page.get_by_role("button", name="Alarm 2: pipe P16").click()
        expect(page.locator("#view-locate")).to_be_visible()
        expect(page.locator("#answer h2")).to_contain_text("pipe P16")

        page.get_by_role("tab", name="Monitor").click()
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Start afresh").click()
        expect(page.locator("#view-monitor")).to_contain_text("No readings yet")
