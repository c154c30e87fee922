"""Each feature of EPANET 2.3 against its equal in EPANET 2.2, or against its formula."""

import pytest

from hydraulics_support import LOOP, US_LOOP, heads, inp, load, prepare, with_valve
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet.solver import Solver

MARK = "BACKFLOW ALLOWED YES"


def converted(text, note):
    prepared = prepare(text)
    assert any(note in line for line in prepared.notes), prepared.notes
    assert prepare(prepared.text).text == prepared.text
    return prepared.text


def test_what_every_file_of_epanet_23_holds_changes_nothing():
    text = inp(leakage=";;Pipe Area Expansion\ntop 0 0", curves="c 1 2 GENERIC", options=f"PRESSURE METERS\n{MARK}")
    assert converted(text, "change nothing") == prepare(inp(curves="c 1 2")).text


@pytest.mark.parametrize("option", ["BACKFLOW ALLOWED NO", "Emitter Backflow No"])
def test_forbidden_backflow_is_noted(option):
    assert converted(inp(options=option), "negative pressure") == prepare(inp()).text


def test_cubic_metres_a_second_are_converted_wherever_a_flow_stands():
    def network(units, flow):
        return inp(
            {"JUNCTIONS": f"A 10 {flow}\nB 10\nC 10", "RESERVOIRS": "R 60", "TANKS": "T 9 1 0 5 3 0 volume"},
            pumps="pump R A SPEED 1 HEAD lift",
            valves=f"limit A B 100 FCV {flow}\nloss B C 100 GPV drop\nthrottle A C 100 TCV 7",
            demands=f"B {flow}",
            emitters=f"C {flow}",
            status=f"limit {flow}\nthrottle 7",
            curves=f"lift {flow} 40\ndrop {flow} 2\nvolume 5 30",
            controls=f"LINK limit {flow} IF NODE T BELOW 2\nLINK limit OPEN AT TIME 2",
            rules=(
                f"RULE r\nIF SYSTEM DEMAND > {flow}\nAND NODE A DEMAND > {flow}\nOR LINK pump FLOW > {flow}\n"
                f"AND VALVE limit SETTING > {flow}\nAND TANK T LEVEL > 3\nTHEN VALVE limit SETTING IS {flow}\n"
                "AND PUMP pump SETTING IS 0.8"
            ),
            options=f"UNITS {units}\nFLOWCHANGE {flow}",
        )

    assert converted(network("CMS", 0.0035), "CMS to LPS") == prepare(network("LPS", 3.5)).text


@pytest.mark.parametrize(
    ("base", "units", "setting", "pressure_head_m"),
    [
        (LOOP, "BAR", 4.4, 44.89),
        (LOOP, "KPA", 440, 44.89),
        (LOOP, "PSI", 64, 45.02),
        (LOOP, "FEET", 147, 44.81),
        (US_LOOP, "METERS", 52, 52.0),
        (US_LOOP, "KPA", 510, 52.03),
    ],
    ids=lambda value: value["OPTIONS"] if isinstance(value, dict) else None,
)
def test_a_valve_holds_its_setting_in_any_pressure_unit(base, units, setting, pressure_head_m):
    text = converted(with_valve(f"PRV {setting}", base, options=f"PRESSURE {units}\n{MARK}"), units)
    network = load(text)
    assert heads(text)["G"] - network.elevation_m[network.node_index["G"]] == pytest.approx(pressure_head_m, abs=0.01)


def test_pressures_are_converted_wherever_they_stand_and_levels_are_not():
    def network(units, pressure):
        return with_valve(
            f"PSV {pressure}",
            tanks="T 45 5 1 8 10 0",
            emitters="E 0.1",
            status=f"valve {pressure}",
            controls=f"LINK valve {pressure} IF NODE A BELOW {pressure}\nLINK top OPEN IF NODE T BELOW 2",
            rules=(
                f"RULE r\nIF NODE A PRESSURE > {pressure}\nAND NODE A HEAD > 3\nTHEN VALVE valve SETTING IS {pressure}"
            ),
            options=f"PRESSURE {units}\nREQUIRED PRESSURE {pressure}\nPRESSURE EXPONENT 0.6",
        )

    assert converted(network("FEET", 100), "FEET") == prepare(network("METERS", 30.48)).text


