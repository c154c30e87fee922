"""The units of an `.inp` file, and the places where it holds a flow, a pressure or a valve's setting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from leakloc.hydraulics.inp.syntax import Inp, Line

# EPANET's own rounded factors, so that a converted file solves to the same heads.
US_FLOW_PER_CFS = {"CFS": 1.0, "GPM": 448.831, "MGD": 0.64632, "IMGD": 0.5382, "AFD": 1.9837}
SI_FLOW_PER_CFS = {"LPS": 28.317, "LPM": 1699.0, "MLD": 2.4466, "CMH": 101.94, "CMD": 2446.6, "CMS": 0.028317}
FLOW_PER_CFS = US_FLOW_PER_CFS | SI_FLOW_PER_CFS
M_PER_FT = 0.3048
PSI_PER_FT = 0.4333
PRESSURE_PER_FT = {
    "PSI": PSI_PER_FT,
    "KPA": 6.895 * PSI_PER_FT,
    "BAR": 0.068948 * PSI_PER_FT,
    "METERS": M_PER_FT,
    "FEET": 1.0,
}
SECONDS_PER_UNIT = {"SEC": 1, "MIN": 60, "HOU": 3600, "DAY": 86400}
DEFAULT_PATTERN_STEP_S = 3600


class Place(NamedTuple):
    """One word of a line."""

    line: Line
    position: int

    @property
    def value(self) -> float | None:
        return self.line.value(self.position)

    def write(self, value: float) -> None:
        self.line.words[self.position] = f"{value:.12g}"

    def scale(self, factor: float) -> None:
        if self.value is not None and factor != 1:
            self.write(self.value * factor)


def options(inp: Inp, keyword: str) -> list[Line]:
    return [line for line in inp.lines("OPTIONS") if line.has(0, keyword)]


def option_value(inp: Inp, keyword: str, default: float) -> float:
    """Return a positive option of two words, such as SPECIFIC GRAVITY. EPANET reports any other value."""
    values = [line.value(2) for line in options(inp, keyword)]
    return next((value for value in reversed(values) if value is not None and value > 0), default)


def time_lines(inp: Inp, *keywords: str) -> list[Line]:
    return [line for line in inp.lines("TIMES") if all(line.has(*keyword) for keyword in enumerate(keywords))]


def time_s(inp: Inp, *keywords: str) -> int:
    """Return a time in [TIMES], such as DURATION, or 0 if there is none. EPANET reports one that is unreadable."""
    lines = time_lines(inp, *keywords)
    if not lines or len((line := lines[-1]).words) < 2:
        return 0
    unit_s = next((seconds for unit, seconds in SECONDS_PER_UNIT.items() if line.has(-1, unit)), 3600)
    has_unit = line.has(-1, *SECONDS_PER_UNIT, "AM", "PM")
    try:
        parts = [float(part) for part in line.words[-2 if has_unit else -1].split(":") if part]
        seconds = math.floor(unit_s * sum(part / 60**place for place, part in enumerate(parts)) + 0.5)
    except (ValueError, OverflowError):
        return 0
    if line.has(-1, "AM", "PM"):
        return seconds % (12 * 3600) + 12 * 3600 * line.has(-1, "PM")
    return max(seconds, 0)


def valves(inp: Inp, *kinds: str) -> dict[str, Line]:
    return {line.words[0]: line for line in inp.lines("VALVES") if line.has(4, *kinds)}


def rule_clauses(inp: Inp) -> Iterator[tuple[Line, bool]]:
    """Yield each condition or action on a node, a link or the system, and whether it is an action."""
    acting = False
    for line in inp.lines("RULES"):
        acting = line.has(0, "THEN", "ELSE") or (acting and line.has(0, "AND"))
        if len(line.words) >= 5:
            yield line, acting


def settings(inp: Inp, *kinds: str) -> Iterator[tuple[Line, Place]]:
    """Yield each valve of these kinds with each place that sets or tests its setting."""
    chosen = valves(inp, *kinds)
    if not chosen:
        return
    for valve in chosen.values():
        yield valve, Place(valve, 5)
    for line in inp.lines("STATUS"):
        if len(line.words) > 2 and line.value(-1) is not None:
            raise inp.error("STATUS", line, "a setting for a range of links cannot be converted. Give each a line.")
        if line.words[0] in chosen:
            yield chosen[line.words[0]], Place(line, 1)
    for line in inp.lines("CONTROLS"):
        if len(line.words) > 2 and line.words[1] in chosen:
            yield chosen[line.words[1]], Place(line, 2)
    for line, acting in rule_clauses(inp):
        if line.words[2] in chosen and (acting or line.has(3, "SETTING")):
            yield chosen[line.words[2]], Place(line, -1)


def flows(inp: Inp) -> Iterator[Place]:
    yield from (Place(line, 2) for line in inp.lines("JUNCTIONS"))
    yield from (Place(line, 1) for line in (*inp.lines("DEMANDS", "EMITTERS"), *options(inp, "FLOWCHANGE")))
    yield from (place for _, place in settings(inp, "FCV"))
    for line, acting in rule_clauses(inp):
        if not acting and line.has(2 if line.has(1, "SYSTEM") else 3, "FLOW", "DEMAND"):
            yield Place(line, -1)
    curves = {word for valve in valves(inp, "GPV").values() for word in valve.words[5:6]}
    for pump in inp.lines("PUMPS"):
        curves.update(pump.words[at + 1] for at in range(3, len(pump.words) - 1, 2) if pump.has(at, "HEAD"))
    yield from (Place(line, 1) for line in inp.lines("CURVES") if line.words[0] in curves)


def pressures(inp: Inp) -> Iterator[Place]:
    yield from (Place(line, 2) for line in (*options(inp, "MINI"), *options(inp, "REQ")))
    yield from (place for _, place in settings(inp, "PRV", "PSV", "PBV"))
    junctions = {line.words[0] for line in inp.lines("JUNCTIONS")}
    yield from (Place(line, 7) for line in inp.lines("CONTROLS") if len(line.words) > 7 and line.words[5] in junctions)
    yield from (Place(line, -1) for line, acting in rule_clauses(inp) if not acting and line.has(3, "PRESSURE"))
