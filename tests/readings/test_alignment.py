"""Loggers with clocks of their own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leakloc.errors import InputError
from leakloc.readings import aligned, choose_step, on_grid, reach_s, read_readings
from readings.readings_support import NAN, SENSORS, assert_values, read, times, warnings

START = np.datetime64("2025-03-04T05:00:00")


def ramp(seconds):
    """What every sensor reads, so that a row from different instants shows as unequal values."""
    return 10 + seconds / 100


def records(signal=ramp, **seconds_by_tag):
    return [
        {"time": str(START + int(second)), "tag": tag, "value": signal(second)}
        for tag, seconds in seconds_by_tag.items()
        for second in seconds
    ]


def seconds_of(moments):
    return (moments - START) / np.timedelta64(1, "s")


def every(step, first=0, until=7200):
    return range(first, until + 1, step)


def as_wide(entries):
    return pd.DataFrame(entries).pivot(index="time", columns="tag", values="value")


LAYOUTS = {
    "records": lambda entries: entries,
    "wide": as_wide,
    "newest first": lambda entries: as_wide(entries)[::-1],
    "one logger under another": lambda entries: [{"time": e["time"], e["tag"]: e["value"]} for e in entries],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "clocks",
    [
        {"P1": every(900), "P2": every(900, 70), "Q1": every(900, 310)},
        {"P1": every(900), "P2": every(900), "Q1": every(900, 450)},
        {"P1": every(900, 120), "P2": every(300), "Q1": every(60)},
        {"P1": every(300), "P2": every(300), "Q1": every(900)},
    ],
    ids=["minutes apart", "one logger apart", "three intervals", "a slow meter"],
)
def test_rows_hold_the_values_of_one_instant(layout, clocks):
    readings = read_readings(LAYOUTS[layout](records(**clocks)), SENSORS)
    seconds = seconds_of(readings.times)
    assert set(np.diff(seconds)) == {900}
    np.testing.assert_allclose(readings.values[1:-1], np.tile(ramp(seconds[1:-1, None]), 3))
    assert "aligned" in warnings(readings)
    assert "missing" not in warnings(readings)


def test_a_wide_table_of_loggers_seconds_apart():
    readings = read(as_wide(records(P1=every(900), P2=every(900, 3, 7203), Q1=every(900, 7, 7207))).to_csv())
    assert seconds_of(readings.times).tolist() == list(every(900, 7, 7207))
    assert not np.isnan(readings.values).any()
    assert readings.warnings == ("file.csv: readings up to 7 s apart are taken as one snapshot.",)


def test_one_reading_of_each_logger_is_one_snapshot_at_the_last_time():
    readings = read_readings(records(P1=[0], P2=[70], Q1=[300]), SENSORS)
    assert_values(readings, [[10, 10.7, 13]])
    assert times(readings) == ["2025-03-04T05:05:00"]
    assert len(read_readings(records(P1=[0], P2=[7200]), SENSORS).values) == 2


@pytest.mark.parametrize("lost", [[2100], [2100, 3000, 3900, 4800]])
def test_a_gap_is_left_empty(lost):
    flow = [second for second in every(900, 300) if second not in lost]
    readings = read_readings(records(P1=every(900), P2=every(900), Q1=flow), SENSORS)
    seconds = seconds_of(readings.times)
    is_unknown = (seconds < 300) | (seconds > flow[-1]) | ((seconds > lost[0] - 900) & (seconds < lost[-1] + 900))
    assert np.array_equal(np.isnan(readings.values[:, 2]), is_unknown)


def test_a_slow_logger_gives_the_rows_nearest_to_it():
    readings = read_readings(
        records(P1=every(900, 0, 18000), Q1=every(900, 0, 18000), P2=every(3600, 200, 18000)), SENSORS
    )
    has_value = ~np.isnan(readings.values[:, 1])
    assert seconds_of(readings.times[has_value]).tolist() == [7200, 10800, 14400]
    np.testing.assert_allclose(readings.values[has_value, 1], readings.values[has_value, 0])


def test_a_logger_that_cannot_be_aligned_is_named():
    clocks = {"P1": every(900, 0, 90000), "Q1": every(900, 0, 90000), "P2": every(21600, 400, 90000)}
    assert "too far apart to align: P2" in warnings(read_readings(records(**clocks), SENSORS))


@pytest.mark.parametrize(
    "rows",
    [
        ["05:00,1,2,3", "05:01,4,5,6", "07:13,7,8,9"],
        ["05:30,1,2,", "05:15,4,,6", "05:00,7,8,9"],
        ["05:00,1,,", "05:00,,2,3", "05:00,4,5,"],
        ["05:10,1,,", "05:00,,2,3", "05:20,4,5,"],
        [f"{hour:02d}:{minute},1,{2 if minute == 15 else ''},3" for hour in range(6) for minute in (15, 30, 45)],
    ],
    ids=["irregular", "newest first", "one time", "unsorted", "an hourly logger"],
)
def test_whole_rows_and_independent_cases_are_kept(rows):
    content = "time,P1,P2,Q1\n" + "".join(f"2025-03-04 {row}\n" for row in rows)
    readings = read(content)
    assert_values(readings, [[float(cell or NAN) for cell in row.split(",")[1:]] for row in rows])
    assert times(readings) == [f"2025-03-04T{row[:5]}:00" for row in rows]


def test_unaligned_rows_can_be_aligned_later():
    entries = records(P1=every(900), P2=every(900, 3), Q1=every(900, 310))
    raw = read_readings(entries, SENSORS, align=False)
    assert (~np.isnan(raw.values)).sum(axis=1).tolist() == [1] * len(entries)
    assert np.array_equal(aligned(raw, SENSORS).values, read_readings(entries, SENSORS).values, equal_nan=True)


@pytest.mark.parametrize(
    ("clocks", "step"),
    [
        ({"P1": every(899), "P2": every(901)}, 900),
        ({"P1": every(60), "P2": every(60), "Q1": every(300)}, 300),
        ({"P1": every(900), "P2": every(3600, 0, 20000), "Q1": every(900)}, 900),
        ({"P1": every(900), "P2": every(900), "Q1": every(1800)}, 1800),
        ({"P1": [0], "P2": [5]}, None),
    ],
)
def test_the_step(clocks, step):
    assert choose_step(read_readings(records(**clocks), SENSORS, align=False), SENSORS) == step


def test_the_grid_is_anchored_to_the_epoch_and_says_when_a_row_was_known():
    raw = read_readings(records(P1=every(900, 120, 2000), Q1=every(900, 300, 2100)), SENSORS, align=False)
    rows = on_grid(raw, 900)
    assert times(rows) == ["2025-03-04T05:15:00", "2025-03-04T05:30:00"]
    assert rows.take(slice(1, 2)).format_known_at(0) == "2025-03-04T05:35:00"
    with pytest.raises(InputError, match="step"):
        on_grid(raw, 0)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(seed=st.integers(0, 10**6), step=st.sampled_from([300, 900, 3600]))
def test_a_row_depends_only_on_readings_shortly_before_it_was_known(seed, step):
    random = np.random.default_rng(seed)
    clocks = {}
    for sensor in SENSORS:
        interval = random.choice([300, 900, 1800, 3600])
        seconds = np.arange(random.integers(interval), 30000, interval)
        clocks[sensor.tag] = (seconds + random.integers(-20, 20, len(seconds)))[random.random(len(seconds)) > 0.15]
    raw = read_readings(records(np.sin, **clocks), SENSORS, align=False)
    rows = on_grid(raw.take(random.permutation(len(raw.values))), step)
    assert (rows.known_at >= rows.times).all()
    assert (seconds_of(rows.known_at) - seconds_of(rows.times) <= reach_s(step)).all()
    for row in random.choice(len(rows.values), 5):
        is_recent = seconds_of(raw.times) >= seconds_of(rows.times[row]) - reach_s(step)
        again = on_grid(raw.take(is_recent & (raw.times <= rows.known_at[row])), step)
        assert np.array_equal(again.values[again.times == rows.times[row]], rows.values[[row]], equal_nan=True)


def test_an_unknown_tag_costs_only_its_own_readings():
    stamped = [{"time": "2025-03-04", "P1": 1, "P1_new": 5}]
    for source in (stamped, records(P1_new=[0], P1=[0], signal=lambda _: 1)):
        readings = read_readings(source, SENSORS)
        assert_values(readings, [[1, NAN, NAN]])
        assert "'P1_new'" in warnings(readings)
    assert np.isnan(read_readings(records(P1_new=[0], P2=[0]), SENSORS).values[0, 0])
