from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import rosen

from leakloc.errors import ReadingsError
from leakloc.pipeline import Pipe, balance, bbo
from pipeline_support import as_csv, epanet_states, record_file

PIPE = Pipe(length_m=1000, diameter_mm=100)
STEADY, VARIED, WIDE = np.full(100, 10.0), np.linspace(7, 13, 100), np.linspace(4, 15, 100)
LEAK = {"position": 0.3, "emitter": 0.15}  # about a tenth of the flow


@pytest.fixture
def states(tmp_path):
    return lambda flows, **settings: epanet_states(PIPE, tmp_path, flows, **settings)


@pytest.mark.parametrize(("law", "roughness"), [("H-W", 120), ("D-W", 0.1)])
def test_epanets_leak_is_found_through_biased_meters(states, law, roughness):
    wall, meters = {"law": law, "roughness": roughness}, {"gain": 1.04, "offset_m": 0.7}
    leaking = states(VARIED, **LEAK, **wall)
    reference = record_file(states(VARIED, **wall), seed=1, **meters)
    finding = balance(PIPE, record_file(leaking, **meters), reference=reference)
    assert finding.position_m == pytest.approx(300, abs=20)
    assert finding.position_interval_m[0] < 300 < finding.position_interval_m[1]
    assert finding.flow_lps == pytest.approx(np.mean(leaking[:, 2] - leaking[:, 3]), rel=0.02)
    assert finding.effective_area_mm2 == pytest.approx(150 / np.sqrt(2 * 9.81), rel=0.02)
    assert finding.details["meter_bias_pct"] == pytest.approx(100 * (1 / 1.04 - 1), abs=0.2)
    assert finding.details["hazen_williams_c" if law == "H-W" else "roughness_mm"] == pytest.approx(roughness, rel=0.1)
    assert finding.details["bbo_cost"] == pytest.approx(finding.details["least_squares_cost"], abs=0.1)


def test_several_flows_do_without_a_reference(states):
    assert balance(PIPE, record_file(states(WIDE, **LEAK), noise=0.0005)).position_m == pytest.approx(300, abs=20)


@pytest.mark.parametrize("rows", [1, 100])
def test_one_flow_cannot_give_both_friction_and_position(states, rows):
    finding = balance(PIPE, record_file(states(STEADY[:rows], **LEAK)))
    assert (finding.verdict, finding.position_m, finding.position_interval_m) == ("leak", None, (0, 1000))
    assert "undetermined" in finding.warnings[0]
    assert "reference" in finding.warnings[0]


def test_a_leak_that_opens_in_the_record_has_the_rows_before_as_reference(states):
    record = record_file(np.vstack([states(STEADY), states(STEADY[:40], **LEAK)]))
    assert balance(replace(PIPE, hazen_williams_c=120), record).position_m == pytest.approx(300, abs=25)


def test_pressures_in_other_units_on_a_slope(states):
    def logged(rows):
        return as_csv(
            P1_bar=(rows[:, 0] - 20) / 10.197,
            P2_bar=(rows[:, 1] - 5) / 10.197,
            Q1=3.6 * rows[:, 2],
            Q2=3.6 * rows[:, 3],
        )

    pipe = replace(PIPE, upstream_elevation_m=20, downstream_elevation_m=5, flow_unit="m3/h", hazen_williams_c=120)
    finding = balance(pipe, logged(states(STEADY, **LEAK)), reference=logged(states(STEADY)))
    assert finding.position_m == pytest.approx(300, abs=5)


