"""What a solver can be given beyond its file, against files that say the same."""

from dataclasses import replace

import numpy as np
import pytest

import leakloc
from hydraulics_support import ALL_NETWORKS, LOOP, US_LOOP, every_sensor, inp, load, with_valve, wntr_model, wntr_solve
from leakloc.hydraulics.epanet.diagnosis import diagnose
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.hydraulics.sensitivity import Jacobian

M_PER_PSI, LPS_PER_GPM, M_PER_KPA = 0.3048 / 0.4333, 3.785411784 / 60, 0.3048 / 0.4333 / 6.895
US_PUMP = {"junctions": "F 15 0", "reservoirs": "W 50", "pipes": "rising F C 900 4 120", "curves": "lift 95 150"}

# The file, the words before its setting, the setting, and the m, L/s or speed in one unit of it.
REGULATED = {
    "prv": (ALL_NETWORKS["prv"], "PRV", 45, 1.0),
    "psv": (ALL_NETWORKS["psv"], "PSV", 46.3, 1.0),
    "fcv": (ALL_NETWORKS["fcv"], "FCV", 3, 1.0),
    "prv-us-units": (ALL_NETWORKS["prv-us-units"], "PRV", 73, M_PER_PSI),
    "psv-us-units": (with_valve("PSV 78.4", US_LOOP), "PSV", 78.4, M_PER_PSI),
    "fcv-us-units": (with_valve("FCV 40", US_LOOP), "FCV", 40, LPS_PER_GPM),
    "prv-kilopascals": (ALL_NETWORKS["kilopascals"], "PRV", 440, M_PER_KPA),
    "prv-heavy-fluid": (with_valve("PRV 54", options="SPECIFIC GRAVITY 1.2"), "PRV", 54, 1 / 1.2),
    "pump-three-points": (ALL_NETWORKS["pump-three-points"], "SPEED", 0.95, 1.0),
    "pump-many-points": (ALL_NETWORKS["pump-many-points"].replace("D lift", "D lift SPEED 0.9"), "SPEED", 0.9, 1.0),
    "pump-constant-power": (ALL_NETWORKS["pump-constant-power"].replace("ER 2", "ER 2 SPEED 0.9"), "SPEED", 0.9, 1.0),
    "pump-us-units": (inp(US_LOOP, pumps="pump W F HEAD lift SPEED 0.97", **US_PUMP), "SPEED", 0.97, 1.0),
}


def solver_of(text, kind=Solver):
    network = load(text)
    return kind(network, every_sensor(network))


def readings(text):
    return solver_of(text).simulate(State())


@pytest.mark.parametrize("name", REGULATED)
def test_an_adjustment_is_a_change_of_the_setting_in_the_file(name):
    text, words, setting, unit = REGULATED[name]
    solver, change = solver_of(text), -0.02 * setting
    adjusted = solver.simulate(State(adjustments=np.array([change * unit])))
    assert adjusted == pytest.approx(
        readings(text.replace(f"{words} {setting}", f"{words} {setting + change}")), abs=1e-3
    )
    assert np.abs(adjusted - readings(text)).max() > 0.02
    assert solver.simulate(State()) == pytest.approx(readings(text), abs=1e-4)


@pytest.mark.parametrize("name", REGULATED)
def test_setting_losses_give_the_slope_by_the_setting(name):
    text, _, setting, unit = REGULATED[name]
    solver, step = solver_of(text), 2e-4 * setting * unit
    assert solver.solve()
    jacobian = Jacobian(solver.network, solver.solution())
    slope = jacobian.setting_losses() @ jacobian.sensitivity(solver.gauges).to_link[solver.network.regulators]
    up, down = (solver.simulate(State(adjustments=np.array([change]))) for change in (step, -step))
    assert slope == pytest.approx((up - down) / (2 * step), rel=0.01, abs=0.003)
    assert np.abs(slope).max() > 0.1


@pytest.mark.parametrize("text", [with_valve("PRV 90"), with_valve("FCV 90"), ALL_NETWORKS["pump-off"]], ids=range(3))
def test_a_setting_that_is_not_in_force_has_no_slope(text):
    solver = solver_of(text)
    assert solver.solve()
    assert Jacobian(solver.network, solver.solution()).setting_losses().tolist() == [0]


