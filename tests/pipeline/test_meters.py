"""Faulty meters and unlike references, on records that EPANET solved."""

from dataclasses import replace

import numpy as np
import pytest

from leakloc.errors import ReadingsError
from leakloc.pipeline import Pipe, balance, power
from leakloc.readings import read_table
from pipeline_support import PUMPED_MAIN, as_csv, epanet_states, pumped_main_record, record_file

PIPE = Pipe(length_m=1000, diameter_mm=100, hazen_williams_c=120)
STEADY, VARIED = np.full(100, 10.0), np.linspace(7, 13, 100)
LEAK = {"position": 0.3, "emitter": 0.15}
SWAPPED = [1, 0, 3, 2]


@pytest.fixture
def states(tmp_path):
    return lambda flows, **settings: epanet_states(PIPE, tmp_path, flows, **settings)


def judged(record, reference=None, pipe=PIPE):
    finding = balance(
        pipe, record_file(record), reference=None if reference is None else record_file(reference, seed=1)
    )
    return finding, " ".join(finding.warnings)


@pytest.mark.parametrize("referenced", [False, True])
@pytest.mark.parametrize(
    ("flows", "inlet", "outlet", "named"),
    [
        (STEADY, 1, -1, "reversed"),
        (VARIED, 1, -1, "reversed"),
        (STEADY, 1, 0, "dead"),
        (STEADY, 3.6, 1, "L/s is taken for m3/h"),
        (STEADY, 1, 0.1, "decimal point"),
        (VARIED, 1, 0.85, "mis-scaled"),
        (VARIED, 1.3, 1, "mis-scaled"),
    ],
)
def test_a_faulty_meter_is_named_and_is_no_leak(states, flows, inlet, outlet, named, referenced):
    finding, warnings = judged(states(flows) * [1, 1, inlet, outlet], states(flows) if referenced else None)
    assert (finding.verdict, finding.flow_lps) == ("unexplained", None)
    assert named in warnings


@pytest.mark.parametrize(("inlet", "outlet", "end"), [(1, 0.8, "outlet"), (1.2, 1, "inlet")])
def test_at_one_flow_the_heads_point_to_a_meter_that_changed(states, inlet, outlet, end):
    finding, warnings = judged(states(STEADY) * [1, 1, inlet, outlet], states(STEADY))
    assert finding.verdict == "unexplained"
    assert f"the {end} meter misreads" in warnings


@pytest.mark.parametrize(("inlet", "outlet"), [(1, -1), (-1, 1), (-1, -1), (3.6, 1), (1, 0.001), (1, 0.8)])
def test_a_fault_that_the_reference_shares_is_named_and_mended(states, inlet, outlet):
    fault, leaking = [1, 1, inlet, outlet], states(STEADY, **LEAK)
    finding, warnings = judged(leaking * fault, states(STEADY) * fault)
    assert finding.position_m == pytest.approx(300, abs=25)
    assert finding.flow_lps == pytest.approx(leaking[0, 2] - leaking[0, 3], rel=0.03)
    assert ("reversed" if min(fault) < 0 else "mis-scaled") in warnings


def test_a_real_burst_that_resembles_a_wrong_unit_is_placed(states):
    burst = states(np.full(100, 3.0), position=0.5, emitter=1.15)
    assert burst[0, 2] / burst[0, 3] == pytest.approx(3.6, rel=0.04)
    assert judged(burst, states(np.linspace(3, 11, 100)))[0].position_m == pytest.approx(500, abs=25)


def test_a_burst_whose_pressure_follows_the_flow_is_no_mis_scaled_meter(states):
    finding, warnings = judged(states(VARIED / 2, position=0.8, emitter=1.2), states(VARIED))
    assert finding.position_m == pytest.approx(800, abs=25)
    assert "mis-scaled" not in warnings


def test_a_leak_shows_beside_a_mis_scaled_meter_but_is_not_placed(states):
    finding, warnings = judged(states(VARIED, **LEAK) * [1, 1, 1, 0.8])
    assert (finding.verdict, finding.position_m) == ("leak", None)
    assert finding.flow_lps == pytest.approx(1.08, rel=0.15)
    assert "mis-scaled" in warnings


def test_a_stuck_meter_is_named(states):
    rows = states(VARIED)
    record = as_csv(head_in_m=rows[:, 0], head_out_m=rows[:, 1], flow_in_lps=rows[:, 2], flow_out_lps=np.full(100, 8))
    finding = balance(PIPE, record)
    assert finding.verdict == "unexplained"
    assert "outlet meter seems to be stuck" in finding.warnings[-1]


