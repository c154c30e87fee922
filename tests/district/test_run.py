"""`leakloc run` on the sample utility, and on folders that change between runs."""

import json
import os
import shutil
import signal
import subprocess

import pandas as pd
import psutil
import pytest

import leakloc
from leakloc.bundled import bundled_file
from leakloc.cli.main import main
from leakloc.evaluation.simulator import ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.readings import read_sensors
from service_support import Server, has_ended, leakloc_command, open_page, wait_for
from utility_support import metered_district, other_id, renumbered, use


@pytest.fixture(scope="module")
def sample(ran_sample, tmp_path_factory):
    """The sample's folder, and its districts by name. Copy it; do not change it."""
    folder = ran_sample(tmp_path_factory.mktemp("sample"))
    return folder, {district.name: district for district in leakloc.run(folder)}


@pytest.fixture
def copied(sample, tmp_path):
    return shutil.copytree(sample[0], tmp_path / "utility")


def estate_of(folder):
    return next(district for district in leakloc.run(folder) if district.name == "estate")


def standing(district):
    return [
        {**leak.to_dict(), "id": 0, "alarm": 0, "reports": 0} for leak in district.leaks if leak.status != "withdrawn"
    ]


def test_the_samples_leaks_are_found_and_its_districts_ranked(sample):
    folder, districts = sample
    assert list(districts) == ["hillside", "estate", "old-town", "harbour", "quayside"]
    assert [len(district.leaks) for district in districts.values()] == [1, 3, 0, 0, 0]
    old, repaired, new = districts["estate"].leaks
    assert [(leak.source, leak.status) for leak in (old, repaired, new)] == [
        ("survey", "new"),
        ("monitor", "repaired"),
        ("monitor", "new"),
    ]
    assert all(pipe in leak.search_area.pipes for pipe, leak in (("P17", old), ("P12", new)))
    assert (old.flow_lps, repaired.flow_lps, repaired.saved_lps, new.flow_lps) == pytest.approx(
        (0.55, 0.75, 0.75, 0.66), rel=0.2
    )
    assert (repaired.found_in, repaired.repaired_at) == ("P23", "2025-06-18T11:00:00")
    features = json.loads((folder / "leakloc/districts/estate/leak-3.geojson").read_text())["features"]
    assert {feature["properties"].get("id") for feature in features} == {*new.search_area.pipes, None}


@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_leads_to_each_work_order_and_fits_the_screen(sample, browser, width):
    with open_page(
        browser, (sample[0] / "leakloc/report.html").as_uri(), viewport={"width": width, "height": 800}
    ) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert "in the search area" in (text := page.inner_text("main")) and "of 2 finds and tests" in text
        page.get_by_role("link", name="Work order").nth(1).click()
        assert "Leak 3" in page.inner_text("article")


