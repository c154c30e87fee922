import json

import pytest

from hydraulics_support import LOOP, NETWORKS, US_LOOP, inp, load, wntr_model, wntr_solve
from leakloc import inspect
from leakloc.cli.main import main

MAP = "\n".join(f"{node} {x} {x % 2}" for x, node in enumerate("ABCDER"))
SOUND = LOOP | {"COORDINATES": MAP}
DEEP_VALLEY = inp(SOUND).replace("C 8 4", "C -400 4")
FLAT = SOUND | {"JUNCTIONS": "\n".join(f"{node} 0 2" for node in "ABCDE")}
ISLAND = {"junctions": "X 0 1\nY 0 1", "pipes": "apart X Y 100 80 120"}


def warnings_of(text):
    return "\n".join(inspect(load(text)).warnings)


def test_a_sound_network_gets_no_warning():
    inspection = inspect(load(inp(SOUND, times="DURATION 24")))
    assert inspection.warnings == ()
    assert "Nothing was found" in inspection.to_text()


def test_counts_and_figures_are_metric_whatever_the_file():
    model = wntr_model(NETWORKS["prv-us-units"])
    found = inspect(model)
    assert (found.junctions, found.reservoirs, found.tanks, found.pipes, found.pumps, found.valves) == (
        7,
        1,
        0,
        8,
        0,
        1,
    )
    assert found.pipe_length_m == pytest.approx(sum(pipe.length for _, pipe in model.pipes()))
    head, outflow, _ = wntr_solve(model)
    assert found.demand_lps == pytest.approx(-outflow["R"], rel=1e-4)
    lowest = min(head[name] - junction.elevation for name, junction in model.junctions())
    assert (found.flow_units, found.min_pressure_m) == ("GPM", pytest.approx(lowest, abs=1e-3))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (inp(SOUND).replace("E 20 2", "E 70 2"), "Negative pressure at time zero at 1 junction (E), down to -21"),
        (inp(SOUND, patterns="1 1 1 3", times="DURATION 24"), "Negative pressure 2:00 into"),
        (inp(SOUND, **ISLAND), "Disconnected from every reservoir and tank: 2 junctions (X, Y)"),
        (inp(SOUND, status="spur CLOSED"), "closed links at time zero: 1 junction (E), with 2 L/s"),
        (inp(SOUND, controls="LINK spur CLOSED AT TIME 0"), "closed links at time zero: 1 junction (E)"),
        (inp(SOUND, junctions="X 0 1", reservoirs="S 30", pipes="apart S X 100 80 120"), "2 disconnected parts"),
        (inp(), "has no coordinates"),
        (inp(coordinates="\n".join(f"{node} 0 0" for node in "ABCDER")), "has no coordinates"),
        (inp(coordinates="A 0 0\nB 1 1"), "No coordinates for 4 nodes"),
        (inp(SOUND, patterns="1 0 1"), "No junction has a demand"),
        (inp(SOUND).replace("UNITS LPS", ""), "Heads differ by less than"),
        (inp(US_LOOP).replace("UNITS GPM", "UNITS LPS"), "Diameter unlike any real pipe's in 5 pipes"),
        (inp(SOUND, options="HEADLOSS D-W"), "D-W roughness unlike"),
        (DEEP_VALLEY, "Pressure above 400 m at 1 junction (C)"),
        (inp(FLAT), "elevation 0"),
        (inp({"JUNCTIONS": "A 1 1", "RESERVOIRS": "R 9", "VALVES": "v R A 9 TCV 1"}), "has no pipes"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_each_fault_is_named(text, warning):
    assert warning in warnings_of(text)


def test_pressures_behind_a_closed_pipe_are_not_counted():
    assert inspect(load(inp(SOUND, status="spur CLOSED"))).min_pressure_m > 30


def test_a_network_that_cannot_be_solved_is_described_all_the_same(tmp_path, capsys):
    (tmp_path / "town.inp").write_text(inp(SOUND, **ISLAND))
    assert main(["inspect", str(tmp_path / "town.inp"), "--json"]) == 0
    output = capsys.readouterr()
    report = json.loads(output.out)
    assert (report["junctions"], report["converged"], report["mean_pressure_m"]) == (7, False, None)
    assert "do not converge" in output.err
    assert main(["inspect", str(tmp_path / "town.inp")]) == 0
    assert "do not converge" in capsys.readouterr().out


def test_controls_that_undo_each_other_are_found():
    controls = "LINK left CLOSED IF NODE C ABOVE 40\nLINK left OPEN IF NODE C BELOW 39"
    assert "do not converge" in warnings_of(inp(SOUND, controls=controls, options="UNBALANCED CONTINUE"))


def test_a_broken_file_exits_with_status_2(tmp_path, capsys):
    (tmp_path / "town.inp").write_text(inp(coordinates="Z 1 1"))
    assert main(["inspect", str(tmp_path / "town.inp")]) == 2
    assert "in [COORDINATES]: undefined node Z" in capsys.readouterr().err
