"""Leaks are found, placed, told apart and closed."""

import numpy as np
import pandas as pd
import pytest

import leakloc
from leakloc.hydraulics.epanet import toolkit as en
from monitor_support import bundled, day, quiet_days, simulate, touches

TOWN = """[JUNCTIONS]
A 0 2 DAY\nB 1 2 DAY\nC 2 2 DAY\nD 1 2 DAY\nE 2 2 DAY\nF 3 2 DAY\nG 20 1.5 DAY\nH 21 1.5 DAY
[RESERVOIRS]\nR 40
[TANKS]\nT 45 2 0 4 7 0
[PIPES]
RA R A 200 200 120\nAB A B 400 150 120\nBC B C 400 100 120\nAD A D 400 100 120\nDE D E 400 100 120
BE B E 400 100 120\nEF E F 400 100 120\nCF C F 400 100 120\nTG T G 400 100 120\nGH G H 400 80 120
[PUMPS]\nPUMP B T HEAD LIFT
[CURVES]\nLIFT 6 12
[PATTERNS]\nDAY 0.4 0.3 0.5 1.3 1.5 1.2 1.1 1.1 1.2 1.5 1.2 0.7
[CONTROLS]\nLINK PUMP CLOSED IF NODE T ABOVE 3.5\nLINK PUMP OPEN IF NODE T BELOW 1.5
[TIMES]\nPATTERN TIMESTEP 2:00\nDURATION 72:00
[OPTIONS]\nUNITS LPS
[END]
"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A pump that fills a tank, an inflow meter, and no reference."""
    (path := tmp_path_factory.mktemp("town") / "town.inp").write_text(TOWN)
    others = [("RA", "flow", "L/s"), ("PUMP", "flow", "L/s"), ("T", "level", "m")]
    rows = [(tag, "pressure", "m") for tag in "ABCDEFGH"] + others
    sensors = pd.DataFrame(rows, columns=["tag", "kind", "unit"]).assign(element=lambda table: table.tag, sigma=0.01)
    return leakloc.train(path, sensors=sensors, leak_lps=(0.5, 3))


def test_the_sample_series_gives_its_two_leaks_and_its_dead_sensor(model):
    alarms = model.monitor(bundled("series"))
    burst, growing = alarms
    assert isinstance(burst, leakloc.Alarm)
    assert (burst.pipe, burst.onset, burst.started_at) == ("P23", "sudden", "2025-03-11T14:30:00")
    assert burst.raised_at == "2025-03-11T15:30:00"  # its third reading
    assert burst.latest.flow_lps == pytest.approx(0.77, rel=0.15)
    assert "2025-03-18T09:20" < burst.closed_at < "2025-03-18T11:00"

    # It grows while the burst runs, and outlives it.
    assert (growing.latest.pipe, growing.onset, growing.closed_at) == ("P16", "gradual", None)
    assert "P16" in growing.search_area.pipes and growing.raised_at < burst.closed_at
    assert growing.flow_lps < 0.25 and growing.latest.flow_lps == pytest.approx(0.45, rel=0.15)
    assert len(growing.latest.search_area.pipes) <= len(growing.search_area.pipes)
    assert alarms.leakage[-1][1] == pytest.approx(0.45, rel=0.15)

    (fault,) = alarms.faults
    assert (fault.sensor, fault.kind) == ("J7", "dead") and fault.closed_at


def test_a_burst_is_announced_within_the_hour_through_pump_cycles_and_a_second_is_seen_on_its_own(town):
    leaks = {"F": lambda days: 0.4 * (days >= 3.3), "D": lambda days: 0.35 * (4.6 <= days < 5.5)}
    series = simulate(town.network, town.sensors, 6, leaks, step="15min")
    assert (np.diff(series.PUMP > 0) != 0).sum() > 6
    alarms = town.monitor(series)
    assert len(alarms) == 2 and not alarms.faults
    for alarm, junction, start in zip(alarms, "FD", (3.3, 4.6), strict=True):
        assert touches(town, alarm.pipe, junction)
        assert pd.Timedelta(0) < pd.Timestamp(alarm.raised_at) - day(start) <= pd.Timedelta("1h")
    assert alarms[0].latest.flow_lps == pytest.approx(0.4 * series.F[day(4) :].mean() ** 0.5, rel=0.15)
    assert alarms[0].closed_at is None and pd.Timestamp(alarms[1].closed_at) <= day(5.5) + pd.Timedelta("1h")
    assert any("no reference" in warning for warning in alarms.warnings)


