"""The simulator of imperfect networks, against WNTR and the water balance."""

from dataclasses import replace

import numpy as np
import pytest

from hydraulics_support import LOOP, NETWORKS, every_sensor, inp, load, wntr_leak, wntr_model
from leakloc.evaluation.simulator import NO_ERRORS, NO_VARIATION, Closure, ModelErrors, SimulatedLeak, Simulator
from leakloc.inference.model.site import SHUT_RESISTANCE

MONDAY = "2025-03-10"
PUMPED = inp(
    junctions="F 5 0",
    reservoirs="W 15",
    tanks="T 48 3 0.5 6 6 0",
    pipes="rising F C 300 100 120\nriser B T 150 80 120",
    pumps="pump W F HEAD lift",
    curves="lift 8 50",
    patterns="day 0.4 0.5 1.9 1.2 1.8 0.9",
    options="PATTERN day",
    times="PATTERN TIMESTEP 4:00",
    controls="LINK pump OPEN IF NODE T BELOW 2\nLINK pump CLOSED IF NODE T ABOVE 4\n"
    "LINK top CLOSED AT CLOCKTIME 8 PM\nLINK top OPEN AT CLOCKTIME 10 PM",
)


def simulator_of(content=NETWORKS["hazen-williams"], errors=NO_ERRORS, variation=None, **options):
    """With a sensor on every junction and link, and a function from a tag to its column."""
    network = load(content)
    sensors = [replace(sensor, sigma=0.05) for sensor in every_sensor(network)]
    simulator = Simulator(network, sensors, errors, replace(NO_VARIATION, **variation or {}), **options)
    return simulator, [sensor.tag for sensor in sensors].index


def test_a_snapshot_matches_wntr():
    simulator, _ = simulator_of()
    values, flow_lps = simulator.snapshot(SimulatedLeak("bottom", 0.37, emitter=0.08))
    heads, outflows, _ = wntr_leak(inp(), "bottom", 0.37, 0.08)
    assert values[:4] == pytest.approx(heads[list("ABCD")].to_numpy() - (10, 14, 8, 12), abs=1e-3)
    assert flow_lps == pytest.approx(outflows["leak"], rel=1e-3)
    assert np.isnan(simulator.snapshot(SimulatedLeak("spur", 0.9, 60.0)).values).all()


def test_a_series_with_a_tank_and_controls_matches_wntr(tmp_path):
    import wntr

    model = wntr_model(PUMPED)
    model.options.time.duration, model.options.hydraulic.accuracy = 2 * 86400 - 900, 1e-5
    model.options.time.hydraulic_timestep = model.options.time.report_timestep = 900
    model.get_node("D").emitter_coefficient = 0.2 / 1000
    expected = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    simulator, column = simulator_of(PUMPED)
    values = simulator.series(MONDAY, 2, [SimulatedLeak("spur", 0.0, emitter=0.2)]).readings.values
    assert 0.05 < np.mean(values[:, column("q-pump")] == 0) < 0.95
    assert values[:, :5] == pytest.approx(expected.node["pressure"][list("ABCDE")].to_numpy(), abs=0.01)


