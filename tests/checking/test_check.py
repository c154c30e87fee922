"""Each fault is put into sound readings of a network that differs from its model. It alone must be named."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import district_support
import leakloc
import survey_support
from leakloc.checking import check_readings
from leakloc.evaluation.simulator import SHUT_RESISTANCE, ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.inference.model.site import Site
from leakloc.readings import Sensor, read_sensors
from locating_support import ESTATE

LOGGERS = [Sensor(node, "pressure", node, "m", 0.01) for node in ("J1", "J5", "J12", "J20", "J27", "J32", "J41")]
SENSORS = (*LOGGERS, Sensor("inlet", "flow", "P1", "L/s", 0.02))
TAGS = [sensor.tag for sensor in SENSORS]
NETWORK = load_network(ESTATE)
SITE = Site(NETWORK, SENSORS)
BURST = SimulatedLeak("P23", 0.5, 1.2, start_day=2.5)


@cache
def series(*leaks, seed=0, days=4, start="2025-03-10", **options):
    variation = Variation(0.1, area=0.02, day=0.03, drift=0.01)
    simulator = Simulator(
        NETWORK, SENSORS, ModelErrors(0.1, 0.03, 0.1, 0.2, pattern=0.05), variation, seed=seed, **options
    )
    return simulator.series(start, days=days, step_s=1800, leaks=leaks)[0]


def changed(tags, change, readings=None):
    readings, columns = readings or series(), [TAGS.index(tag) for tag in tags]
    values = readings.values.copy()
    values[:, columns] = change(values[:, columns])
    return replace(readings, values=values)


def found(readings, site=SITE):
    return [(finding.kind, set(finding.tags)) for finding in check_readings(site.as_drawn, readings).findings]


@pytest.mark.parametrize("seed", range(4))
def test_sound_readings_get_no_finding(seed):
    readings = series(SimulatedLeak("P30", 0.5, 0.3 * seed + 0.1), seed=seed, start="2025-03-13")
    assert found(readings) == []
    assert found(readings.take(slice(seed * 12, seed * 12 + 4))) == []
    assert found(replace(readings, times=None)) == []


@pytest.mark.parametrize(
    ("tags", "change"),
    [(TAGS[:-1], lambda m: m + 3.5), (TAGS[:-1], lambda m: m - 3), (["J12"], lambda m: m + 2.5)],
    ids=["supply raised", "supply lowered", "logger below its node"],
)
def test_what_calibration_can_allow_for_is_no_fault(tags, change):
    assert found(changed(tags, change)) == []


@pytest.mark.parametrize("factor", [0.55, 1.5])
def test_a_meter_is_believed_when_only_the_models_demand_is_wrong(factor):
    site = Site(replace(NETWORK, base_demand_lps=NETWORK.base_demand_lps / factor), SENSORS)
    assert found(series(), site) == []


def test_a_logger_that_reads_its_valves_setting_is_not_blamed_for_what_the_others_share(tmp_path):
    (tmp_path / "district.inp").write_text(district_support.text())
    network, sensors = load_network(tmp_path / "district.inp"), [{"tag": tag} for tag in ("OUT", "J13", "J23")]
    site = Site(network, gauges := read_sensors(sensors, network))
    readings = Simulator(network, gauges, ModelErrors(), Variation(0.1)).series("2025-03-10", days=2, step_s=1800)[0]
    higher = replace(readings, values=readings.values + np.array([0, 12, 12]))
    assert not any("OUT" in tags for _, tags in found(higher, site))


def test_a_shut_valve_is_no_fault_of_a_sensor():
    simulator = Simulator(NETWORK, SENSORS, ModelErrors(), Variation(0.1), throttled={"P47": SHUT_RESISTANCE})
    assert found(simulator.series("2025-03-10", days=2, step_s=1800)[0]) == []


@pytest.mark.parametrize(
    ("kind", "tags", "change", "says", "left_out"),
    [
        ("reversed_meter", ["inlet"], np.negative, "from node R1 to node J1", True),
        ("meter_scale", ["inlet"], lambda lps: lps * 1.8, "times the model's flow", True),
        ("meter_scale", ["inlet"], lambda lps: lps / 2, "times the model's flow", True),
        ("meter_scale", ["inlet"], lambda lps: lps * 3.6, "m3/h", True),
        ("absolute_pressure", TAGS[:-1], lambda m: m + 10.33, "atmosphere", False),
        ("absolute_pressure", ["J20"], lambda m: m + 10.33, "J20", True),
        ("units", TAGS[:-1], lambda m: m * 9.80665, "in kPa", False),
        ("units", ["J5"], lambda m: m / 10.197, "in bar", True),
        ("swapped_tags", ["J1", "J32"], np.fliplr, "each reads as the other", True),
        ("swapped_tags", ["J1", "J32", "J41"], lambda m: np.roll(m, 1, axis=1), "J1 reads as J41", True),
        ("misfiled_logger", ["J27"], lambda m: m + 25, "elevation_m", True),
        ("dead_sensor", ["J12"], np.zeros_like, "reads zero", False),
        ("dead_sensor", ["J12"], lambda m: m[0], "stuck", True),
        ("dead_sensor", ["inlet"], np.zeros_like, "reads zero", True),
        ("dead_sensor", ["J12"], lambda m: np.where(np.arange(192)[:, None] < 96, m, np.nan), "03-12 00:00", False),
        ("clock", ["J32"], lambda m: np.roll(m, 6, axis=0), "3 h ahead", True),
        ("clock", ["inlet"], lambda lps: np.roll(lps, -2, axis=0), "1 h behind", True),
    ],
)
def test_a_fault_is_named_with_its_sensors(kind, tags, change, says, left_out):
    check = check_readings(SITE.as_drawn, changed(tags, change))
    assert [(finding.kind, set(finding.tags)) for finding in check.findings] == [(kind, set(tags))]
    assert says in check.warnings[0]
    assert check.unusable.tolist() == [left_out and tag in tags for tag in TAGS]


def test_four_faults_at_once_are_each_named_once():
    readings = changed(["inlet"], np.negative)
    readings = changed(["J5"], lambda m: m / 10.197, readings)
    readings = changed(["J1", "J32"], np.fliplr, readings)
    readings = changed(["J20"], lambda m: np.roll(m, 2, axis=0), readings)
    wanted = {"reversed_meter": {"inlet"}, "units": {"J5"}, "swapped_tags": {"J1", "J32"}, "clock": {"J20"}}
    assert sorted(found(readings)) == sorted(wanted.items())


@pytest.mark.parametrize(("change", "kind"), [(lambda m: m / 102, "units"), (lambda m: 0 * m + 0.16, "dead_sensor")])
def test_a_logger_in_megapascals_is_told_from_one_in_the_open_air(change, kind):
    assert found(changed(["J12"], change)) == [(kind, {"J12"})]


def test_a_swap_is_found_beside_a_shut_valve_and_old_leaks_or_else_is_not_ruled_out():
    table = pd.read_csv(survey_support.READINGS)
    plain, hidden = (
        leakloc.inspect(ESTATE, sensors=survey_support.SENSORS, readings=table.rename(columns={a: b, b: a}))
        for a, b in (("J3", "J17"), ("J20", "J23"))
    )
    assert [finding.tags for finding in plain.findings if finding.kind == "swapped_tags"] == [("J3", "J17")]
    assert not any("swap" in finding.kind for finding in hidden.findings)
    assert "too alike to rule out a swap between J20 and J23" in " ".join(hidden.to_text().split())


def test_a_late_clock_is_found_beside_a_swap_and_a_reversed_meter():
    table = pd.read_csv(survey_support.READINGS).rename(columns={"J3": "J17", "J17": "J3"})
    table = table.assign(inlet=-table.inlet, J9=table.J9 / 10.197, J27=np.roll(table.J27, 4))
    findings = leakloc.inspect(ESTATE, sensors=survey_support.SENSORS, readings=table).findings
    assert sorted(each.tags for each in findings if each.left_out) == [("J27",), ("J3", "J17"), ("J9",), ("inlet",)]
    assert "model_misfit" not in [finding.kind for finding in findings]


def test_sensors_far_from_the_model_are_not_called_sound():
    inspection = leakloc.inspect(NETWORK, sensors=SENSORS, readings=changed(TAGS[:-1], lambda m: m + 5.5))
    assert [series.status for series in inspection.sensors[1:]] == ["far from the model"] * 6 + ["no fault found"]
    assert "No fault was found" not in inspection.to_text() + inspection.to_html()


def test_a_feed_that_freezes_is_one_finding():
    values = series().values.copy()
    values[50:70] = values[50]
    check = check_readings(SITE.as_drawn, replace(series(), values=values))
    assert [(finding.kind, finding.tags) for finding in check.findings] == [("dead_sensor", ())]
    assert np.isnan(check.readings.values).all(axis=1).sum() == 20


def test_a_repair_is_found_in_a_month_of_readings():
    check = check_readings(SITE.as_drawn, series(SimulatedLeak("P23", 0.5, 1.2, end_day=13), days=31))
    assert [(finding.kind, finding.time) for finding in check.findings] == [("repair", "2025-03-23T00:00:00")]
    assert check.steady == slice(13 * 48, 31 * 48)


def test_a_whole_file_in_another_zone_is_named():
    (finding,) = check_readings(
        SITE.as_drawn, replace(series(), times=series().times - np.timedelta64(5, "h"))
    ).findings
    assert finding.kind == "clock"
    assert "5 h behind" in finding.text


def test_a_doubt_never_leaves_out_every_sensor():
    check = check_readings(Site(NETWORK, SENSORS[-1:]).as_drawn, replace(series(), values=-series().values[:, -1:]))
    assert [finding.kind for finding in check.findings] == ["reversed_meter"]
    assert not check.unusable.any()


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize(
    ("leak", "kind", "steady"),
    [(BURST, "burst", slice(0, 120)), (SimulatedLeak("P23", 0.5, 1.2, end_day=2.5), "repair", slice(120, 192))],
)
def test_a_burst_or_a_repair_is_dated_and_its_rows_are_set_apart(metered, leak, kind, steady):
    readings = series(leak) if metered else changed(["inlet"], lambda lps: np.nan, series(leak))
    check = check_readings(SITE.as_drawn, readings)
    assert [(finding.kind, finding.time) for finding in check.findings] == [(kind, "2025-03-12T12:00:00")]
    assert check.steady == steady


def test_a_hydrant_is_no_burst():
    assert found(series(SimulatedLeak("P23", 0.5, 2.0, start_day=2.4, end_day=2.5))) == []


def trained(reference):
    return leakloc.train(NETWORK, sensors=SENSORS, reference=reference, leak_lps=(0.3, 1.5))


def test_a_reference_may_begin_with_dead_readings():
    values = series().values.copy()
    values[:8] = 0.0
    assert trained(replace(series(), values=values)).describe()["reference_rows"] == len(values) - 8


def test_a_model_is_not_bent_by_a_reversed_meter():
    readings = changed(["inlet"], np.negative, series(BURST))
    model = trained(readings.take(slice(0, 96)))
    assert "inlet seems to be reversed" in model.describe()["notes"][0]
    (quiet,), (burst,) = (model.locate(readings.take(rows), window=True) for rows in (slice(96, 120), slice(144, 192)))
    assert (quiet.verdict, burst.verdict, burst.set_aside) == ("no_leak", "leak", ("inlet",))
    assert "P23" in burst.search_area.pipes


def test_a_burst_in_the_reference_is_still_found_and_its_repair_is_named():
    before, during = series(BURST).take(slice(48, 96)), series(BURST).take(slice(144, 192))
    model = trained(series(BURST))
    assert "2025-03-12 12:00" in model.describe()["notes"][0]
    (burst,) = model.locate(during, window=True)
    assert burst.flow_lps == pytest.approx(BURST.flow_lps, rel=0.25)

    (repaired,) = model.locate(before, reference=during, window=True)
    assert (repaired.verdict, repaired.conclusive, repaired.set_aside) == ("no_leak", False, ())
    assert "repaired" in repaired.warnings[0]
    assert not any("repair" in text for result in model.locate(before) for text in result.warnings[:-1])
