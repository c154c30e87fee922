"""Settle a file's units, and put what EPANET 2.3 added in the terms of EPANET 2.2, the engine that WNTR ships."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from leakloc.hydraulics.inp import units
from leakloc.hydraulics.inp.syntax import Inp, Line
from leakloc.hydraulics.inp.units import M_PER_FT, PRESSURE_PER_FT, Place

_CURVE_TYPES = ("VOLUME", "PUMP", "EFFIC", "HEADLOSS", "GENERIC", "GENERAL", "VALVE")
# Flow in cfs through one mm2 under one foot of head: 0.6 * area * sqrt(2 g), as in EPANET 2.3.
_ORIFICE_CFS = 0.6 * (2 * 32.2) ** 0.5 * 1e-6 / M_PER_FT**2
_SHUT_LOSS_COEFFICIENT = 1e12


def convert(inp: Inp) -> None:
    """Rewrite `inp` in place, with a note for each change; raise for a feature that has no equal in EPANET 2.2."""
    for_epanet_23 = _needs_epanet_23(inp)
    _remove_disabled(inp)
    _remove_what_changes_nothing(inp)
    flow_units = _settle_flow_units(inp)
    _settle_pressure_units(inp, flow_units, for_epanet_23)
    _convert_positional_valves(inp)
    _convert_leakage(inp, flow_units)


def _backflow_options(inp: Inp) -> list[Line]:
    early_spelling = [line for line in units.options(inp, "EMIT") if line.has(1, "BACKFLOW")]
    return early_spelling + units.options(inp, "BACK")


def _needs_epanet_23(inp: Inp) -> bool:
    """The format has no version number, but EPANET 2.3 writes [LEAKAGE] and BACKFLOW ALLOWED in every file."""
    return bool(
        "LEAKAGE" in inp.sections
        or _backflow_options(inp)
        or units.valves(inp, "PCV")
        or any(line.has(1, "CMS") for line in units.options(inp, "UNIT"))
        or any(line.has(1, "BAR", "FEET") for line in units.options(inp, "PRESSURE"))
        or any(line.has(-1, "DISABLED") for line in inp.lines("CONTROLS"))
        or any(line.has(0, "DISABLED") for line in inp.lines("RULES"))
        or any(line.has(3, *_CURVE_TYPES) for line in inp.lines("CURVES"))
    )


def _remove_disabled(inp: Inp) -> None:
    """EPANET 2.2 would overlook the word DISABLED, and run the control."""
    controls = [line for line in inp.lines("CONTROLS") if line.has(-1, "DISABLED")]
    inp.remove("CONTROLS", controls)
    rules: list[list[Line]] = [[]]
    for line in inp.lines("RULES"):
        if line.has(0, "RULE"):
            rules.append([])
        rules[-1].append(line)
    disabled = [rule for rule in rules if any(line.has(0, "DISABLED") for line in rule)]
    inp.remove("RULES", [line for rule in disabled for line in rule])
    if controls or disabled:
        inp.notes.append(f"DISABLED controls ({len(controls)}) and rules ({len(disabled)}) were left out.")


def _remove_what_changes_nothing(inp: Inp) -> None:
    removed = []
    if backflow := _backflow_options(inp):
        inp.remove("OPTIONS", backflow)
        if backflow[-1].has(2, "NO"):
            inp.notes.append(
                "BACKFLOW ALLOWED NO has no equal in EPANET 2.2, whose emitters draw water in at negative pressure. "
                "Results are the same wherever emitters are under pressure."
            )
        else:
            removed.append("BACKFLOW ALLOWED YES")
    if typed := [line for line in inp.lines("CURVES") if line.has(3, *_CURVE_TYPES)]:
        for line in typed:
            del line.words[3:]
        removed.append("the types of curves")
    if "LEAKAGE" in inp.sections and all(line.value(1) == line.value(2) == 0 for line in inp.lines("LEAKAGE")):
        del inp.sections["LEAKAGE"]
        removed.append("a [LEAKAGE] section without leakage")
    if removed:
        inp.notes.append(f"Left out, as they change nothing: {', '.join(removed)}.")


def _choice(inp: Inp, lines: list[Line], choices: tuple[str, ...]) -> str | None:
    """Take the lines of one option out of the file, and return the choice that holds: the last."""
    chosen = None
    for line in lines:
        if len(line.words) > 1:
            chosen = next((choice for choice in choices if line.has(1, choice)), None)
            if chosen is None:
                problem = f"EPANET has no unit {line.words[1]!r}. Use one of {', '.join(choices)}."
                raise inp.error("OPTIONS", line, problem)
    inp.remove("OPTIONS", lines)
    return chosen


def _settle_flow_units(inp: Inp) -> str:
    flow_units = _choice(inp, units.options(inp, "UNIT"), (*units.FLOW_PER_CFS, "SI"))
    if flow_units is None:
        flow_units = "GPM"
        inp.notes.append(
            "The file has no UNITS line, so it was read as EPANET reads it: in GPM, feet and inches. "
            "If it is metric, add a line such as UNITS LPS to [OPTIONS]."
        )
    elif flow_units == "SI":
        flow_units = "LPS"
        inp.notes.append("UNITS SI was read as EPANET reads it: as LPS.")
    elif flow_units == "CMS":
        flow_units = "LPS"
        for place in units.flows(inp):
            place.scale(1000)
        inp.notes.append("Flows were converted from CMS to LPS.")
    inp.sections.setdefault("OPTIONS", []).insert(0, Line(0, ["UNITS", flow_units]))
    return flow_units


def _usual_pressure_units(flow_units: str) -> str:
    return "METERS" if flow_units in units.SI_FLOW_PER_CFS else "PSI"


def _settle_pressure_units(inp: Inp, flow_units: str, for_epanet_23: bool) -> None:
    """EPANET 2.2 has psi with US flows, and metres or kPa with metric ones; 2.3 has any unit with any flow."""
    lines = [line for line in units.options(inp, "PRESSURE") if not line.has(1, "EXP")]
    usual = _usual_pressure_units(flow_units)
    stated = _choice(inp, lines, tuple(PRESSURE_PER_FT)) or usual
    if not for_epanet_23:
        if (usual, stated) == ("METERS", "KPA"):
            inp.sections["OPTIONS"].insert(1, Line(0, ["PRESSURE", "KPA"]))
        elif stated != usual:
            inp.notes.append(
                f"PRESSURE {stated} does not go with UNITS {flow_units} in EPANET 2.2, so pressure settings were read "
                f"as it reads them: in {usual}. If they are in {stated}, save the file with EPANET 2.3."
            )
        return

    # EPANET 2.2 multiplies every pressure by the specific gravity; 2.3 does not if the unit is a length.
    gravity = units.option_value(inp, "SPEC", 1.0)
    factor = PRESSURE_PER_FT[usual] / PRESSURE_PER_FT[stated] * (gravity if stated in ("METERS", "FEET") else 1)
    if factor != 1:
        for place in units.pressures(inp):
            place.scale(factor)
    if usual == "METERS":
        for line in inp.lines("EMITTERS"):
            Place(line, 1).scale(gravity ** -min(units.option_value(inp, "EMIT", 0.5), 10))
    if factor != 1:
        inp.notes.append(f"Pressure settings were converted from EPANET 2.3's {stated} to EPANET 2.2's {usual}.")


def _convert_positional_valves(inp: Inp) -> None:
    """A PCV at a given opening is a TCV whose loss coefficient is that of the open valve over (Kv / Kv open)^2."""
    valves = units.valves(inp, "PCV")
    if not valves:
        return
    for line, acting in units.rule_clauses(inp):
        if not acting and line.words[2] in valves and line.has(3, "SETTING"):
            problem = "EPANET 2.2 cannot test the opening of a PCV. Test its STATUS, or make the valve a TCV."
            raise inp.error("RULES", line, problem)
    for valve, place in units.settings(inp, "PCV"):
        if (opening := place.value) is not None:
            capacity = float(np.interp(opening, *_valve_curve(inp, valve))) / 100
            open_loss = valve.value(6) or 0.0
            place.write(open_loss / min(capacity, 1) ** 2 if capacity > 1e-6 else _SHUT_LOSS_COEFFICIENT)
    for valve in valves.values():
        valve.words[4] = "TCV"
        del valve.words[7:]
    inp.notes.append(f"Positional control valves (PCV, {len(valves)}) became throttle valves (TCV) of the same loss.")


def _valve_curve(inp: Inp, valve: Line) -> tuple[list[float], list[float]]:
    """Return openings and flow capacities, both in percent."""
    points = {0.0: 0.0}
    if len(valve.words) > 7:
        lines = [line for line in inp.lines("CURVES") if line.words[0] == valve.words[7]]
        if not lines:
            raise inp.error("VALVES", valve, f"undefined curve {valve.words[7]}. Add it to [CURVES].")
        points |= {line.value(1) or 0.0: line.value(2) or 0.0 for line in lines}
    points[100.0] = 100.0
    return sorted(points), [points[opening] for opening in sorted(points)]


def _convert_leakage(inp: Inp, flow_units: str) -> None:
    """Cracks of fixed area are emitters with an exponent of 0.5, shared between the junctions at the pipe's ends."""
    leakage = {line.words[0]: line for line in inp.sections.pop("LEAKAGE", [])}
    if not leakage:
        return
    pipes = {line.words[0]: line for line in inp.lines("PIPES")}
    junctions = {line.words[0] for line in inp.lines("JUNCTIONS")}
    areas_mm2: dict[str, float] = defaultdict(float)
    for name, line in leakage.items():
        area = _crack_area(inp, line)
        if name not in pipes:
            raise inp.error("LEAKAGE", line, f"there is no pipe {name}. Correct the ID, or delete the line.")
        ends = [node for node in pipes[name].words[1:3] if node in junctions]
        for node in ends:
            areas_mm2[node] += area * (pipes[name].value(3) or 0.0) / 100 / len(ends)

    pressure_per_ft = PRESSURE_PER_FT[_usual_pressure_units(flow_units)] * units.option_value(inp, "SPEC", 1.0)
    emitter_per_mm2 = _ORIFICE_CFS * units.FLOW_PER_CFS[flow_units] / pressure_per_ft**0.5
    own = {line.words[0]: line.value(1) or 0.0 for line in inp.lines("EMITTERS")}
    # A junction's last line in [EMITTERS] replaces its earlier ones.
    inp.sections.setdefault("EMITTERS", []).extend(
        Line(0, [node, f"{own.get(node, 0.0) + emitter_per_mm2 * area:.12g}"]) for node, area in areas_mm2.items()
    )
    inp.notes.append(f"[LEAKAGE] became emitters of the same flow at {len(areas_mm2)} junctions.")


def _crack_area(inp: Inp, line: Line) -> float:
    """Return the leak area in mm2 per 100 m, or per 100 ft in US units."""
    area, expansion = line.value(1), line.value(2)
    if area is None or expansion is None or min(area, expansion) < 0:
        problem = "expected a pipe's ID, a leak area and an expansion rate, neither below zero."
    elif expansion > 0:
        problem = (
            "EPANET 2.2 cannot model leaks whose area grows with pressure. Set the expansion to 0 and the area to "
            "what it is at the usual pressure (area + expansion x pressure head), or use [EMITTERS]."
        )
    elif area > 0 and units.option_value(inp, "EMIT", 0.5) != 0.5:
        problem = "EPANET 2.2 can model this leakage only with EMITTER EXPONENT 0.5. Set that, or use [EMITTERS]."
    else:
        return area
    raise inp.error("LEAKAGE", line, problem)
