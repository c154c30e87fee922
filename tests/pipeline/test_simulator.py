import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import newton

from leakloc.errors import InputError
from leakloc.pipeline import Pipe, Scenario, simulate
from pipeline_support import COPPER, PLASTIC, area_for_echo, closure_trace

G = 9.80665
TRIP_S = 2 * 37.24 / 1305
IDEAL = {"closure_time_s": 1e-4, "friction_factor": 0.0, "unsteady_friction": 0.0}


def head_at(run, trips):
    return np.interp(np.multiply(trips, TRIP_S), run.time_s[0], run.head_m[0])


def test_the_rise_is_joukowskys_and_the_period_four_lengths_over_the_speed():
    run = simulate(COPPER, Scenario(head_m=50, velocity_m_s=0.2, **IDEAL), 10.5 * TRIP_S)
    rise = 1305 * 0.2 / G
    assert head_at(run, [0.5, 1.5, 8.5]) == pytest.approx([50 + rise, 50 - rise, 50 + rise])
    upward = run.time_s[0, 1:][(run.head_m[0, :-1] < 51) & (run.head_m[0, 1:] >= 51)]
    assert np.diff(upward) == pytest.approx([4 * 37.24 / 1305] * 5)
    assert not run.cavitates[0]


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(share=st.floats(0.1, 0.9), area_mm2=st.floats(0.1, 10))
def test_a_leak_reflects_as_linear_theory_says(share, area_mm2):
    leak = {"leak_position_m": share * 37.24, "leak_area_mm2": area_mm2}
    run = simulate(COPPER, Scenario(head_m=50, velocity_m_s=1e-3, **leak, **IDEAL), TRIP_S, reaches=200)
    pipe_impedance = 1305 / (G * COPPER.area_m2)
    leak_impedance = 2 * 50 / (area_mm2 * 1e-6 * np.sqrt(2 * G * 50))
    reflection = -pipe_impedance / (pipe_impedance + 2 * leak_impedance)
    before, after = (head_at(run, [1 - share - 0.01, 1 - share + 0.03]) - 50) / (1305e-3 / G)
    assert before == pytest.approx(1)
    assert (after - before) / 2 == pytest.approx(reflection, rel=0.01)


@pytest.mark.parametrize("ends", [{}, {"fixed_draw": True, "pump_droop_m": 10.0}])
def test_steady_flow_stays_steady_and_obeys_darcy_and_torricelli(ends):
    leak = {"leak_position_m": 19.165, "leak_area_mm2": 20.0}
    scenario = Scenario(head_m=30, velocity_m_s=1, friction_factor=0.02, creep=[(0.2, 0.05)], **leak, **ends)
    run = simulate(PLASTIC, scenario, 1, probe_m=0)
    half_loss = 0.02 * 19.165 / 0.05 / (2 * G)
    inflow = 1 + 20e-6 * np.sqrt(2 * G * (30 + half_loss)) / PLASTIC.area_m2
    assert run.flow_lps[0] == pytest.approx(1000 * inflow * PLASTIC.area_m2)
    assert run.head_m[0] == pytest.approx(30 + half_loss * (1 + inflow**2))


@pytest.mark.parametrize(("shear", "compliance"), [(1.0, 0.0), (0.0, 0.2)])
def test_friction_and_creep_damp_as_the_frequency_domain_says(shear, compliance):
    viscous_s, retardation_s = 0.02214**2 / (4 * 1.004e-6), 0.1
    reynolds = 0.3 * 0.02214 / 1.004e-6
    decay = reynolds ** np.log10(15.29 / reynolds**0.0567) / 12.86

    def resonance(s):
        wall = 1 + 2 * shear / np.sqrt(s * viscous_s + decay)
        return s * np.sqrt(wall * (1 + compliance / (1 + s * retardation_s))) * TRIP_S - np.pi * 1j

    pole = newton(resonance, np.pi * 1j / TRIP_S)
    losses = {"unsteady_friction": shear, "creep": [(compliance, retardation_s)]}
    run = simulate(COPPER, Scenario(head_m=100, velocity_m_s=0.3, **IDEAL | losses), 1.5)

    def fundamental(start_s):
        time = start_s + np.linspace(0, 8 * np.pi / pole.imag, 2000)
        surge = np.interp(time, run.time_s[0], run.head_m[0]) - 100
        return np.sum(np.hanning(2000) * surge * np.exp(-1j * pole.imag * time))

    change = np.log(fundamental(0.9) / fundamental(0.3)) / 0.6
    assert change.real == pytest.approx(pole.real, rel=0.05)
    assert abs(change.imag) < 0.001 * pole.imag


def test_it_agrees_with_an_independent_solver():
    area = area_for_echo(PLASTIC, 0.3)
    time, head = closure_trace(PLASTIC, [(45, area)], creep=0.1, noise=0, closure="late")
    trip = 2 * 38.33 / 540
    scenario = Scenario(
        head_m=25, velocity_m_s=10 * G / 540, closure_time_s=0.08 * trip, closure_shape=(2, 1),
        leak_position_m=38.33 * 45 / 120, leak_area_mm2=area, friction_factor=0.025, unsteady_friction=0,
        brunone_coefficient=0.02, creep=[(0.1, 0.4 * trip)],
    )  # fmt: skip
    run = simulate(PLASTIC, scenario, 2.7 * trip, reaches=120)
    assert np.std(np.interp(time - trip, run.time_s[0], run.head_m[0]) - head) < 0.003 * 10  # of the rise


def test_the_first_peak_of_the_adelaide_rig():
    """Bergant and Simpson's closure (1.4 m/s, a 22 m tank), as digitised by RTHYM-MOC, peaks at 2102 kPa."""
    rig = Pipe(length_m=37.23, diameter_mm=22.1, wave_speed_m_s=1319)
    test = {"velocity_m_s": 1.4, "closure_time_s": 0.009}
    loss = simulate(rig, Scenario(head_m=22, **test), 0.001, probe_m=0).head_m[0, 0] - 22
    run = simulate(rig, Scenario(head_m=22 - loss, **test), 0.1)
    assert run.head_m.max() * 9.80665 == pytest.approx(2102, rel=0.02)
    assert run.cavitates[0]


def test_a_batch_equals_its_members():
    speeds, places = np.array([1250.0, 1350.0]), np.array([5.0, 30.3])
    common = {"head_m": 30, "velocity_m_s": 0.1, "closure_time_s": 0.005, "leak_area_mm2": 3.0}
    batch = simulate(COPPER, Scenario(wave_speed_m_s=speeds, leak_position_m=places, **common), 0.1)
    for k in range(2):
        (alone,) = simulate(COPPER, Scenario(wave_speed_m_s=speeds[k], leak_position_m=places[k], **common), 0.1).head_m
        assert batch.head_m[k, : len(alone)] == pytest.approx(alone)


def test_the_wall_gives_the_measured_speed_of_a_copper_pipe():
    pipe = Pipe(length_m=37.23, diameter_mm=22.1, wall_thickness_mm=1.63, youngs_modulus_gpa=117, poisson_ratio=0.34)
    assert pipe.nominal_speed_m_s == pytest.approx(1319, rel=0.01)


@pytest.mark.parametrize("wrong", [{"head_m": -1}, {"leak_position_m": 99}, {"velocity_m_s": np.nan}])
def test_an_impossible_scenario_is_refused(wrong):
    with pytest.raises(InputError):
        simulate(COPPER, Scenario(**{"head_m": 20, "velocity_m_s": 0.1} | wrong), 0.1)
