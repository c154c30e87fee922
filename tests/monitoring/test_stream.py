"""Causality, the rows' times, surveys and the command."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from leakloc import InputError, ReadingsError
from leakloc.bundled import bundled_file
from leakloc.cli.main import main
from monitor_support import SURVEY, bundled, day, quiet_days


@pytest.fixture(scope="module")
def whole(model):
    return model.monitor(bundled("series"))


def test_an_alarm_uses_no_later_reading(model, whole):
    for alarm in whole:
        early = model.monitor(bundled("series")[: alarm.raised_at])[-1]
        assert (early.id, early.raised_at, early.latest.at) == (alarm.id, alarm.raised_at, alarm.raised_at)
        assert (early.pipe, early.flow_lps, early.search_area) == (alarm.pipe, alarm.flow_lps, alarm.search_area)


def test_a_shuffled_file_with_repeats_gives_the_same(model, whole):
    series = bundled("series")
    assert model.monitor(pd.concat([series, series[::7]]).sample(frac=1, random_state=0)) == whole


def test_times_keep_their_offset(model):
    (alarm,) = model.monitor(bundled("series")[: day(2)].tz_localize("Asia/Makassar"))
    assert (alarm.started_at, alarm.raised_at) == ("2025-03-11T14:30:00+08:00", "2025-03-11T15:30:00+08:00")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda table: table.reset_index(drop=True), "date and time of each row"), (lambda table: table * 9.81, "kPa")],
)
def test_unusable_readings_are_refused(model, spoil, message):
    with pytest.raises(ReadingsError, match=message):
        model.monitor(spoil(quiet_days(1)))


def test_loggers_that_share_a_clock_off_the_hour_are_not_interpolated(model):
    (alarm,) = model.monitor(bundled("series")[: day(2)].shift(freq="7min"))
    assert (alarm.pipe, alarm.raised_at) == ("P23", "2025-03-11T15:37:00")


def test_an_alarm_from_loggers_with_clocks_of_their_own_uses_no_later_reading(model):
    series = bundled("series")[: day(2)]
    late = series.columns[::3]
    shifted = series[late].shift(freq="40s")
    mixed = pd.concat([series.drop(columns=late), shifted]).sort_index()
    (alarm,) = model.monitor(mixed)
    assert alarm.raised_at == "2025-03-11T15:30:40"
    (early,) = model.monitor(mixed[: alarm.raised_at])
    assert (early.raised_at, early.pipe, early.flow_lps) == (alarm.raised_at, "P23", alarm.flow_lps)


def test_a_surveys_leak_is_listed_and_its_repair_is_seen(model):
    series = bundled("series")
    alarms = model.monitor(series[day(4) :], reference=series[day(1.7) : day(3.9)], survey=SURVEY)
    old, new = alarms
    assert (old.onset, old.pipe, old.raised_at) == ("standing", "P23", "2025-03-14T00:00:00")
    assert "2025-03-18T09:20" < old.closed_at < "2025-03-18T12:30"
    assert alarms.leakage[0][1] == pytest.approx(0.7, rel=0.15)
    assert (new.latest.pipe, new.closed_at) == ("P16", None)


@pytest.mark.parametrize(
    ("survey", "message"),
    [
        ({"alarms": []}, "no list"),
        ({"leaks": [SURVEY["leaks"][0] | {"pipe": "Q1"}]}, "no pipe 'Q1'"),
        ({"leaks": [SURVEY["leaks"][0] | {"flow_lps": np.nan}]}, "leak 1 needs"),
        (bundled_file("estate.inp"), "not JSON"),
    ],
)
def test_an_unusable_survey_is_refused(model, survey, message):
    with pytest.raises(InputError, match=message):
        model.monitor(quiet_days(1), survey=survey)


def test_the_command(estate_folder, whole, capsys):
    command = ["monitor", str(estate_folder), str(bundled_file("estate-series.csv"))]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == whole.to_dict()
    assert main([*command, "--reference", str(bundled_file("estate-reference.csv"))]) == 0
    text = capsys.readouterr().out
    assert "Alarm 1: raised 2025-03-11 15:30:00" in text and "pipe P16" in text and "Sensor J7" in text


def test_the_latest_estimate_still_acts_as_the_named_tuple_that_was_released(whole):
    latest = whole[0].latest
    at, pipe, probability, flow_lps, search_area = latest
    assert (at, pipe, probability, flow_lps) == (latest.at, latest.pipe, latest.probability, latest.flow_lps)
    assert latest[-1] == search_area == latest.search_area and latest[:2] == (at, pipe)
    assert list(latest._asdict()) == ["at", "pipe", "probability", "flow_lps", "search_area"]
    assert latest._replace(flow_lps=9.0).flow_lps == 9.0 and latest._replace() == latest


def test_the_command_writes_a_work_order_and_a_gis_file_with_the_running_leak_first(estate_folder, tmp_path):
    order, areas = tmp_path / "order.html", tmp_path / "areas.geojson"
    quiet_days(2).to_csv(tmp_path / "quiet.csv")
    for readings, labels in ((bundled_file("estate-series.csv"), ["Alarm 2", "Alarm 1"]), (tmp_path / "quiet.csv", [])):
        assert main(["monitor", str(estate_folder), str(readings), "--html", str(order), "--gis", str(areas)]) == 0
        assert re.findall(r"· (Alarm \d)", order.read_text()) == labels
        properties = [feature["properties"] for feature in json.loads(areas.read_text())["features"]]
        assert [each["pipe"] for each in properties if each["kind"] == "leak"] == ["P16"][: len(labels)]
