"""The stored stream: any order of arrival, the operator's knowledge, and the store's bounds."""

import numpy as np
import pandas as pd
import pytest

from leakloc.district.store.operations import Operation
from leakloc.readings import read_readings
from leakloc.results.surveyed import read_survey
from monitor_support import SURVEY, Stored, bundled, daily_deliveries, day, leaks_of, quiet_days


@pytest.fixture
def stored(model, tmp_path):
    with Stored(model, tmp_path) as opened:
        yield opened


@pytest.mark.parametrize("seed", range(3))
def test_the_same_readings_give_the_same_leaks_in_any_order_and_grouping(model, stored, seed):
    series, random = bundled("series")[: day(3)], np.random.default_rng(seed)
    cuts, groups = np.sort(random.integers(1, len(series), 2)), random.integers(3, size=series.shape[1])
    pieces = [
        series.iloc[rows, groups == group] for rows in np.split(np.arange(len(series)), cuts) for group in range(3)
    ]
    for piece in [*random.permutation(len(pieces)), 0]:
        if pieces[piece].size:
            assert stored.send(pieces[piece])["late"] == 0
        if random.random() < 0.3:
            stored.restart()
    whole = model.monitor(series).to_dict()
    assert leaks_of(stored.alarms) == leaks_of(whole["alarms"]) and len(whole["alarms"]) == 1
    assert (stored.store.leakage("m"), stored.store.faults("m")) == (whole["leakage"], [])


def test_prompt_sensors_raise_a_burst_at_once_and_the_others_sharpen_it(stored):
    series, first = bundled("series")[: day(2.7)], None
    stored.send(series[: day(1)])
    for batch in daily_deliveries(series[day(1) :], prompt=series.columns[::3], hours=6):
        if raised := stored.send(batch)["alarms"]:
            first, sent_at = raised[0], batch.index[-1]
    (alarm,) = stored.alarms
    assert first["raised_at"] == alarm["raised_at"] and sent_at <= day(1.6) + pd.Timedelta("6h")
    assert alarm["latest"]["search_area"]["pipes"] == ["P23"] and alarm["latest"]["probability"] >= first["probability"]


def test_a_sensor_is_silent_only_beyond_its_usual_lateness(stored):
    series = quiet_days(6)
    series.loc[day(3.1) :, ["J1", "J2"]] = np.nan
    silent_by = {}
    for batch in daily_deliveries(series, prompt=series.columns.drop("J2"), hours=4):
        stored.send(batch)
        silent_by = {fault["sensor"]: batch.index[-1] for fault in stored.store.faults("m")} | silent_by
    assert set(silent_by) == {"J1", "J2"} and day(3.1) < silent_by["J1"] and day(4.2) < silent_by["J2"]


def test_a_dismissed_alarm_stops_being_a_leak_and_a_confirmed_one_stays_in_its_pipe(model, stored):
    series = bundled("series")
    stored.send(series[: day(2.7)])
    stored.review(1, "dismissed", "A new laundry", None)
    assert stored.send(series[: day(4)])["alarms"] == []
    assert stored.store.open_alarms("m") == 0 and stored.store.leakage("m")[-1]["flow_lps"] < 0.1

    assert stored.review(1, "confirmed", None, "P22")["latest"]["pipe"] == "P22"
    stored.restart()
    stored.send(series[: day(5)])
    alarm = stored.alarms[0]
    assert (alarm["pipe"], alarm["latest"]["search_area"]["pipes"], alarm["note"]) == ("P23", ["P22"], "A new laundry")
    assert stored.store.leakage("m")[-1]["flow_lps"] > 0.5


def test_a_planned_flushing_raises_nothing_whenever_it_is_declared(model, stored):
    series, flushing = quiet_days(3), slice(day(1.65), day(1.9))
    series.loc[flushing] = bundled("series")[flushing]
    operation = Operation("2025-03-11T15:00", "2025-03-11T22:00")
    planned = stored.streams.plan(stored.watched, operation)
    assert stored.send(series)["alarms"] == [] and not stored.store.faults("m")
    stored.streams.cancel_plan(stored.watched, planned.id)
    assert [alarm["pipe"] for alarm in stored.alarms] == ["P23"]
    stored.streams.plan(stored.watched, operation)
    assert [alarm["status"] for alarm in stored.alarms] == ["withdrawn"]


def test_a_feed_that_carries_on_after_an_outage_is_believed(stored):
    series = quiet_days(12)
    stored.send(series[: day(1)])
    receipts = [stored.send(series[day(start) : day(start + 0.2)]) for start in (10, 10.25, 10.5, 10.75)]
    assert [receipt["held"] > 0 for receipt in receipts] == [True, True, False, False]
    assert stored.store.stream("m").held is None and not stored.alarms
    assert stored.send(series[day(1) : day(2)])["accepted"] == 48


def test_the_store_stops_growing_and_older_rows_are_listed_as_late(model, tmp_path):
    series, sizes = quiet_days(30), []
    with Stored(model, tmp_path, readings_days=5) as stored:
        for end in (15, 30):
            stored.send(series[day(end - 15) : day(end)])
            with stored.database.transaction() as sql:
                sizes.append(sql.execute("SELECT count(DISTINCT day) FROM readings").fetchone()[0])
                assert sql.execute("SELECT count(*) FROM checkpoints").fetchone()[0] <= 7
        assert max(sizes) <= 5 + 7 + 2 and not stored.alarms
        receipt = stored.send(series.iloc[[3, -200]] + 0.001)
        assert (receipt["accepted"], receipt["late"]) == (1, 1)
        assert [row["time"] for row in stored.store.late_rows("m")] == ["2025-03-10T01:30:00"]


def test_a_damaged_checkpoint_is_rebuilt_from_the_readings(stored):
    series = bundled("series")
    stored.send(series[: day(2.7)])
    with stored.database.transaction() as sql:
        sql.execute("UPDATE archives SET data = substr(data, 40)")
    assert stored.send(series[: day(4)])["alarms"] == []
    (alarm,) = stored.alarms
    assert (alarm["status"], alarm["latest"]["pipe"]) == ("new", "P23") and alarm["latest"]["at"] > "2025-03-13"


def test_a_stream_starts_from_a_survey_once(model, stored):
    series, survey = bundled("series"), read_survey(SURVEY, model.network)
    start = {"reference": read_readings(series[day(1.7) : day(3.9)], model.sensors), "survey": survey}
    assert [alarm["onset"] for alarm in stored.send(series[day(4) : day(5)], **start)["alarms"]] == ["standing"]
    stored.send(series[day(5) : day(9)], **start)
    assert [(alarm["followed"], bool(alarm["closed_at"])) for alarm in stored.alarms] == [(True, True), (True, False)]


def test_times_without_an_offset_are_read_in_the_models_time_zone(model, stored, monkeypatch):
    monkeypatch.setattr(model, "timezone", "Asia/Makassar")
    (alarm,) = stored.send(bundled("series")[: day(2)])["alarms"]
    assert alarm["raised_at"] == "2025-03-11T15:30:00"
    assert (
        stored.streams.withdraw(stored.watched, "2025-03-11T14:00", "2025-03-12T00:00", None, False)["withdrawn"] == 21
    )
    assert [alarm["status"] for alarm in stored.alarms] == ["withdrawn"]
