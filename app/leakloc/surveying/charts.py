"""Charts of a mean day, as SVG elements that take their colours from the page's style sheet."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape

Day = Sequence[float | None]  # one value for each hour

LEFT, RIGHT, TOP, BOTTOM = 40, 14, 8, 20  # pixels around the plot


class _Axes:
    def __init__(self, values: Sequence[float], size: tuple[int, int]) -> None:
        self.size, low, high = size, min(values), max(values)
        rough = max(high - low, 0.01) / 4
        power = 10 ** math.floor(math.log10(rough))
        self.step = min(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        self.first = math.floor(low / self.step)
        self.last = max(math.ceil(high / self.step), self.first + 1)

    def x(self, hour: float) -> float:
        return round(LEFT + (self.size[0] - LEFT - RIGHT) * hour / 24, 1)

    def y(self, value: float) -> float:
        share = (value / self.step - self.first) / (self.last - self.first)
        return round(self.size[1] - BOTTOM - (self.size[1] - TOP - BOTTOM) * share, 1)

    def line(self, name: str, day: Day) -> str:
        points = " ".join(
            f"{self.x(hour + 0.5)},{self.y(value)}" for hour, value in enumerate(day) if value is not None
        )
        return f'<polyline class="{name}" points="{points}"/>'

    def svg(self, label: str, parts: Sequence[str]) -> str:
        (width, height), frame = self.size, []
        for value in (tick * self.step for tick in range(self.first, self.last + 1)):
            frame.append(f'<path class="grid" d="M{LEFT} {self.y(value)}H{self.x(24)}"/>')
            frame.append(f'<text x="{LEFT - 5}" y="{self.y(value) + 4}" text-anchor="end">{value:g}</text>')
        for hour in range(0, 25, 6):
            frame.append(f'<text x="{self.x(hour)}" y="{height - 4}" text-anchor="middle">{hour} h</text>')
        body = "".join([*frame, *parts])
        return f'<svg class="chart" viewBox="0 0 {width} {height}" role="img" aria-label="{escape(label)}">{body}</svg>'


def sensor_chart(tag: str, days: Mapping[str, Day]) -> str:
    axes = _Axes([value for day in days.values() for value in day if value is not None], (250, 130))
    return axes.svg(f"The mean day of {tag}", [axes.line(name, days[name]) for name in ("before", "measured", "after")])


def night_flow_chart(inflow_lps: Day, leakage_lps: float, use_lps: float, night_hour: float) -> str:
    """The inflow, over bands for night leakage and for night use."""
    axes = _Axes([0.0, leakage_lps + use_lps, *(value for value in inflow_lps if value is not None)], (420, 230))
    parts = [
        f'<path class="{name}" d="M{LEFT} {axes.y(low)}H{axes.x(24)}V{axes.y(high)}H{LEFT}z"/>'
        for name, low, high in (("leakage", 0.0, leakage_lps), ("use", leakage_lps, leakage_lps + use_lps))
    ]
    parts.append(axes.line("measured", inflow_lps))
    parts.append(f'<circle cx="{axes.x(night_hour)}" cy="{axes.y(leakage_lps + use_lps)}" r="4"/>')
    return axes.svg("The mean day's inflow, with night leakage and night use", parts)