def test_a_series_follows_the_wall_clock_whenever_it_starts():
    simulator, column = simulator_of(PUMPED)
    readings = simulator.series("2025-03-12T17:30", 0.5, step_s=1800).readings
    hour, values = (readings.times - readings.times.astype("M8[D]")) / np.timedelta64(1, "h"), readings.values
    assert ((np.abs(values[:, column("q-top")]) < 1e-3) == ((hour >= 20) & (hour < 22))).all()
    assert values[:, column("q-spur")] == pytest.approx(2 * np.array([0.4, 0.5, 0, 0, 1.8, 0.9])[hour.astype(int) // 4])


def rule(name, condition, status):
    return f"RULE {name}\nIF SYSTEM {condition}\nTHEN PIPE top STATUS IS {status}\n"


TIMED = {
    "timers": inp(controls="LINK top OPEN AT TIME 35\nLINK top CLOSED AT TIME 5\nLINK top CLOSED AT TIME 40:10"),
    "clock-times": inp(controls="LINK top CLOSED AT CLOCKTIME 3 AM\nLINK top OPEN AT CLOCKTIME 2 PM"),
    "rules": inp(rules=rule("shut", "TIME = 5", "CLOSED") + rule("open", "TIME >= 35", "OPEN")),
    "tank": PUMPED,
}


@pytest.mark.parametrize("text", TIMED.values(), ids=TIMED)
def test_a_series_that_starts_late_joins_epanets_own_run(text, tmp_path):
    import wntr

    model = wntr_model(text)
    model.options.time.duration, model.options.hydraulic.accuracy = 54 * 3600, 1e-5
    model.options.time.hydraulic_timestep = model.options.time.report_timestep = 900
    expected = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run")).node["pressure"][list("ABCDE")]
    values = simulator_of(text)[0].series("2025-03-11T06:15", 1).readings.values
    assert values[:, :5] == pytest.approx(expected.loc[30.25 * 3600 :].to_numpy(), abs=0.01)


@pytest.mark.parametrize("pattern_start", [0, 24])
def test_supplies_keep_in_step_with_demands_into_the_second_week(pattern_start):
    times = f"PATTERN TIMESTEP 24\nPATTERN START {pattern_start}"
    text = inp(LOOP | {"RESERVOIRS": "R 60 both"}, patterns="both 1 1.2", options="PATTERN both", times=times)
    simulator, column = simulator_of(text)
    values = simulator.series(MONDAY, 10, step_s=86400).readings.values
    assert ((values[:, column("A")] > 50) == (values[:, column("q-main")] > 15)).all()


@pytest.mark.parametrize("name", ["hazen-williams", "us-units", "own-emitters"])
@pytest.mark.parametrize("background_lps", [0, 0.5])
def test_a_steady_series_equals_a_snapshot_of_the_same_wrong_network(name, background_lps):
    errors = ModelErrors(meter_gain=0.02)
    simulator, _ = simulator_of(NETWORKS[name], errors, throttled={"left": 3}, background_lps=background_lps)
    leak = SimulatedLeak("right", 1.0, emitter=0.1)
    series, snapshot = simulator.series(MONDAY, 0.1, [leak]), simulator.snapshot(leak)
    assert series.readings.values[-1, :6] == pytest.approx(snapshot.values[:6], abs=2e-3)
    assert series.leak_lps[-1, 0] == pytest.approx(snapshot.flow_lps, rel=1e-3)
    assert np.abs(snapshot.values - simulator_of(NETWORKS[name])[0].snapshot(leak).values).max() > 0.1


def test_leaks_start_grow_and_stop_and_the_inflow_carries_them():
    simulator, column = simulator_of()
    leaks = [
        SimulatedLeak("top", 0.3, 0.2, start_day=1, growth_days=2),
        SimulatedLeak("main", 0.1, 0.3, start_day=2, end_day=3),
    ]
    readings, lost = simulator.series(MONDAY, 4, leaks, step_s=43200)
    assert lost[:, 0] == pytest.approx(0.2 * np.array([0, 0, 0, 1 / 16, 1 / 4, 9 / 16, 1, 1]), rel=0.01)
    assert lost[:, 1] == pytest.approx(0.3 * np.array([0, 0, 0, 0, 1, 1, 0, 0]), rel=0.01)
    assert readings.values[:, column("q-main")] == pytest.approx(14 + lost.sum(axis=1), abs=1e-3)


def test_background_leakage_follows_the_pressure():
    simulator, column = simulator_of(NETWORKS["hazen-williams"], background_lps=0.2, background_exponent=1.5)
    usual = simulator.snapshot().values
    simulator.variation = replace(NO_VARIATION, levels=(0.0, 0.0))
    night = simulator.snapshot().values
    assert usual[column("q-main")] - 14 == pytest.approx(0.2, rel=0.02)
    assert night[column("q-main")] == pytest.approx(0.2 * (night[:4].mean() / usual[:4].mean()) ** 1.5, rel=0.03)


def test_pipes_are_shut_for_good_or_for_a_time():
    simulator, column = simulator_of(throttled={"right": SHUT_RESISTANCE})
    assert abs(simulator.snapshot().values[column("q-right")]) < 1e-3
    readings, _ = simulator_of()[0].series(MONDAY, 3, closures=[Closure("right", 1, 2)], step_s=86400)
    assert (np.abs(readings.values[:, column("q-right")]) < 1e-3).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("kind", "size", "tag", "spread", "lasts"),
    [
        ("junction", 0.1, "q-spur", 0.2, False),
        ("sensor", 2.0, "q-spur", 0.1, False),
        ("area", 0.1, "q-spur", 0.2, True),
        ("day", 0.05, "q-main", 0.7, True),
    ],
)
def test_each_variation_has_its_stated_spread_and_time_scale(kind, size, tag, spread, lasts):
    simulator, column = simulator_of(variation={kind: size})
    flows = simulator.series(MONDAY, 60, step_s=3600).readings.values[:, column(tag)]
    assert flows.std() == pytest.approx(spread, rel=0.2)
    assert (np.corrcoef(flows[1:], flows[:-1])[0, 1] > 0.5) == lasts


def test_a_seed_gives_one_network_and_one_series():
    first, again, other = (
        simulator_of(errors=ModelErrors(), variation={"junction": 0.1}, seed=seed)[0]
        .series(MONDAY, 0.1)
        .readings.values
        for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()