@pytest.mark.parametrize("kind", [Solver, LeakSolver])
@pytest.mark.parametrize(
    ("base", "cross", "emitter"),
    [(LOOP, "600 80 120 25", 1.0), (US_LOOP, "600 3 120 25", M_PER_PSI**0.5 / LPS_PER_GPM)],
)
def test_adopted_resistances_and_emitters_are_those_of_an_edited_file(kind, base, cross, emitter):
    text = inp(base, pipes=f"cross A D {cross} Open")
    solver, main = solver_of(text, kind), base["PIPES"].split()[3]
    network, longer = solver.network, cross.replace("600", "1800").replace(" 25", " 75")
    resistance, emitters = np.array([0.5, 1, 1, 1, 1, 1, 3]), np.array([0, 0.2, 0, 0, 0, 0])
    solver.adopt(replace(network, resistance=resistance, emitters=emitters))
    edited = inp(base, pipes=f"cross A D {longer} Open", emitters=f"B {0.2 * emitter}")
    edited = edited.replace(f"R A {main}", f"R A {int(main) / 2}")
    assert solver.simulate(State()) == pytest.approx(readings(edited), abs=1e-3)
    solver.adopt(network)
    assert solver.simulate(State()) == pytest.approx(readings(text), abs=1e-3)


STARVED = {
    "plain": ALL_NETWORKS["pressure-driven"],
    "emitters": inp(options="DEMAND MODEL PDA\nREQUIRED PRESSURE 42", emitters="D 0.3\nE 0.1"),
    "us-units": inp(US_LOOP, options="DEMAND MODEL PDA\nREQUIRED PRESSURE 70\nPRESSURE EXPONENT 0.8", emitters="E 2"),
    "heavy-fluid": inp(options="DEMAND MODEL PDA\nREQUIRED PRESSURE 50\nSPECIFIC GRAVITY 1.2"),
}


@pytest.mark.parametrize("name", STARVED)
@pytest.mark.parametrize("flow_lps", [0.1, 4.5])
def test_an_outflow_is_not_starved_but_the_demand_beside_it_is(name, flow_lps):
    solver = solver_of(STARVED[name])
    network, sound, end = solver.network, solver.simulate(State()), solver.network.node_index["E"]
    solver.set_outflow(end, flow_lps)
    values = solver.simulate(State())
    (minimum, required, exponent), pressure = network.pressure_driven, values[end]
    own = network.base_demand_lps[0, end] * ((pressure - minimum) / (required - minimum)) ** exponent
    assert minimum < pressure < required
    assert solver.pressure_m(end) == pytest.approx(pressure)
    assert values[-1] == pytest.approx(flow_lps + own + network.emitters[end] * pressure**0.5, abs=1e-3)  # in the spur
    solver.set_outflow(None)
    assert solver.simulate(State()) == pytest.approx(sound, abs=1e-4)


def test_an_outflow_that_cannot_be_delivered_leaves_no_pressure():
    solver = solver_of(STARVED["emitters"])
    solver.set_outflow(4, 30.0)
    assert solver.solve()
    assert solver.pressure_m(4) <= 0


class TestTankWithOneLevel:
    """EPANET takes it as both full and empty, so it neither fills nor drains. So does the modeller's own run."""

    @staticmethod
    def text(bottom_m):
        return inp(tanks=f"T {bottom_m} 5 5 5 10 0", pipes="riser B T 150 80 120")

    @pytest.mark.parametrize("bottom_m", [40, 60])
    def test_is_solved_as_wntr_solves_it(self, bottom_m):
        solver = solver_of(self.text(bottom_m))
        assert solver.solve()
        head, _, flow = wntr_solve(wntr_model(self.text(bottom_m)))
        assert solver.solution().head_m == pytest.approx(head[list(solver.network.node_ids)].to_numpy(), abs=1e-3)
        assert solver.read()[-1] == pytest.approx(flow["riser"], abs=1e-3)

    @pytest.mark.filterwarnings("error::RuntimeWarning")
    @pytest.mark.parametrize("exact", [False, True])
    @pytest.mark.parametrize("gauged", [False, True])
    def test_can_be_trained_on(self, exact, gauged):
        network = load(self.text(40))
        model = leakloc.train(network, sensors=list("ABCDE" + "T" * gauged), exact=exact, leak_lps=(0.5, 3))
        solver = LeakSolver(network, model.sensors)
        sound = solver.simulate(State())
        solver.place(network.link_index["spur"], 0.7)
        assert solver.solve_flow(2.0)
        (result,) = model.locate(solver.read(), reference=np.tile(sound, (8, 1)))
        assert (result.verdict, result.pipe) == ("leak", "spur")

    def test_as_the_only_source_is_refused_and_inspection_names_it(self, tmp_path):
        (path := tmp_path / "town.inp").write_text(inp(LOOP | {"RESERVOIRS": ""}, tanks="R 55 5 5 5 10 0"))
        with pytest.raises(leakloc.NetworkError, match="leakloc inspect"):
            leakloc.train(path)
        network = load(path.read_text())
        assert any("levels are equal in 1 tank (R)" in warning for warning in diagnose(network, None))