def on_a_slope(outflows, rise_m, emitter, seed):
    """Gauge pressures by Hazen and Williams, with C = 120 and a leak at 700 m, on ground that rises evenly."""

    def loss(flow_lps, length_m):
        return 10.667 * length_m * (flow_lps / 1000 / 120) ** 1.852 / 0.1**4.871

    inflows = outflows
    for _ in range(20):
        inflows = outflows + emitter * np.sqrt(60 - loss(inflows, 700) - 0.7 * rise_m)
    outlet = 60 - loss(inflows, 700) - loss(outflows, 300) - rise_m
    rows = np.array([0 * outlet + 60, outlet, inflows, outflows])
    rows *= np.random.default_rng(seed).normal(1, 0.002, rows.shape)
    return as_csv(**dict(zip(("p_in_m", "p_out_m", "flow_in_lps", "flow_out_lps"), rows, strict=True)))


@pytest.mark.parametrize("rise_m", [3, -12])
@pytest.mark.parametrize(
    ("flows", "stated", "widest_m", "asks"),
    [
        (STEADY, (), 1000, True),
        (STEADY, ("hazen_williams_c",), 150, True),
        (STEADY, ("downstream_elevation_m",), 80, False),
        (VARIED, (), 30, False),
    ],
    ids=["nothing-known", "friction-stated", "heights-stated", "shown-by-the-reference"],
)
def test_the_interval_holds_the_leak_on_a_slope_and_unknown_heights_are_asked_for(
    flows, stated, widest_m, asks, rise_m
):
    truth = {"hazen_williams_c": 120, "downstream_elevation_m": rise_m}
    pipe = replace(PIPE, **{key: truth[key] for key in stated})
    finding = balance(pipe, on_a_slope(flows, rise_m, 0.15, 0), reference=on_a_slope(flows, rise_m, 0, 1))
    low, high = finding.position_interval_m
    assert low < 700 < high <= low + widest_m
    assert any("upstream_elevation_m" in warning for warning in finding.warnings) == asks


def test_heads_are_taken_to_include_the_heights_and_the_answer_says_so(states):
    finding = balance(PIPE, record_file(states(STEADY, **LEAK)), reference=record_file(states(STEADY), seed=1))
    assert finding.position_m == pytest.approx(300, abs=30) and "one datum" in finding.warnings[-1]


def test_meters_that_disagree_and_stutter_are_no_leak(states):
    rows = np.repeat(states(STEADY), 30, axis=0)
    for start in (200, 1100, 2500):
        rows[start : start + 15, 3] *= np.linspace(3, 1.1, 15)
    record, reference = (record_file(rows, gain=0.96, seed=seed) for seed in (0, 1))
    finding = balance(PIPE, record, reference=reference)
    assert (finding.verdict, finding.details["operating_points"]) == ("no_leak", 1)
    assert finding.details["smallest_visible_leak_lps"] < 0.1
    assert "meter error" in balance(PIPE, record).warnings[0]


def test_wrong_heads_neither_hide_a_leak_nor_place_it(states):
    finding = balance(PIPE, record_file(states(STEADY, **LEAK), offset_m=9), reference=record_file(states(VARIED)))
    assert (finding.verdict, finding.position_m) == ("leak", None)
    assert "no single place" in finding.warnings[0]


def test_swapped_ends_are_unexplained(states):
    finding = balance(PIPE, record_file(states(STEADY, **LEAK)[:, [1, 0, 3, 2]]))
    assert finding.verdict == "unexplained"


def test_a_missing_column_or_an_absurd_flow_is_named():
    with pytest.raises(ReadingsError, match=r"flow at the outlet.*flow_out_lps"):
        balance(PIPE, as_csv(head_in_m=[50, 50], head_out_m=[40, 40], flow_in_lps=[9, 9]))
    with pytest.raises(ReadingsError, match="flow's unit"):
        balance(PIPE, record_file(np.array([[50, 40, 600, 600]] * 3)))


def test_bbo_finds_the_bottom_of_a_curved_valley_and_never_loses_its_best():
    found = bbo.minimise(lambda islands: rosen(islands.T), np.full(2, -2.0), np.full(2, 2.0), generations=600)
    assert found.best == pytest.approx([1, 1], abs=0.1)
    assert (np.diff(found.history) <= 0).all()
