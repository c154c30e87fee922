"""Patterns that close their day with one more multiplier, and an emitter exponent that no emitter uses."""

from dataclasses import replace

import numpy as np
import pytest

import leakloc
from hydraulics_support import BEYOND_WNTR, LOOP, every_sensor, heads, inp, load, prepare, wntr_model
from leakloc.evaluation.simulator import NO_ERRORS, NO_VARIATION, Simulator
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.loading import open_prepared
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.inp import units
from leakloc.hydraulics.inp.correcting import Corrections, corrected_inp
from leakloc.hydraulics.inp.file import PreparedInp
from leakloc.hydraulics.inp.syntax import parse
from leakloc.hydraulics.network import DAY_S

TIMED_SUPPLY = LOOP | {"RESERVOIRS": "R 60 supply"}


def with_patterns(steps, closing=None, times="DURATION 24:00"):
    """Demands and a supply that rise from 1 through `steps` steps, and then perhaps have one more multiplier."""
    lines = [f"day {1 + step / steps / 2:.4f}\nsupply {1 + step / steps / 10:.4f}" for step in range(steps)]
    lines += [] if closing is None else [f"day {closing} ;24:00\nsupply {closing}"]
    return inp(TIMED_SUPPLY, patterns="\n".join(lines), options="PATTERN day", times=times)


def wntr_pressures(content, days, folder):
    """(hours, junctions)."""
    import wntr

    model = wntr_model(content)
    model.options.time.duration, model.options.hydraulic.accuracy = days * DAY_S - 3600, 1e-5
    return wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["pressure"][list("ABCDE")].to_numpy()


@pytest.mark.parametrize(
    ("steps", "closing", "times"),
    [
        (24, 1, "DURATION 24:00"),
        (24, 1, "DURATION 3 DAYS\nPATTERN START 6:00"),
        (24, 1.02, "DURATION 24:00"),
        (168, 1, "DURATION 168"),
        (96, 1, "PATTERN TIMESTEP 0:15"),
        (12, 1, "PATTERN TIMESTEP 2:00\nSTART CLOCKTIME 6 AM"),
    ],
)
def test_a_closed_pattern_keeps_its_hours_in_a_series_and_in_the_calibrated_file(steps, closing, times, tmp_path):
    text = with_patterns(steps, closing, times)
    network, expected = load(text), wntr_pressures(with_patterns(steps, None, times), 9, tmp_path)
    assert "(day, supply)" in network.notes[0] and prepare(network.text).text == network.text

    start = np.datetime64("2025-03-10") + np.timedelta64(network.start_clock_s, "s")
    series = Simulator(network, every_sensor(network), NO_ERRORS, NO_VARIATION).series(start, 9, step_s=3600)
    assert series.readings.values[:, :5] == pytest.approx(expected, abs=0.01)

    corrections = Corrections(daily_factors=(np.ones(96),), daily_factor_of={"B": 0, "C": 0})
    written, changes = corrected_inp(text.encode(), network, corrections)
    assert wntr_pressures(written, 9, tmp_path) == pytest.approx(expected, abs=0.01)
    assert b";24:00" in written and ("pattern supply", "last multiplier", str(closing), "(removed)") in changes


def test_a_closing_multiplier_is_taken_from_the_end_of_its_line():
    text = inp(patterns="day 1 2 3 1  ;all day", times="PATTERN TIMESTEP 8")
    assert load(text).patterns[1].tolist() == [1, 2, 3]
    assert corrected_inp(text.encode(), load(text), Corrections())[0].decode() == text.replace("3 1  ;", "3  ;")


@pytest.mark.parametrize(
    ("steps", "closing", "times"),
    [
        (24, 1.02, "DURATION 72"),  # a tide
        (23, 1, "DURATION 24"),
        (24, 1, "PATTERN TIMESTEP 0:30"),
        (6, 1, "PATTERN TIMESTEP 24:00"),
        (0, 1, ""),
    ],
)
def test_other_patterns_stay_whole(steps, closing, times):
    network = load(with_patterns(steps, closing, times))
    assert len(network.patterns[1]) == steps + 1 and not network.notes


@pytest.mark.parametrize(
    "written", ["2", "0.25", "1:30", "0:07:30", "90 sec", "20 MINUTES", "2 Hours", "1.5 DAYS", "12 am", "6:30 PM"]
)
def test_times_are_read_as_epanet_reads_them(written):
    text = inp(times=f"PATTERN START 5\nPattern Start {written}\nPATTERN TIMESTEP 3")
    assert units.time_s(parse("", text.encode())[0], "PATT", "STAR") == en.Project(text).seconds(en.PATTERN_START)


@pytest.mark.parametrize("emitters", ["", "B 0"])
def test_leaks_follow_the_root_of_the_pressure_whatever_exponent_a_file_without_emitters_has(emitters):
    network = load(inp(options="EMITTER EXPONENT 1.18", emitters=emitters))
    leaking = replace(network, emitters=0.2 * (np.array(network.node_ids) == "E"))
    for solver in (Solver(network), LeakSolver(network)):
        solver.adopt(leaking)
        assert solver.solve()
        assert solver.solution().head_m == pytest.approx(list(heads(inp(emitters="E 0.2")).values()), abs=1e-3)
    assert "1.18" in network.notes[0]


@pytest.mark.parametrize("options", ["", "SPECIFIC GRAVITY 1.2\nBACKFLOW ALLOWED YES"], ids=["2.2", "2.3"])
def test_the_calibrated_file_gives_added_leaks_their_exponent(options):
    text = inp(options=f"{options}\nEmitter Exponent 1.18")
    assert corrected_inp(text.encode(), load(text), Corrections()) == (text.encode(), [])
    written, changes = corrected_inp(text.encode(), load(text), Corrections(more_emitter={"E": 0.2}))
    solver = Solver(load(written))
    assert solver.solve()
    assert solver.solution().outflow_lps[4] == pytest.approx(2 + 0.2 * solver.pressure_m(4) ** 0.5, rel=1e-3)
    assert changes[0] == ("options", "emitter exponent", "1.18", "0.5")


def as_earlier_releases_read(text):
    return open_prepared(PreparedInp("town.inp", text, ()))


def test_both_solvers_give_an_earlier_models_old_leaks_the_same_flow():
    network = as_earlier_releases_read(BEYOND_WNTR["other-exponent-unused"])
    for solver in (Solver(network), LeakSolver(network)):
        solver.adopt(replace(network, emitters=0.02 * (np.array(network.node_ids) == "E")))
        assert solver.solve()
        assert solver.solution().outflow_lps[4] == pytest.approx(2 + 0.02 * solver.pressure_m(4) ** 1.1, rel=1e-4)


def test_a_stored_model_keeps_the_network_that_it_learned_on(tmp_path):
    network = as_earlier_releases_read(with_patterns(24, 1).replace("UNITS LPS", "UNITS LPS\nEMITTER EXPONENT 1.18"))
    leakloc.train(network, sensors=every_sensor(network)[:6], leak_lps=(0.5, 2)).save(tmp_path / "town")
    opened = leakloc.load(tmp_path / "town").network
    assert (len(opened.patterns[1]), opened.emitter_exponent) == (25, pytest.approx(1.18))
