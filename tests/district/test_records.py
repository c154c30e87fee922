"""A leak's record, whatever happens to the readings, the reference and the network."""

import numpy as np
import pytest

import leakloc
from leakloc.bundled import bundled_file
from leakloc.district.store.operations import Operation
from leakloc.readings import read_readings
from leakloc.street.crew import CrewReport
from monitor_support import Stored, bundled, day, quiet_days
from utility_support import other_id, renumbered

SERIES = bundled("series")


@pytest.fixture
def stored(model, tmp_path):
    with Stored(model, tmp_path) as opened:
        yield opened


def days(first, last=None):
    return SERIES[(SERIES.index >= day(first)) & (SERIES.index < day((first if last is None else last) + 1))]


def leaks(stored):
    return [record for record in stored.store.leaks.all("m") if record.status != "withdrawn"]


def facts(stored):
    keys = ("status", "started_at", "raised_at", "closed_at", "flow_lps", "pipe", "search_area")
    return sorted([getattr(record, key) for key in keys] for record in leaks(stored))


def report(stored, outcome, *pipes, **more):
    stored.records.report(stored.watched, stored.records.of_alarm("m", 1), [CrewReport(outcome, pipes)], None, **more)


@pytest.fixture(scope="module")
def in_one_post(model, tmp_path_factory):
    with Stored(model, tmp_path_factory.mktemp("whole")) as stored:
        stored.send(SERIES)
        return facts(stored)


@pytest.mark.parametrize("seed", range(5))
def test_the_records_are_the_same_for_any_order_of_arrival_and_a_note_stays_with_its_leak(stored, in_one_post, seed):
    random = np.random.default_rng(seed)
    for piece in random.permutation(6):
        stored.send(days(2 * piece, 2 * piece + 1))
        for record in (record for record in leaks(stored) if record.pipe == "P23"):
            stored.records.edit(stored.watched, record.id, {"note": f"{record.note or ''}x"})
    assert facts(stored) == in_one_post and len(in_one_post) == 2 and stored.store.stream("m").held is None
    noted = [record for record in stored.store.leaks.all("m") if record.note]
    assert [(record.pipe, record.status) for record in noted] == [("P23", "repaired")]


def test_late_days_correct_the_start_of_a_confirmed_alarm_and_raise_no_other(stored):
    for number in (0, 3, 4):
        stored.send(days(number))
    first = stored.review(1, "confirmed", pipe="P23")
    assert [stored.send(days(number))["alarms"] for number in (1, 2)] == [[], []]
    (alarm,) = stored.alarms
    assert (first["started_at"][:10], alarm["started_at"]) == ("2025-03-13", "2025-03-11T14:30:00")
    assert (alarm["status"], alarm["confirmed_pipe"], alarm["raised_at"]) == ("confirmed", "P23", first["raised_at"])


def test_held_rows_are_judged_once_their_gap_is_filled(stored):
    series = quiet_days(7)
    stored.send(series[: day(1)])
    assert stored.send(series[day(5) :])["held"] == 96
    stored.send(series[day(1) : day(3)])
    assert (stored.store.stream("m").held, stored.store.stream("m").latest) == (None, "2025-03-16T23:30:00")


def test_rows_from_the_future_stay_held_when_their_day_comes(stored, monkeypatch):
    series = quiet_days(7)
    monkeypatch.setattr("time.time", lambda: day(1).timestamp())
    stored.send(series[: day(1)])
    stored.send(series[day(5) :])
    monkeypatch.undo()
    stored.send(series[day(1) : day(4)])
    assert stored.store.stream("m").held["rows"] == 96


@pytest.mark.parametrize("times", ["before the stream", "with the leak running", "across its start"])
def test_a_new_reference_keeps_the_readings_and_the_running_leak(model, stored, times):
    table = {
        "before the stream": bundled("reference")[48:],
        "with the leak running": days(2, 3),
        "across its start": days(0, 3),
    }[times]
    stored.send(days(0, 3))
    stored.review(1, note="Kept")
    for rows in (table, table[::-1]):
        receipt = stored.send(days(4), reference=read_readings(rows, model.sensors))
        assert receipt["alarms"] == [] and receipt["late"] == 0
    assert stored.store.stream("m").readings == 5 * 48
    stored.send(days(5, 9))
    burst = leaks(stored)[0]
    assert [record.pipe for record in leaks(stored)].count("P23") == 1
    assert (burst.id, burst.note, burst.closed_at[:10]) == (1, "Kept", "2025-03-18")


