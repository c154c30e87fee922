"""The range of an axis, and round places for its ticks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from leakloc.arrays import Floats

_MOST_STEPS, _MOST_TIME_STEPS = 5.5, 7.5
_DAY_S = 86_400
_TIME_STEPS_S = (60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, _DAY_S, 2 * _DAY_S, 7 * _DAY_S)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    title: str = ""

    def share(self, values: ArrayLike) -> Floats:
        """How far along the axis each value is. One beyond it is put at its end."""
        return np.clip((np.asarray(values, float) - self.low) / (self.high - self.low), 0, 1)


def axis_to(top: float, title: str = "") -> Axis:
    """From 0 to `top`, which is positive."""
    step = _round_step(top / _MOST_STEPS)
    return Axis(0, top, {tick: f"{tick:g}" for tick in _multiples(step, 0, top)}, title)


def axis_around(values: ArrayLike, least_span: float, title: str = "") -> Axis:
    """From a tick to a tick, over the values that are not missing. `least_span` keeps noise from filling a chart."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    least_span = max(least_span, 1e-4 * abs(high))  # a label has six digits
    margin = max(least_span - (high - low), 0) / 2
    low, high = low - margin, high + margin
    step = _round_step((high - low) / _MOST_STEPS)
    low, high = step * math.floor(low / step), step * math.ceil(high / step)
    return Axis(low, high, {tick: f"{tick:g}" for tick in _multiples(step, low, high)}, title)


def time_axis(first_s: float, last_s: float) -> Axis:
    """In seconds since 1970. Its title gives the dates in full, so that the ticks can be short."""

    def written(seconds: float, form: str) -> str:
        return np.datetime64(round(seconds), "s").item().strftime(form)

    title = " to ".join(dict.fromkeys(written(end, "%Y-%m-%d") for end in (first_s, last_s)))
    margin = max(0.02 * (last_s - first_s), _TIME_STEPS_S[0])
    low, high = first_s - margin, last_s + margin
    least = (high - low) / _MOST_TIME_STEPS
    # Steps longer than those listed leave more room, for labels that may hold a year.
    step = next((step for step in _TIME_STEPS_S if step >= least), _DAY_S * _round_step(1.5 * least / _DAY_S))
    day = "%b %Y" if step > 60 * _DAY_S else "%d %b"
    ticks = {tick: written(tick, "%H:%M" if tick % _DAY_S else day) for tick in _multiples(step, low, high)}
    return Axis(low, high, ticks, title)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [step * count for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
