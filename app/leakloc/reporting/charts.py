"""A chart with two axes, as SVG, which keeps a page sharp, light and free of scripts."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from leakloc.arrays import Floats
from leakloc.reporting.axes import Axis
from leakloc.reporting.svg import GRID, MUTED, drawing, element, path

DASHED = "4 3"
_TOP, _RIGHT, _TICK_ROW, _TITLE_ROW, _DIGIT = 8, 16, 20, 15, 7  # pixels


class Pen(NamedTuple):
    colour: str
    width: float = 1.0
    dashes: str | None = None


class Chart:
    """Marks are given in the axes' units, and each lies over those before it. NaN is a missing value."""

    def __init__(self, x: Axis, y: Axis, size: tuple[int, int]) -> None:
        self._x, self._y, self._size = x, y, size
        self._left = _DIGIT * max([4, *map(len, y.ticks.values())]) + 6 + _TITLE_ROW * bool(y.title)
        self._bottom = size[1] - _TICK_ROW - _TITLE_ROW * bool(x.title)
        self._marks = self._frame()

    def line(self, x: ArrayLike, y: ArrayLike, pen: Pen) -> None:
        """It breaks at missing values. A value between two gaps is a dot."""
        pixels = self._pixels(x, y)
        known = np.flatnonzero(np.isfinite(pixels).all(axis=1))
        runs = np.split(pixels[known], np.flatnonzero(np.diff(known) > 1) + 1)
        self._marks.append(path((run for run in runs if len(run) > 1), *pen))
        self._circles([run[0] for run in runs if len(run) == 1], pen.colour, pen.width + 0.5)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, radius: float, opacity: float | None = None) -> None:
        self._circles([dot for dot in self._pixels(x, y) if np.isfinite(dot).all()], colour, radius, opacity)

    def band(self, low: float, high: float, colour: str) -> None:
        """Fill the whole width between two values."""
        (left, top), (right, bottom) = self._pixels([self._x.low, self._x.high], sorted([low, high], reverse=True))
        self._marks.append(element("rect", x=left, y=top, width=right - left, height=bottom - top, fill=colour))

    def upright(self, x: float, pen: Pen) -> None:
        """Draw a line over the whole height."""
        self.line([x, x], [self._y.low, self._y.high], pen)

    def svg(self, label: str) -> Markup:
        return drawing(label, self._size, self._marks, fill=MUTED)

    def _pixels(self, x: ArrayLike, y: ArrayLike) -> Floats:
        across = self._left + (self._size[0] - _RIGHT - self._left) * self._x.share(x)
        return np.column_stack([across, self._bottom - (self._bottom - _TOP) * self._y.share(y)])

    def _circles(self, centres: list[Floats], colour: str, radius: float, opacity: float | None = None) -> None:
        if circles := [element("circle", cx=x, cy=y, r=radius) for x, y in centres]:
            self._marks.append(element("g", *circles, fill=colour, fill_opacity=opacity))

    def _frame(self) -> list[Markup]:
        x, y = self._x, self._y
        columns = [(self._pixels([tick, tick], [y.low, y.high]), text) for tick, text in x.ticks.items()]
        rows = [(self._pixels([x.low, x.high], [tick, tick]), text) for tick, text in y.ticks.items()]
        parts = [path((line for line, _ in columns + rows), GRID, 1)]
        parts += [element("text", text, x=line[0, 0], y=self._bottom + 15) for line, text in columns]
        parts += [element("text", text, x=self._left - 5, y=line[0, 1] + 4, text_anchor="end") for line, text in rows]
        if x.title:
            parts.append(element("text", x.title, x=(self._left + self._size[0] - _RIGHT) / 2, y=self._size[1] - 4))
        if y.title:
            parts.append(element("text", y.title, transform=f"translate(11 {(_TOP + self._bottom) / 2}) rotate(-90)"))
        return parts
