from playwright.sync_api import expect

from feeds_support import KEY, Collector, add_district, feed_of
from service_support import PHONE, open_page, overflows, wait_for


def test_the_page_and_the_metrics_show_a_feed_that_has_stopped(server, browser, tmp_path):
    name = add_district(server, "shown")
    (drop := tmp_path / "drop").mkdir()
    (drop / "good.csv").write_text("time,inlet\n2025-03-10 01:00,1\n")
    (drop / "<img src=x>.csv").write_text("time,outlet\n2025-03-10 01:00,1\n")
    with Collector(tmp_path, server.url, drop, "--district", name) as collector:
        wait_for(lambda: (feed := feed_of(server, name)).get("delivered") and feed["set_aside"])
        metric = f'leakloc_feed_stopped{{feed="{feed_of(server, name)["id"]}",model="{name}",source="{drop}"}}'
        assert f"{metric} 0.0" in server.client.get("/metrics").text
        assert "in use by another" in collector.once().stderr
        collector.process.terminate()
        assert collector.process.wait() == 0
    assert Collector(tmp_path / "other", server.url, drop, "--district", "estate").once().returncode == 0
    assert f"{metric} 1.0" in server.client.get("/metrics").text

    with open_page(browser, server.url, extra_http_headers={"Authorization": f"Bearer {KEY}"}, **PHONE) as page:
        expect(page.get_by_role("row").filter(has_text=name)).to_contain_text("Its feed has stopped")
        page.get_by_role("link", name=name).click()
        expect(page.get_by_text("has stopped. Its collector was stopped.")).to_be_visible()
        page.get_by_text("Set aside (1)").click()
        expect(page.get_by_role("cell", name="<img src=x>.csv").first).to_be_visible()
        assert not overflows(page)
        page.on("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Forget this feed").click()
        expect(page.get_by_role("heading", name="Feeds")).to_be_hidden()
    assert metric not in server.client.get("/metrics").text
