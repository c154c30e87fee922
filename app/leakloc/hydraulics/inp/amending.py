"""Take out what is harmless in a file's own run, but would mislead once leakloc runs it for weeks or adds leaks."""

from __future__ import annotations

from collections import defaultdict

from leakloc.hydraulics.inp import units
from leakloc.hydraulics.inp.syntax import Inp, Line
from leakloc.hydraulics.inp.units import Place
from leakloc.hydraulics.network import DAY_S, LEAK_EXPONENT


def amend(inp: Inp) -> None:
    """Rewrite `inp` in place, with a note for each change."""
    if closing := closing_multipliers(inp):
        for place in closing:
            del place.line.words[place.position]
        inp.remove("PATTERNS", [place.line for place in closing if len(place.line.words) == 1])
        names = ", ".join(place.line.words[0] for place in closing[:5]) + (", ..." if closing[5:] else "")
        inp.notes.append(
            f"Patterns that run one step past a whole number of days ({names}) were read without their last "
            "multiplier. With it, EPANET repeats them one step later each time."
        )
    if unused := unused_exponents(inp):
        inp.remove("OPTIONS", [place.line for place in unused])
        inp.notes.append(
            f"EMITTER EXPONENT {unused[-1].value:g} was left out, as the file has no emitters. "
            f"Leaks follow the pressure to the power {LEAK_EXPONENT}."
        )


def closing_multipliers(inp: Inp) -> list[Place]:
    """The multipliers that stand for the moment when a day or a week ends, such as the last of 25 hourly ones.

    One that differs from its pattern's first and that the file's own run goes through is meant: a tide has 25 hours.
    """
    step_s = units.time_s(inp, "PATT", "TIME") or units.DEFAULT_PATTERN_STEP_S
    run_end_s = units.time_s(inp, "PATT", "STAR") + units.time_s(inp, "DURA")
    patterns = defaultdict[str, list[Line]](list)
    for line in inp.lines("PATTERNS"):
        patterns[line.words[0]] += [line] * (len(line.words) - 1)  # each multiplier's line
    closing = []
    for lines in patterns.values():
        last_starts_s = (len(lines) - 1) * step_s
        if last_starts_s > 0 and last_starts_s % DAY_S == 0 and step_s % DAY_S:
            last = Place(lines[-1], len(lines[-1].words) - 1)
            if last.value is not None and (last.value == lines[0].value(1) or run_end_s <= last_starts_s):
                closing.append(last)
    return closing


def unused_exponents(inp: Inp) -> list[Place]:
    """Where a file without emitters sets an exponent that is not a leak's. EPANET would give it to any leak added."""
    if any(line.value(1) for line in inp.lines("EMITTERS")):
        return []
    if units.option_value(inp, "EMIT", LEAK_EXPONENT) == LEAK_EXPONENT:
        return []
    return [Place(line, 2) for line in units.options(inp, "EMIT") if line.value(2) is not None]