def test_a_large_burst_behind_a_tank_is_told_from_a_jump_of_a_logger_there(town):
    burst = simulate(town.network, town.sensors, 3.6, {"G": lambda days: 0.7 * (days >= 3.3)}, step="15min")
    alarms = town.monitor(burst)
    assert [alarm.pipe for alarm in alarms] == ["TG"] and not alarms.faults

    jump = simulate(town.network, town.sensors, 3.6, step="15min")
    jump.loc[day(3.3) :, "G"] -= 0.6
    alarms = town.monitor(jump)
    assert not alarms and [fault.sensor for fault in alarms.faults] == ["G"]


def test_a_reference_lets_the_first_day_be_judged(town):
    series = simulate(town.network, town.sensors, 3.5, {"C": lambda days: 0.4 * (days >= 3.2)})
    unaided = town.monitor(series[day(3) :])
    assert not unaided and any("none has been judged" in warning for warning in unaided.warnings)
    before = series[: day(2.9)]
    for reference in (before, before.reset_index(drop=True), before.shift(freq="70D")):
        (alarm,) = town.monitor(series[day(3) :], reference=reference)
        assert touches(town, alarm.pipe, "C")


def test_a_closed_valve_is_no_leak_and_hides_none(town):
    pipe = town.network.link_index["BE"] + 1

    def close_for_a_while(project, days):
        project.call("setlinkvalue", pipe, en.STATUS, float(not 2.4 < days < 4.4))

    leaks = {"F": lambda days: 0.3 * (days >= 5.4)}
    alarms = town.monitor(simulate(town.network, town.sensors, 6, leaks, change=close_for_a_while))
    closed, opened = alarms.faults
    assert "BE seems to have been closed" in closed.summary and "BE seems to have been opened" in opened.summary
    (alarm,) = alarms
    assert touches(town, alarm.pipe, "F") and pd.Timestamp(alarm.raised_at) > day(5.4)


def test_a_repair_is_not_taken_for_the_closing_of_an_export_of_the_same_size(tmp_path):
    (path := tmp_path / "export.inp").write_text(
        "[JUNCTIONS]\nA 0 1\nB 0 1\nC 0 1\nD 0 0\n[RESERVOIRS]\nR 40\nLOW 10\n"
        "[PIPES]\nRA R A 400 100 120\nAB A B 400 100 120\nBC B C 400 100 120\n"
        "EXPORT C D 1000 40 120\nOUT D LOW 10 100 120\n[OPTIONS]\nUNITS LPS\n[END]\n"
    )
    (sensors := tmp_path / "sensors.csv").write_text(
        "tag,kind,element\nPA,pressure,A\nPB,pressure,B\nPC,pressure,C\nQ,flow,RA\n"
    )
    model = leakloc.train(path, sensors=sensors, leak_lps=(0.5, 3))
    alarms = model.monitor(simulate(model.network, model.sensors, 5, {"C": lambda days: 0.17 * (2.4 < days < 3.9)}))
    (alarm,) = alarms
    assert not alarms.faults
    assert day(3.9) < pd.Timestamp(alarm.closed_at) < day(4.1)


def test_a_new_head_at_the_source_is_no_leak(town):
    def lower(project, days):
        project.call("setnodevalue", town.network.node_index["R"] + 1, en.ELEVATION, 40 - 0.7 * (days > 2.4))

    alarms = town.monitor(simulate(town.network, town.sensors, 5, change=lower))
    (fault,) = alarms.faults
    assert not alarms and "at source R seems to have changed" in fault.summary


def test_a_pump_meter_at_zero_is_no_leak_at_the_pump(town):
    series = simulate(town.network, town.sensors, 4)
    series.loc[day(2.5) :, "PUMP"] = 0.0
    alarms = town.monitor(series)
    assert not alarms and [fault.sensor for fault in alarms.faults] == ["PUMP"]


def test_a_season_of_higher_demand_is_no_leak(town):
    def rise(project, days):
        for junction in range(1, 9):
            project.call("setbasedemand", junction, 1, (2 if junction < 7 else 1.5) * (1 + max(days - 2, 0) / 24))

    series = simulate(town.network, town.sensors, 9, change=rise)
    assert series.RA[day(8) :].mean() > 1.2 * series.RA[: day(2)].mean()
    assert not town.monitor(series)


def test_leak_free_weeks_raise_nothing(model):
    alarms = model.monitor(quiet_days(14))
    assert not alarms and not alarms.faults and not alarms.warnings
