"""Tell readings in the wrong unit, or heads given as pressures, from a network in trouble."""

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Floats
from leakloc.readings.records import Sensor
from leakloc.readings.units import to_si
from leakloc.readings.wording import listed

_PRESSURE_UNITS = ("m", "ft", "bar", "kPa", "psi", "MPa", "Pa", "mbar")
_FLOW_UNITS = ("L/s", "m3/h", "gpm", "L/min", "m3/d", "m3/s", "ML/d", "cfs", "MGD", "L/h")
_MEND_UNIT = "Set the unit in the sensors file, or name it in the header, as in '{tag} [{unit}]'."

# Shares of the expected value.
_FAR = 0.1  # a smaller misfit needs no explanation
_NEAR = 0.25  # what an explanation may leave
_NEAR_ALONE = 0.05  # the same for one sensor, where chance agreement is likelier
_BETTER = 4  # an explanation must cut the misfit by this factor
# Demand alone moves flows between these multiples of the expected ones.
_NIGHT, _PEAK = 0.1, 3.0
ATMOSPHERE_M, _ATMOSPHERE_SPREAD_M = 10.3, 3.0  # wide, as the model's own error adds to that of weather and height
_WEATHER_M = 0.15  # by which the atmosphere varies, so that an exact fit to it is chance
ABSOLUTE = "absolute pressures"


def unit_hint(
    values: Floats, expected: Floats, sensors: Sequence[Sensor], elevations_m: Floats, named: bool = False
) -> str | None:
    """Return a message if one row looks like another unit, or like heads or absolute pressures; otherwise None.

    The arrays have one entry per sensor. `values` and the model's `expected` ones are in m and L/s. With `named`, the
    sensors are only some of their kind, and the message lists them.
    """
    usable = np.isfinite(values) & np.isfinite(expected) & (values != 0) & (expected != 0)
    groups: dict[tuple[str, str], list[int]] = {}
    for index in np.flatnonzero(usable).tolist():
        groups.setdefault((sensors[index].kind, sensors[index].unit), []).append(index)
    hints = []
    for (kind, unit), members in groups.items():
        tags = [sensors[index].tag for index in members]
        if kind == "flow":
            hints.append(_flow_hint(values[members], expected[members], unit, tags))
        else:
            subject = f"The readings of {listed(tags)}" if named else f"The {kind} readings"
            row = values[members], expected[members], elevations_m[members]
            hints.append(_pressure_hint(*row, kind, unit, tags, subject))
    return " ".join(filter(None, hints)) or None


def _misfit(values: Floats, expected: Floats) -> float:
    return float(np.median(abs(values - expected)) / np.median(abs(expected)))


def _other_unit(subject: str, right: str, wrong: str, tag: str) -> str:
    return f"{subject} look as if they were in {right}, not {wrong}. {_MEND_UNIT.format(tag=tag, unit=right)}"


def _pressure_hint(
    values: Floats, expected: Floats, elevations_m: Floats, kind: str, unit: str, tags: list[str], subject: str
) -> str | None:
    in_unit = {other: values * to_si(other, kind) / to_si(unit, kind) for other in _PRESSURE_UNITS if other != unit}
    misfit = _misfit(values, expected)
    raised = kind != "level" and np.median(abs(values - expected - ATMOSPHERE_M)) < _ATMOSPHERE_SPREAD_M
    if misfit < _FAR and not raised:
        return _single_sensor_hint(values, expected, in_unit, unit, tags)
    if kind == "level" and 0.2 < np.median(values / expected) < 5:
        return None  # a tank fills and empties
    guesses = {_other_unit(subject, other, unit, tags[0]): corrected for other, corrected in in_unit.items()}
    if kind == "head":
        message = f"{subject} look like pressures, without the elevation. Set their kind to pressure."
        guesses[message] = values + elevations_m
    else:
        heads, remedy = (
            f"{subject} look like heads",
            "with the elevation included. Set their kind to head, or subtract it.",
        )
        guesses[f"{heads}, {remedy}"] = values - elevations_m
        guesses |= {f"{heads} in {u}, {remedy}": in_unit[u] - elevations_m for u in ("m", "ft") if u in in_unit}
    allowed = min(_NEAR, misfit / _BETTER)
    # A retuned valve shifts all pressures alike, so an explanation must not scatter them much more than they are.
    widest = 2 * _scatter(values - expected) + _NEAR_ALONE * np.median(abs(expected)) / 4
    doubts = {
        hint: _doubt(corrected - expected)
        for hint, corrected in guesses.items()
        if _scatter(corrected - expected) <= widest
        and _misfit(corrected, expected) < (_NEAR if _BETTER * _scatter(corrected - expected) < widest / 2 else allowed)
    }
    if raised:
        absolute = (
            f"{subject} look like {ABSOLUTE}, about 10 m above the model's. Subtract the atmosphere's pressure or, "
            "if the supply's head is really that much higher, correct the model."
        )
        doubts[absolute] = _doubt(values - expected - ATMOSPHERE_M) + _WEATHER_M
    rivals = [hint for hint in sorted(doubts, key=doubts.__getitem__) if doubts[hint] <= 1.5 * min(doubts.values())]
    return " Or else: ".join(rivals[:3]) or None


def _doubt(residual: Floats) -> float:
    """Weigh what an explanation leaves. Demand and leaks move all pressures together, so a shift counts for less."""
    return _scatter(residual) + abs(float(np.median(residual))) / 4


def _scatter(residual: Floats) -> float:
    return float(np.mean(abs(residual - np.median(residual))))


def _single_sensor_hint(
    values: Floats, expected: Floats, in_unit: dict[str, Floats], unit: str, tags: list[str]
) -> str | None:
    """Name sensors that fit in another unit while the rest fit as they are."""
    ratio = values / expected
    beyond_a_leak = (ratio > 1.3) | (ratio < 0.2)
    for other, corrected in in_unit.items():
        odd = [tags[i] for i in np.flatnonzero(beyond_a_leak & (abs(corrected / expected - 1) < _NEAR_ALONE))]
        if odd:
            return _other_unit(f"The readings of {listed(odd)}", other, unit, odd[0])
    return None


def _flow_hint(values: Floats, expected: Floats, unit: str, tags: list[str]) -> str | None:
    ratios = abs(values / expected)
    ratio = float(np.median(ratios))
    # A burst raises some flows, and a wrong unit all of them alike.
    if _NIGHT <= ratio <= _PEAK or np.median(abs(ratios / ratio - 1)) > _NEAR:
        return None
    return flow_unit_hint(ratio, unit, "The flow readings", tags[0], 2 * _NEAR)


def flow_unit_hint(ratio: float, unit: str, subject: str, tag: str, tolerance: float = _NEAR) -> str | None:
    """Name the unit, if there is one, in which flows that are `ratio` times the expected ones would fit."""
    misses = {other: abs(np.log(ratio * to_si(other, "flow") / to_si(unit, "flow"))) for other in _FLOW_UNITS}
    best = min(misses, key=misses.__getitem__)
    return _other_unit(subject, best, unit, tag) if misses[best] < np.log(1 + tolerance) else None
