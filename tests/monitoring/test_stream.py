"""Causality, chunks, late and repeated rows, and the stored state."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leakloc import ModelError, ReadingsError
from leakloc.bundled import bundled_file
from leakloc.cli.main import main
from leakloc.monitoring import codec
from leakloc.monitoring.alarm import Alarms, News
from leakloc.monitoring.blocks import MOST_BLOCKS
from leakloc.monitoring.clock import MINUTE, days_of
from leakloc.monitoring.leaks import NEVER
from leakloc.monitoring.monitor import Monitor, State
from leakloc.monitoring.tail import merged, thinned
from leakloc.readings import Readings, read_readings
from monitor_support import START, bundled, day, quiet_days


@pytest.fixture(scope="module")
def whole(model):
    return model.monitor(bundled("series"))


def fed(model, chunks, restart_every):
    monitor, news = Monitor(model), News()
    for number, chunk in enumerate(chunks, 1):
        receipt = monitor.feed(read_readings(chunk, model.sensors))
        assert not len(receipt.late.values)
        news.alarms |= receipt.news.alarms
        news.faults |= receipt.news.faults
        if not number % restart_every:
            monitor = Monitor(
                model, State(*(codec.decode(codec.encode(part)) for part in vars(monitor.state).values()))
            )
    return Alarms(news)


def test_an_alarm_uses_no_later_reading(model, whole):
    for alarm in whole:
        early = model.monitor(bundled("series")[: alarm.raised_at])[-1]
        assert (early.id, early.raised_at, early.latest.at) == (alarm.id, alarm.raised_at, alarm.raised_at)
        assert (early.pipe, early.flow_lps, early.search_area) == (alarm.pipe, alarm.flow_lps, alarm.search_area)


def test_chunks_and_restarts_change_nothing(model, whole):
    series = bundled("series")
    cuts = sorted({0, 77, 78, 79, 80, 81, *np.random.default_rng(0).integers(1, len(series), 20), len(series)})
    parts = fed(model, [series.iloc[a:b] for a, b in pairwise(cuts)], restart_every=4)
    assert (parts, parts.faults) == (whole, whole.faults)


def test_late_and_repeated_rows_take_their_place(model, whole):
    series = bundled("series")
    late, upto = series[day(4.2) : day(4.6)], series[: day(5.1)]
    chunks = [upto.drop(late.index), late[::-1], upto.iloc[-5:], series.iloc[len(upto) - 2 :]]
    assert fed(model, chunks, restart_every=3) == whole


def test_a_shuffled_file_with_repeats_gives_the_same(model, whole):
    series = bundled("series")
    assert model.monitor(pd.concat([series, series[::7]]).sample(frac=1, random_state=0)) == whole


def test_rows_too_late_to_judge_are_handed_back(model):
    monitor, rows = Monitor(model), read_readings(quiet_days(4), model.sensors)
    monitor.feed(rows.take(slice(1, None)))
    receipt = monitor.feed(rows.take(np.array([0, -1])))
    assert (receipt.accepted, receipt.repeated, receipt.late.format_time(0)) == (0, 1, "2025-03-10T00:00:00")


def test_times_keep_their_offset(model):
    (alarm,) = model.monitor(bundled("series")[: day(2)].tz_localize("Asia/Makassar"))
    assert (alarm.started_at, alarm.raised_at) == ("2025-03-11T14:30:00+08:00", "2025-03-11T15:30:00+08:00")


def test_the_state_stops_growing(model):
    monitor, rows, sizes = Monitor(model), read_readings(quiet_days(60), model.sensors), []
    for part in (slice(30 * 48), slice(30 * 48, None)):
        assert not monitor.feed(rows.take(part)).news.alarms
        sizes.append(sum(len(codec.encode(part)) for part in vars(monitor.state).values()))
    assert sizes[1] < 1.02 * sizes[0] and len(monitor.state.memory.blocks) <= MOST_BLOCKS


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 60, 200, 300, 900]), min_size=2, max_size=40), st.data())
def test_fast_rows_are_averaged_alike_wherever_the_stream_is_cut(steps_s, data):
    times = np.datetime64(START, "ms") + np.cumsum(steps_s).astype("timedelta64[s]")
    rows = merged(None, Readings(np.arange(len(times), dtype=float)[:, None], times))
    once = thinned(rows, -NEVER)
    cut = data.draw(st.integers(1, len(once.values)))
    rest = thinned(rows, days_of(once)[cut - 1])
    assert np.array_equal(rest.values, once.values[cut:]) and np.array_equal(rest.times, once.times[cut:])
    so_far = thinned(rows.take(rows.times <= data.draw(st.sampled_from(list(times)))), -NEVER)
    assert np.array_equal(so_far.values, once.values[: len(so_far.values)])
    assert (np.diff(days_of(once)) > 0).all() and len(once.values) <= 2 + np.ptp(days_of(rows)) / (2 * MINUTE)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda table: table.reset_index(drop=True), "date and time of each row"), (lambda table: table * 9.81, "kPa")],
)
def test_unusable_readings_are_refused(model, spoil, message):
    with pytest.raises(ReadingsError, match=message):
        model.monitor(spoil(quiet_days(1)))


def test_a_damaged_or_newer_state_is_refused(monkeypatch):
    with pytest.raises(ModelError, match="damaged"):
        codec.decode(codec.encode([np.arange(99)])[:-40])
    with monkeypatch.context() as later:
        later.setattr(codec, "FORMAT", codec.FORMAT + 1)
        newer = codec.encode(None)
    with pytest.raises(ModelError, match="newer"):
        codec.decode(newer)


def test_the_command(estate_folder, whole, capsys):
    command = ["monitor", str(estate_folder), str(bundled_file("estate-series.csv"))]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == whole.to_dict()
    assert main([*command, "--reference", str(bundled_file("estate-reference.csv"))]) == 0
    text = capsys.readouterr().out
    assert "Alarm 1: raised 2025-03-11 15:30:00" in text and "pipe P16" in text and "Sensor J7" in text