def test_metres_in_epanet_23_are_metres_of_the_fluid():
    text = with_valve("PRV 44", emitters="E 0.1", options=f"SPECIFIC GRAVITY 1.2\n{MARK}")
    solver = Solver(load(converted(text, "Pressure settings")))
    assert solver.solve()
    head, outflow = solver.solution().head_m, solver.solution().outflow_lps
    assert head[6] - 10 == pytest.approx(44)
    assert outflow[4] - 2 == pytest.approx(0.1 * (head[4] - 20) ** 0.5, rel=1e-4)


def test_a_pressure_unit_that_older_epanet_ignores_is_ignored_with_a_note():
    text = converted(with_valve("PRV 45", options="PRESSURE PSI"), "does not go with")
    assert text == prepare(with_valve("PRV 45")).text


@pytest.mark.parametrize(
    ("valve", "control", "loss"),
    [
        ("PCV 25 4", "", 64),
        ("PCV 40 4 cv", "", 100),
        ("PCV 100 4", "", 4),
        ("PCV 90 4", "LINK valve 10 AT TIME 0", 400),
    ],
)
def test_a_positional_valve_loses_what_its_opening_says(valve, control, loss):
    text = converted(with_valve(valve, curves="cv 20 10 VALVE\ncv 60 30", controls=control), "PCV")
    assert heads(text) == pytest.approx(heads(with_valve(f"TCV {loss}")))


def test_a_positional_valve_at_zero_is_shut():
    assert heads(with_valve("PCV 0 4")) == pytest.approx(heads(with_valve("TCV 4", status="valve CLOSED")), abs=1e-3)


def test_disabled_controls_and_rules_do_not_act():
    rule = "RULE {}\nIF SYSTEM TIME > 1\nTHEN PIPE top STATUS IS CLOSED\n"
    text = inp(
        controls="LINK top CLOSED IF NODE A ABOVE 1 DISABLED", rules=f"{rule.format(1)}DISABLED\n{rule.format(2)}"
    )
    assert converted(text, "DISABLED controls (1) and rules (1)") == prepare(inp(rules=rule.format(2))).text


@pytest.mark.parametrize(("base", "top", "main"), [(LOOP, 400, 500), (US_LOOP, 1300, 1600)], ids=["metric", "us"])
def test_cracks_of_fixed_area_leak_by_the_orifice_law(base, top, main):
    network = load(converted(inp(base, leakage="top 5 0\nmain 2 0", emitters="B 0.1"), "[LEAKAGE] became"))
    added = network.emitters - load(inp(base, emitters="B 0.1")).emitters
    areas_mm2 = [5 * top / 200 + 2 * main / 100, 5 * top / 200, 0, 0, 0, 0]
    assert added == pytest.approx([0.6 * area * 1e-3 * (2 * 9.81) ** 0.5 for area in areas_mm2], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (inp(leakage="top 5 0.1"), r"\[LEAKAGE\].*area grows with pressure"),
        (inp(leakage="top 5 0", options="EMITTER EXPONENT 1"), r"\[LEAKAGE\].*EXPONENT 0.5"),
        (inp(leakage="none 5 0"), r"\[LEAKAGE\].*no pipe none"),
        (inp(leakage="top 5"), r"\[LEAKAGE\].*expected"),
        (with_valve("PCV 40 4 none"), r"\[VALVES\].*undefined curve none"),
        (with_valve("PCV 40 4", status="a z 30"), r"\[STATUS\].*range of links"),
        (with_valve("PCV 40 4", rules="RULE r\nIF VALVE valve SETTING > 1"), r"\[RULES\].*opening of a PCV"),
    ],
    ids=range(7),
)
def test_what_cannot_be_converted_is_named(text, reason):
    with pytest.raises(NetworkError, match=rf"town\.inp, line \d+, in {reason}"):
        prepare(text)
