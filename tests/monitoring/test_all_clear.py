"""The monitor says what it rests on, and gives each event one diagnosis."""

import numpy as np
import pandas as pd
import pytest

from district_support import days, district_model, modulated
from monitor_support import START, Stored, bundled, day, quiet_days
from spur_support import BURST, burst_on_the_spur, spur_model, spur_readings


def test_missing_sensors_a_gap_and_an_old_reference_are_named(model):
    series = quiet_days(5)[["J14"]].drop(quiet_days(3)[day(1) :].index).shift(freq="728D")
    alarms = model.monitor(series)
    missing, gap, old = alarms.warnings[-3:]
    assert not alarms and len(alarms.rests_on.missing) == 43
    assert missing.startswith("Only 1 of the 44 sensors")
    assert "from 2027-03-08 23:30:00 to 2027-03-11 00:00:00" in gap
    assert "2.0 years" in old


def test_the_service_knows_the_same(model, tmp_path):
    series = quiet_days(3).drop(columns="J14").drop(quiet_days(2)[day(1) :].index)
    with Stored(model, tmp_path) as stored:
        assert stored.streams.coverage(stored.watched) is None
        stored.send(series[: day(1)])
        stored.send(series[day(2) :])
        coverage = stored.streams.coverage(stored.watched)
    assert (coverage.missing, coverage.gaps) == (("J14",), (("2025-03-10T23:00:00", "2025-03-12T00:00:00"),))
    assert coverage.reference_age_days == pytest.approx(model.monitor(series).rests_on.reference_age_days, abs=0.11)


def test_a_leak_is_not_called_stopped_while_its_loggers_are_absent(model):
    quiet, burst = quiet_days(8), bundled("series")[day(2) : day(3)]
    effect = (burst - quiet.loc[burst.index]).mean()
    series = quiet + np.outer(quiet.index > day(1.5), effect)
    series.loc[day(1.8) :, effect.nsmallest(41).index] = np.nan
    series.loc[day(2.8) :] += 0.06  # less demand, which the three that are left cannot tell from a repair
    (alarm,) = model.monitor(series)
    assert alarm.closed_at is None and alarm.latest.flow_lps > 0.5


@pytest.mark.parametrize("bore_mm", [55, 35])
def test_a_burst_on_a_loggers_narrow_spur_is_one_alarm_and_no_fault(bore_mm):
    alarms = spur_model().monitor(burst_on_the_spur(bore_mm))
    (alarm,) = alarms
    assert alarm.pipe == "SPUR" and day(7.9) < pd.Timestamp(alarm.closed_at) < day(8.5)
    assert not alarms.faults


def test_a_meter_that_is_logged_as_zero_for_a_night_is_one_fault_and_hides_no_burst():
    series = spur_readings(7, {"J12": lambda days: BURST * (days > 5.25)})[day(4) :].copy()
    series.loc[day(4.9) : day(5.17), "FEED"] = 0.0
    alarms = spur_model().monitor(series)
    assert [(fault.sensor, fault.kind) for fault in alarms.faults] == [("FEED", "dead")]
    assert [round((pd.Timestamp(alarm.started_at) - START) / pd.Timedelta("1D"), 1) for alarm in alarms] == [5.3]


def test_a_throttled_valve_is_reported_once_and_is_no_leak():
    throttled = days(9, 4, supply=modulated, throttled={"J00-J01": 150})
    series = pd.concat([days(8, 2, supply=modulated)[:"2025-03-09 10:00"], throttled["2025-03-09 10:30":]])
    alarms = district_model().monitor(series)
    assert not alarms
    assert [fault.summary for fault in alarms.faults] == ["A valve at or near pipe J00-J01 seems to have been closed."]
