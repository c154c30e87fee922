"""Failing sensors and broken streams are reported as what they are, and hide no leak."""

import numpy as np
import pytest

from monitor_support import bundled, day, quiet_days


def after(series):
    return series.index >= day(1.3)


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("dead", lambda values: 0 * values),
        ("dead", lambda values: -values),
        ("dead", lambda values: 0.5 + values / 1000),  # off its tapping
        ("stuck", lambda values: np.full(len(values), values[0])),
        ("wild", lambda values: values - 0.6),
        ("wild", lambda values: values / 10.2),
        ("silent", lambda values: np.nan * values),
    ],
)
def test_a_failing_sensor_is_a_fault_and_no_leak(model, kind, spoil):
    series = quiet_days(4)
    series.loc[after(series), "J14"] = spoil(series.J14[after(series)].to_numpy())
    alarms = model.monitor(series)
    assert not alarms
    assert [(fault.sensor, fault.kind, fault.closed_at) for fault in alarms.faults] == [("J14", kind, None)]


def test_a_slow_drift_is_a_fault_and_no_leak(model):
    series = quiet_days(12)
    series["J14"] -= np.linspace(0, 0.3, len(series))
    alarms = model.monitor(series)
    assert not alarms and {fault.sensor for fault in alarms.faults} == {"J14"}


def test_a_lasting_shift_becomes_the_sensors_new_zero(model):
    series = quiet_days(12)
    series.loc[after(series), "J14"] += 1.0
    alarms = model.monitor(series)
    (fault,) = alarms.faults
    assert not alarms and fault.closed_at


def test_a_logger_that_freezes_many_sensors_is_no_leak(model):
    series = quiet_days(3)
    frozen = list(series.columns[10:25])
    series.loc[after(series), frozen] = series.loc[after(series), frozen].iloc[0].to_numpy()
    alarms = model.monitor(series)
    assert not alarms and {fault.sensor for fault in alarms.faults} & set(frozen)


def test_a_frozen_feed_is_reported(model):
    series = quiet_days(3)
    series[after(series)] = np.tile(series[after(series)].iloc[0], (after(series).sum(), 1))
    alarms = model.monitor(series)
    assert not alarms and [(fault.kind, fault.sensor) for fault in alarms.faults] == [("stuck", None)]


def test_a_spell_of_nonsense_is_kept_out_of_the_memory(model):
    series = bundled("series")[: day(2)]
    spell = (series.index > day(0.5)) & (series.index < day(0.8))
    series[spell] = np.random.default_rng(0).uniform(5, 25, series[spell].shape)
    alarms = model.monitor(series)
    assert [alarm.pipe for alarm in alarms] == ["P23"]
    assert "unexplained" in {fault.kind for fault in alarms.faults}


def test_gaps_spikes_and_failed_sensors_hide_no_leak_and_make_none(model):
    series, random = bundled("series")[: day(4)], np.random.default_rng(1)
    series = series.mask(random.random(series.shape) < 0.1) + 3 * (random.random(series.shape) < 0.003)
    series.loc[day(0.4) :, "J3"] = 0.0
    series = series.drop(series[day(0.7) : day(1.2)].index).drop(series[day(2.1) : day(3.4)].index)
    alarms = model.monitor(series)
    assert [alarm.latest.pipe for alarm in alarms] == ["P23"]
    assert [fault.sensor for fault in alarms.faults] == ["J3"]