def test_a_find_and_a_confirmation_are_one_and_count_by_the_area_before_them(stored):
    stored.send(days(0, 2))
    assert stored.review(1, "confirmed", pipe="P5")["latest"]["search_area"]["pipes"] == ["P5"]
    report(stored, "found", "P5")
    assert stored.records.score("m") == {"found": 1, "in_area": 0, "not_found": 0}
    (record,) = leaks(stored)
    stored.records.undo(stored.watched, stored.records.of_alarm("m", 1), record.find.id)
    stored.review(1, "new")
    assert (stored.alarms[0]["confirmed_pipe"], stored.alarms[0]["latest"]["pipe"]) == (None, "P23")
    report(stored, "found", "P23")
    assert (stored.alarms[0]["status"], stored.alarms[0]["confirmed_pipe"]) == ("confirmed", "P23")
    assert stored.records.score("m") == {"found": 1, "in_area": 1, "not_found": 0}


def test_starting_afresh_keeps_a_record_and_hands_its_reports_to_no_new_alarm(stored):
    stored.send(days(0, 2))
    report(stored, "nothing_found", "P22", request="a")
    report(stored, "nothing_found", "P22", request="a")
    with stored.streams.forgetting("m"):
        stored.store.clear("m")
    stored.send(days(0, 2))
    assert [(record.alarm, len(record.reports)) for record in leaks(stored)] == [(None, 1), (1, 0)]
    assert stored.records.search("m", stored.model, stored.records.of_leak("m", 1)).searched == {"P22"}


def test_after_retraining_with_other_ids_an_alarm_and_its_reports_keep_their_streets(stored, tmp_path):
    stored.send(days(0, 2))
    report(stored, "nothing_found", "P22")
    (tmp_path / "estate.inp").write_text(renumbered(bundled_file("estate.inp").read_text()))
    files = {role: bundled_file(f"estate-{role}.csv") for role in ("sensors", "reference")}
    stored.model = leakloc.train(tmp_path / "estate.inp", **files, leak_lps=(0.2, 1.5))
    stored.store.mains.note_network("m", stored.model.version, stored.model.network)
    for _ in range(2):  # before the monitor has met the new model, and after
        search = stored.records.search("m", stored.model, stored.records.of_alarm("m", 1))
        assert (search.pipe, search.searched) == (other_id("P23"), {other_id("P22")})
        assert [alarm["pipe"] for alarm in stored.store.alarms("m", stored.model.version)] == [other_id("P23")]
        assert stored.send(days(3))["alarms"] == []


def test_an_operation_that_never_ends_is_named_and_blinds_for_only_a_week(stored):
    stored.streams.plan(stored.watched, Operation("2025-03-04T00:00", "2052-03-04T02:00"))
    assert ["very long" in text or "under way" in text for text in stored.send(days(0))["warnings"]] == [True, True]
    assert [alarm["pipe"] for alarm in stored.send(days(1, 2))["alarms"]] == ["P23"]


@pytest.mark.parametrize(("planned", "sent"), [("", "+02:00"), ("+02:00", "")])
def test_an_operation_that_was_declared_first_fits_readings_that_are_written_otherwise(stored, planned, sent):
    stored.streams.plan(stored.watched, Operation(f"2025-03-11T14:00{planned}", f"2025-03-12T00:00{planned}"))
    receipt = stored.send(
        days(0, 1).rename(index=lambda time: f"{time.isoformat()}{sent}").rename_axis("time").reset_index()
    )
    assert (receipt["accepted"], receipt["alarms"]) == (96, [])


@pytest.mark.parametrize(("years", "words"), [(-1, "days from the reference"), (27, "in the future")])
def test_a_first_batch_with_a_wrong_year_gets_a_warning(stored, years, words):
    assert any(words in text for text in stored.send(days(0).shift(freq=f"{364 * years}D"))["warnings"])
