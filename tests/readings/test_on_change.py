"""Values that are logged only when they change."""

import numpy as np
import pandas as pd
import pytest

from readings.readings_support import NAN, assert_values, read, times, warnings, zipped

METER = [f"2025-06-02 0{hour}:00,Q1,{hour + 1}" for hour in range(6)]
CHANGES = ["2025-06-02 00:00,P1,30", "2025-06-02 03:20,P1,29", "2025-06-02 00:00,P2,40"]


def table(heading, rows):
    return "\n".join([f"{heading},tag,value", *rows])


@pytest.mark.parametrize("align", [True, False])
@pytest.mark.parametrize(
    "content",
    [
        table("last_changed", CHANGES + METER),
        table("Logging: on change\ntime", CHANGES + METER),
        zipped(pressures=table("Changed at", CHANGES), meter=table("time", METER)),
    ],
    ids=["heading", "title", "two files"],
)
def test_a_table_that_says_so_has_its_values_held(content, align):
    readings = read(content, align=align)
    assert_values(readings, [[30 if hour < 4 else 29, 40, hour + 1] for hour in range(6)])
    assert "P1, P2: logged only on change" in warnings(readings)


def test_a_few_readings_alone_are_not_held_and_do_not_thin_out_the_meter():
    readings = read(
        table("time", [*CHANGES[:1], "2025-06-02 05:00,P1,29", *CHANGES[2:], *METER, "2025-06-02 06:00,Q1,7"])
    )
    assert readings.values[:, 2].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert np.isnan(readings.values[1:5, :2]).all()
    assert "P1, P2: few readings" in warnings(readings)


def test_a_value_is_held_until_it_is_said_to_be_missing_and_for_a_day_at_most():
    rows = [*CHANGES, "2025-06-02 01:30,P1,unavailable", *METER]
    np.testing.assert_array_equal(read(table("last_changed", rows)).values[:, 0], [30, 30, NAN, NAN, 29, 29])
    readings = read(table("last_changed", ["2025-06-02 00:00,P1,30", "2025-06-09 00:00,P1,31"]))
    assert times(readings)[-2:] == ["2025-06-03T00:00:00", "2025-06-09T00:00:00"]


def polled(keep):
    """Return two days of three sensors, and the same with the readings that `keep` passes."""
    random = np.random.default_rng(1)
    index = pd.date_range("2025-06-02", periods=192, freq="15min", name="time")
    wave = np.sin(np.arange(192) * np.pi / 48)[:, None] * [2, 3, -4] + [30, 40, 8]
    whole = pd.DataFrame(wave + random.normal(0, 0.02, wave.shape), index, ["P1", "P2", "Q1"]).round(3)
    return whole, whole.where(whole.apply(keep, args=(random,)))


def beyond_deadband(values, _):
    last, kept = np.inf, []
    for value in values:
        kept.append(abs(value - last) > 0.3)
        last = value if kept[-1] else last
    return kept


@pytest.mark.parametrize("is_long", [True, False])
def test_a_deadband_shows_in_the_values(is_long):
    whole, logged = polled(beyond_deadband)
    logged = logged.dropna(how="all")
    readings = read((logged.stack().dropna().rename("value") if is_long else logged).to_csv())
    assert_values(readings, logged.reindex(whole.index).ffill().loc[: logged.index[-1]])
    assert "logged only on change" in warnings(readings)


def test_lost_readings_are_not_held():
    _, logged = polled(lambda values, random: random.random(len(values)) > 0.4)
    readings = read(logged.stack().dropna().rename("value").to_csv())
    assert np.isnan(readings.values).mean() > 0.25
    assert "on change" not in warnings(readings)


def test_a_value_that_lapses_before_the_next_step_is_kept_at_its_own_time():
    rows = ["2025-06-02 00:02,P1,30", "2025-06-02 00:03,P1,unavailable", "2025-06-02 02:00,P1,unavailable"]
    assert times(read(table("last_changed", rows))) == ["2025-06-02T00:02:00"]