def test_meters_that_disagree_otherwise_at_another_flow_are_no_leak(states):
    slow, fast = states(STEADY / 2) * [1, 1, 1, 1.035], states(STEADY) * [1, 1, 1, 0.96]
    for record, reference in ((fast, slow), (slow, fast)):
        finding, warnings = judged(record, reference)
        assert finding.verdict == "no_leak"
        assert "another operating point" in warnings
    assert judged(states(STEADY, **LEAK), states(STEADY / 2))[0].verdict == "leak"


def test_a_reference_at_the_same_flow_still_shows_a_small_leak(states):
    meters = [1, 1, 1, 1.035]
    assert judged(states(STEADY, emitter=0.02) * meters, states(STEADY) * meters)[0].verdict == "leak"


def test_one_meters_wander_is_no_change_of_flow(states):
    rows = np.repeat(states(STEADY), 10, axis=0)
    rows[:100, 3] *= 1 - 0.08 * np.sin(np.linspace(0, np.pi, 100))
    finding, _ = judged(rows)
    assert (finding.verdict, finding.details["operating_points"]) == ("no_leak", 1)


@pytest.mark.parametrize(("order", "event"), [(1, "begins 60%"), (-1, "ends 40%")])
def test_a_leak_in_part_of_the_reference_is_left_out(states, order, event):
    reference = np.vstack([states(STEADY[:60]), states(STEADY[:40], **LEAK)])[::order]
    finding, warnings = judged(states(STEADY, **LEAK), reference)
    assert finding.position_m == pytest.approx(300, abs=25)
    assert event in warnings


def test_swapped_ends_are_named(states):
    rows = states(STEADY) * [1, 1, 1, 1.03]
    assert "swapped" in judged(rows[:, SWAPPED])[1]
    finding, warnings = judged(rows[:, SWAPPED], rows)
    assert finding.verdict == "unexplained"
    assert "swapped between the record and the reference" in warnings
    with pytest.raises(ReadingsError, match="Swap the names"):
        judged(rows[:, SWAPPED] * [1, 1, -1, -1])


def test_an_absolute_gauge_on_a_short_pipe_places_no_leak(states):
    absolute, flows = [10.3, 0, 0, 0], STEADY / 5
    record, reference = states(flows, position=0.5, emitter=0.05) + absolute, states(flows) + absolute
    finding, warnings = judged(record, reference, replace(PIPE, hazen_williams_c=None))
    assert (finding.verdict, finding.position_m) == ("leak", None)
    assert "absolute pressure" in warnings


def damaged(record, factors=1, order=slice(None)):
    table = read_table(record)
    names = ("head_in_m", "flow_in_lps", "head_out_m", "flow_out_lps")
    names = names if len(table.columns) == 4 else ("head_m", "flow_lps")
    return as_csv(time_s=table.seconds, **dict(zip(names, (table.values * factors)[:, order].T, strict=True)))


def test_power_checks_its_two_ends_against_each_other():
    record = pumped_main_record(1500, probes=(0, 2000), noise=0.002)
    for factors, named in (([1, -1, 1, 1], "inlet meter is reversed"), ([1, 1, 1, 3.6], "L/s is taken for m3/h")):
        finding = power(PUMPED_MAIN, damaged(record, factors))
        assert finding.position_m == pytest.approx(1500, abs=15)
        assert named in finding.warnings[0]
    swapped = power(PUMPED_MAIN, damaged(record, order=[2, 3, 0, 1]))
    assert swapped.verdict == "unexplained"
    assert "swapped" in swapped.warnings[-1]


@pytest.mark.parametrize("factors", [[1, 3.6], [1, 1 / 3.6], [0.098, 1]])
def test_power_sees_a_wrong_unit_in_the_wave(factors):
    finding = power(PUMPED_MAIN, damaged(pumped_main_record(1500, noise=0.002), factors))
    assert finding.verdict == "unexplained"
    assert "Check their units" in finding.warnings[0]


def test_power_sets_aside_a_reference_that_would_mislead():
    record = pumped_main_record(800, noise=0.002)
    for reference, named in (
        (pumped_main_record(1200, noise=0.002, seed=1), "less steady"),
        (damaged(pumped_main_record(noise=0.002, seed=1), [1, 0.5]), "another operating point"),
    ):
        finding = power(PUMPED_MAIN, record, reference=reference)
        assert finding.position_m == pytest.approx(800, abs=10)
        assert named in finding.warnings[0]