def test_a_second_run_reads_nothing_learns_nothing_and_says_the_same(sample, copied, monkeypatch, capsys):
    for name in ("district.steps.read_readings", "district.run.Worker", "load"):
        monkeypatch.setattr(f"leakloc.{name}", None)
    assert main(["run", str(copied), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"districts": [each.to_dict() for each in sample[1].values()]}


def test_files_that_come_week_by_week_and_out_of_order_give_the_same_records(sample, tmp_path):
    folder = shutil.copytree(bundled_file("utility") / "estate", tmp_path / "estate")
    weeks = {path.name: path.read_text() for path in sorted((folder / "readings").iterdir())}
    shutil.rmtree(folder / "readings")
    (folder / "readings").mkdir()
    assert "no readings" in leakloc.run(folder)[0].warnings[0]
    first, second, third, fourth = weeks
    for name, text in (
        (first, weeks[first][:12_000].rpartition("\n")[0]),
        *((name, weeks[name]) for name in (first, third, fourth, second)),
    ):
        (folder / "readings" / name).write_text(text)
        (district,) = leakloc.run(folder)
    assert standing(district) == standing(sample[1]["estate"])


def test_a_renumbered_network_retrains_and_every_leak_keeps_its_street(sample, copied):
    for name in ("estate.inp", "sensors.csv"):
        (copied / "estate" / name).write_text(renumbered((copied / "estate" / name).read_text()))
    before, now = sample[1]["estate"].leaks, estate_of(copied).leaks
    assert [(leak.id, leak.status) for leak in now] == [(leak.id, leak.status) for leak in before]
    assert [leak.pipe for leak in now] == [other_id(leak.pipe) for leak in before]
    assert f"on pipe {other_id('P23')}" in (copied / "leakloc/districts/estate/leak-2.html").read_text()


def test_a_new_method_retrains_on_the_same_files(copied, monkeypatch):
    def manifest():
        return (copied / "leakloc/store/estate/manifest.json").stat().st_ino

    before = manifest()
    monkeypatch.setattr("leakloc.district.reference.method_digest", lambda: "newer")
    assert [leak.status for leak in estate_of(copied).leaks] == ["new", "repaired", "new"] and manifest() != before


def test_the_service_opens_the_same_store_and_its_notes_reach_the_next_run(sample, copied):
    with Server(copied / "leakloc" / "store") as server:
        assert server.client.get("/v1/districts").json() == {
            "districts": [each.to_dict() for each in sample[1].values()]
        }
        server.client.patch("/v1/districts/hillside/leaks/1", json={"assignee": "Crew 2"}).raise_for_status()
        with pytest.raises(leakloc.InputError, match="in use"):
            leakloc.run(copied)
    assert [(district.name, district.leaks[0].status) for district in leakloc.run(copied)[:2]] == [
        ("estate", "new"),
        ("hillside", "assigned"),
    ]


def test_the_reference_is_renewed_and_a_running_leak_keeps_its_record(tmp_path):
    folder = shutil.copytree(
        bundled_file("utility") / "estate", tmp_path / "estate", ignore=shutil.ignore_patterns("2025*", "op*")
    )
    network = load_network(folder / "estate.inp")
    sensors = read_sensors(folder / "sensors.csv", network)
    leaks = SimulatedLeak("P23", 0.5, 0.8, start_day=20.4, end_day=104.4), SimulatedLeak("P6", 0.5, 0.9, start_day=80.5)
    rows = (
        Simulator(network, sensors, ModelErrors(), Variation(0.1, day=0.02))
        .series("2025-03-03", 110, leaks, step_s=3600)
        .readings
    )
    pd.DataFrame(rows.values, rows.times, [sensor.tag for sensor in sensors]).rename_axis("time").round(3).to_csv(
        folder / "readings/all.csv"
    )
    (district,) = leakloc.run(folder)
    assert district.reference[0] > "2025-05"
    assert [(leak.status, leak.started_at[:10]) for leak in district.leaks] == [
        ("repaired", "2025-03-23"),
        ("new", "2025-05-22"),
    ]
    assert all(true.pipe in leak.search_area.pipes for true, leak in zip(leaks, district.leaks, strict=True))
    assert [old["pipe"] for old in leakloc.load(folder / "leakloc/store/estate").describe()["old_leaks"]] == [
        district.leaks[0].pipe
    ]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("sensors.csv", "tag,kind,role\ninlet,flow,intake", "'intake' is no role"),
        ("sensors.csv", "tag,kind\ninlet,pressure", "no inlet meter"),
        ("district.toml", "waterprice = 1", "Did you mean water_price"),
        ("district.toml", "leak_lps = [8, 1]", "Write it as [1, 8]"),
        ("district.toml", 'water_price = "1,2"', "water_price is '1,2'"),
        ("operations.csv", "from,to\n2025-02-01 10:00,soon", "line 2: 'soon' is no date"),
        ("operations.csv", "from,to,kind\n2025-02-01 10:00,2025-02-01 11:00,test", "needs the node"),
        ("town.inp", "[PIPES]\nP A B 1 1 1", "town.inp"),
    ],
)
def test_a_broken_district_says_why_and_stops_no_other(tmp_path, capsys, name, text, words):
    for district in ("broken", "sound"):
        metered_district(tmp_path / district, use(10, 1)[:240])
    (tmp_path / "broken" / name).write_text(text)
    assert main(["run", str(tmp_path), "--json"]) == 0
    printed = capsys.readouterr()
    sound, broken = json.loads(printed.out)["districts"]
    assert sound["night_flow_lps"] and words in broken["problem"] and words in printed.err
    assert "tmp" not in broken["problem"]
    assert main(["run", str(tmp_path / "broken")]) == 2


def test_a_bad_file_is_named_until_it_is_put_right_and_a_corrected_value_wins(tmp_path):
    flow = use(10, 1)[:480].round(2).to_frame("inlet")
    folder = metered_district(tmp_path, flow[:240])
    (folder / "readings" / "later.csv").write_bytes(b"PK\x03\x04 half a workbook")
    for _ in range(2):
        (district,) = leakloc.run(folder)
        assert district.latest_reading.startswith("2025-01-15") and "Not read: readings/later.csv" in " ".join(
            district.warnings
        )
    for table in (flow[240:] * 10, flow[240:]):
        table.to_csv(folder / "readings" / "later.csv")
        (district,) = leakloc.run(folder)
    assert district.night_flow_lps < 3 and not district.warnings and not any(leak.is_open for leak in district.leaks)


def test_a_days_file_takes_its_order_of_day_and_month_and_its_tag_from_its_folder(tmp_path):
    flow, folder = use(10, 1), metered_district(tmp_path, use(10, 1)[:1])
    (folder / "readings" / "flows.csv").unlink()
    (folder / "readings" / "inlet").mkdir()
    for day in ("2025-01-31", "2025-02-01"):
        flow[day].to_frame("Value").to_csv(folder / "readings/inlet" / f"{day}.csv", date_format="%d/%m/%Y %H:%M")
        assert leakloc.run(folder)[0].latest_reading == f"{day}T23:00:00"


def test_names_stay_text_and_only_its_own_folder_is_written(tmp_path):
    metered_district(tmp_path / "=1+1 <b>Łódź #2", use(10, 1)[:240])
    before = set(tmp_path.rglob("*"))
    report = leakloc.run(tmp_path).report.read_text()
    assert "&lt;b&gt;Łódź" in report and "<b>" not in report
    assert pd.read_excel(tmp_path / "leakloc/volumes.xlsx").district[0] == "=1+1 <b>Łódź #2"
    assert {path.relative_to(tmp_path).parts[0] for path in set(tmp_path.rglob("*")) - before} == {"leakloc"}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_stopped_leaves_no_worker_and_the_next_carries_on(sample, tmp_path, stop):
    folder = shutil.copytree(bundled_file("utility") / "estate", tmp_path / "estate")
    process = psutil.Popen(leakloc_command("run", folder), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    wait_for(lambda: list(folder.glob("leakloc/store/.service/scratch/*/progress.jsonl")), "the survey")
    family = process.children(recursive=True)
    os.kill(process.pid, stop)
    assert "Traceback" not in process.communicate()[1]
    wait_for(lambda: all(map(has_ended, family)), "the worker to end")
    assert standing(leakloc.run(folder)[0]) == standing(sample[1]["estate"])
