"""What a survey finds, where the truth is known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import leakloc
from hydraulics_support import inp, load
from leakloc.evaluation.simulator import SimulatedLeak
from leakloc.readings import Sensor
from survey_support import DAY, ESTATE, LEAK_LPS, READINGS, SENSORS, sample_survey, simulated

SAMPLE_LEAKAGE_LPS = 1.31  # see networks/README.md


def likely_valves(survey):
    return [valve for valve in survey.closed_valves if valve.probability >= 0.75]


def test_the_sample_shows_its_leak_its_valve_and_its_misplaced_logger():
    survey = sample_survey()
    assert "P17" in survey.likely_leaks[0].search_area.pipes
    assert survey.search_order[0] == "P17" and "P6" in survey.search_order[:26]
    assert sorted(survey.search_order) == sorted(load(ESTATE.read_text()).pipe_ids)
    assert survey.leakage_interval_lps[0] < SAMPLE_LEAKAGE_LPS < survey.leakage_interval_lps[1]
    assert ["P19" in valve.pipes[:3] for valve in likely_valves(survey)] == [True]
    loggers = {sensor.tag: sensor for sensor in survey.sensors if sensor.kind == "pressure"}
    assert loggers["J12"].offset_m == pytest.approx(1.8, abs=0.15)
    assert all(abs(logger.offset_m) < 0.2 for tag, logger in loggers.items() if tag != "J12")
    assert all(logger.rmse_after_m < logger.rmse_before_m for logger in loggers.values())
    assert sum("J12" in warning for warning in survey.warnings) == 1
    assert json.loads(json.dumps(survey.to_dict(), allow_nan=False))["leakage_m3_day"] == survey.leakage_lps * 86.4


def test_night_flow_agrees_with_a_sum_by_hand():
    (zone,) = sample_survey().night_flow
    inflow = pd.read_csv(READINGS, index_col=0, parse_dates=True)["inlet"]
    assert zone.minimum_night_flow_lps == pytest.approx(inflow.rolling(4).mean().resample("D").min().median())
    assert 1 <= zone.night_hour <= 4
    assert 18 < zone.night_day_factor_h < 24  # pressure is highest at night
    assert zone.leakage_m3_day == pytest.approx(SAMPLE_LEAKAGE_LPS * 86.4, rel=0.1)
    unavoidable_m3 = (18 * 3.85 + 0.8 * 680) * zone.mean_pressure_m / 1000
    assert zone.ili == pytest.approx(zone.leakage_m3_day / unavoidable_m3, rel=0.01)


def test_a_sound_district_has_no_leak_and_no_valve():
    network, sensors, readings, _ = simulated(background_lps=0.2, seed=1)
    survey = leakloc.survey(network, readings, sensors=sensors, leak_lps=LEAK_LPS)
    assert not survey.likely_leaks and not likely_valves(survey)
    assert survey.leakage_interval_lps[0] < 0.2 < survey.leakage_interval_lps[1] < 1.0
    assert "No single leak stands out" in survey.summary()


def test_a_throttled_valve_is_found_and_is_not_taken_for_a_leak():
    network, sensors, readings, _ = simulated(throttled={"P40": 300}, seed=2)
    survey = leakloc.survey(network, readings, sensors=sensors, leak_lps=LEAK_LPS)
    (valve,) = likely_valves(survey)
    assert "P40" in valve.pipes[:2] and valve.state == "throttled" and not survey.likely_leaks


def test_a_throttled_inlet_that_passes_for_a_rough_main_is_still_named():
    network, sensors, readings, _ = simulated(throttled={"P1": 10}, seed=2)
    survey = leakloc.survey(network, readings, sensors=sensors, leak_lps=LEAK_LPS)
    (warning,) = [warning for warning in survey.warnings if "throttled" in warning]
    assert "P1 (" in warning or "P2 (" in warning  # every logger is behind both
    assert not survey.likely_leaks


def test_given_night_use_overrides_a_pattern_that_counts_leakage_as_demand():
    network, sensors, readings, leak_lps = simulated(
        [SimulatedLeak("P17", 0.5, 0.8), SimulatedLeak("P29", 0.5, 0.7)], seed=3
    )
    daily = network.patterns[1]
    from_inflow = replace(network, patterns=(network.patterns[0], daily + leak_lps / 5.4))
    fooled = leakloc.survey(from_inflow, readings, sensors=sensors, leak_lps=LEAK_LPS)
    assert any("--night-use" in warning for warning in fooled.warnings)
    told = leakloc.survey(from_inflow, readings, sensors=sensors, leak_lps=LEAK_LPS, night_use_lps=5.4 * daily.min())
    assert told.leakage_interval_lps[0] < leak_lps < told.leakage_interval_lps[1]
    assert told.night_flow[0].night_leakage_lps == pytest.approx(leak_lps, rel=0.25)
    # The pattern has no room for any leakage, but the pressures show these leaks.
    assert fooled.night_flow[0].night_leakage_lps == pytest.approx(leak_lps, rel=0.25)


def test_without_a_meter_it_says_what_it_cannot_tell():
    readings = pd.read_csv(READINGS).drop(columns="inlet").iloc[:192]
    survey = leakloc.survey(ESTATE, readings, sensors=SENSORS)
    assert survey.night_flow == [] and any("no night-flow analysis" in warning for warning in survey.warnings)
    assert np.ptp(survey.leakage_interval_lps) > np.ptp(sample_survey().leakage_interval_lps)
    assert not survey.sensors[-1].used and "no night-flow analysis" in survey.html()


def test_a_pumped_zone_with_a_tank_has_its_storage_taken_out_of_the_night_flow(tmp_path):
    (path := tmp_path / "hill.inp").write_text(
        inp(
            junctions="F 10 0\nG 55 2\nH 50 1",
            tanks="T 80 3 0.5 6 9 0",
            pipes="rising F T 300 100 120\ndown T G 300 100 120\nlane G H 300 80 120",
            pumps="pump A F HEAD lift",
            curves="lift 9 35",
            controls="LINK pump OPEN IF NODE T BELOW 2\nLINK pump CLOSED IF NODE T ABOVE 4",
            patterns=DAY,
            options="PATTERN day",
        )
    )
    sensors = [Sensor(node, "pressure", node, "m") for node in "BCEGH"]
    sensors += [Sensor("T", "level", "T", "m"), *(Sensor(link, "flow", link, "L/s") for link in ("main", "pump"))]
    network, sensors, readings, leak_lps = simulated([SimulatedLeak("lane", 0.5, 1.5)], source=path, sensors=sensors)
    survey = leakloc.survey(network, readings, sensors=sensors, leak_lps=(1, 3))
    zones = {tuple(zone.meters): zone for zone in survey.night_flow}
    assert zones["pump", "T"].night_leakage_lps == pytest.approx(leak_lps, abs=0.5)
    assert zones["main", "pump"].night_leakage_lps < 0.7
    assert set(survey.search_order[:2]) & {"lane", "down"}


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (slice(0, 40), {}, "no readings for 14 hours"),
        (slice(None), {"night_use_lps": -1}, "night use"),
        (slice(None), {"night_use_lps": 1700}, "in L/s"),
        (slice(None), {"connections": 2.5}, "whole number"),
        (slice(None), {"leak_lps": (3, 1)}, "leak_lps"),
    ],
)
def test_unusable_input_is_refused_with_its_mend(rows, options, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.survey(ESTATE, pd.read_csv(READINGS).iloc[rows], sensors=SENSORS, **options)


def test_readings_without_times_are_refused():
    with pytest.raises(leakloc.ReadingsError, match="has no times"):
        leakloc.survey(ESTATE, pd.read_csv(READINGS).drop(columns="time"), sensors=SENSORS)


def test_leakage_and_consumption_add_up_to_the_inflow_and_agree_with_the_night_flow():
    survey = sample_survey()
    (zone,) = survey.night_flow
    assert survey.leakage_lps + survey.consumption_lps == pytest.approx(pd.read_csv(READINGS).inlet.mean(), rel=0.01)
    assert survey.leakage_lps * 86.4 == pytest.approx(zone.leakage_m3_day)
    assert sum(leak.probability * leak.flow_lps for leak in survey.leaks) < survey.leakage_lps
    assert survey.leakage_interval_lps[1] < zone.minimum_night_flow_lps


def test_leaks_that_the_night_flow_has_no_room_for_are_cut_to_fit_it():
    network, sensors, readings, leak_lps = simulated(
        [SimulatedLeak("P17", 0.5, 0.8), SimulatedLeak("P29", 0.5, 0.7)], seed=3
    )
    night_use_lps = 5.4 * network.patterns[1].min() + 0.7 * leak_lps
    survey = leakloc.survey(network, readings, sensors=sensors, leak_lps=LEAK_LPS, night_use_lps=night_use_lps)
    assert survey.leakage_lps == pytest.approx(0.3 * leak_lps, abs=0.2)
    assert sum(leak.probability * leak.flow_lps for leak in survey.leaks) <= 1.05 * survey.leakage_lps
    assert any("room for" in warning for warning in survey.warnings)


def test_progress_moves_through_the_long_stages():
    seen = []
    leakloc.survey(ESTATE, READINGS, sensors=SENSORS, leak_lps=LEAK_LPS, progress=lambda *step: seen.append(step))
    shares = {}
    for stage, done, total in seen:
        shares.setdefault(stage, set()).add(done / total)
    assert all(len(shares[stage]) > 3 for stage in ("Solving leaks", "Trying valves", "Placing leaks"))
    assert all(0 <= done <= total for _, done, total in seen) and seen[-1][1] == seen[-1][2]
