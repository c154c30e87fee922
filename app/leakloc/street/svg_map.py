"""A map as one SVG element, which needs no script or style sheet and stays readable in black and white."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from leakloc.arrays import Floats
from leakloc.reporting.svg import BLUE, INK, RED, Attribute, drawing, element, path
from leakloc.street.crs import MERCATOR_WIDTH
from leakloc.street.geography import Geography
from leakloc.street.tiles import Tiles

PART_COLOURS = (RED, BLUE, "#1a7f45", "#8a3fb8", "#b35c00", "#00838f")  # of areas that lie side by side
_PIPE = "#55708a"
_XHTML, _IN_ADDRESS = "http://www.w3.org/1999/xhtml", ":/?#[]@!$&*+,;=%"
_TILE = (
    "position: absolute; left: {0:.1f}px; top: {1:.1f}px; width: {2:.1f}px; height: {2:.1f}px; "
    "background: url({3}) 0 0 / cover; print-color-adjust: exact"
)
_PADDING = 36
_CONTEXT_PIPES = 4  # the least width of the map, in typical pipes, so that one pipe is seen with its neighbours


@dataclass(frozen=True)
class Pin:
    point: Floats  # in the network file's units
    text: str


class _Sheet:
    """Turns places into pixels, and keeps labels from covering each other."""

    def __init__(self, points: Floats, least_span: float, size: tuple[int, int]) -> None:
        self.size = np.array(size)
        self.centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.scale = float(((self.size - 2 * _PADDING) / np.maximum(np.ptp(points, axis=0), least_span)).min())
        self._taken: list[tuple[float, float, float, float]] = []
        self._inked = np.empty((0, 2))

    def pixels(self, points: Floats) -> Floats:
        return (points - self.centre) * self.scale * (1, -1) + self.size / 2

    def path(self, lines: Iterable[Floats], colour: str, width: float) -> str:
        return path(map(self.pixels, lines), colour, width)

    def claim(self, x: float, y: float, width: float, height: float) -> bool:
        """Take the box about this centre, if it is free and on the sheet."""
        left, top, right, bottom = box = x - width / 2, y - height / 2, x + width / 2, y + height / 2
        if left < 0 or top < 0 or right > self.size[0] or bottom > self.size[1]:
            return False
        if any(left < r and right > l and top < b and bottom > t for l, t, r, b in self._taken):  # noqa: E741
            return False
        self._taken.append(box)
        return True

    def keep_clear(self, lines: Iterable[Floats]) -> None:
        """Labels stay off these lines."""
        steps = [
            np.linspace(a, b, int(math.dist(a, b) / 6) + 2) for line in lines for a, b in pairwise(self.pixels(line))
        ]
        self._inked = np.vstack([self._inked, *steps])

    def label(self, point: Floats, text: str, gap: float, *, essential: bool = False, **style: Attribute) -> str:
        (x, y), width = self.pixels(point), 6.4 * len(text)
        across, up = width / 2 + gap, gap + 7
        offsets = [(0, -up), (0, up), *((dx, dy) for dy in (0, -up, up) for dx in (across, -across))]
        clear = [o for o in offsets if not (abs(self._inked - (x + o[0], y + o[1])) < (width / 2, 7)).all(axis=1).any()]
        for dx, dy in clear + offsets * essential:
            if self.claim(x + dx, y + dy, width, 12):
                return _haloed(text, x=x + dx, y=y + dy + 4, **style)
        return ""


def svg_map(
    geography: Geography,
    pipes: Sequence[str] = (),
    *,
    colours: Mapping[str, str] | None = None,
    badges: Mapping[str, str] | None = None,
    nodes: Sequence[str] = (),
    pins: Sequence[Pin] = (),
    squares: Floats | None = None,
    streets: Mapping[str, str] | None = None,
    whole: bool = False,
    framed: Sequence[str] | None = None,
    tiles: Tiles | None = None,
    size: tuple[int, int] = (700, 440),
) -> Markup:
    """Draw the network with `pipes` in bold, red unless `colours` says otherwise, and framed unless `whole`.

    `badges` are short texts on pipes, and `nodes` and the bold pipes' `streets` are named; all as far as there is room,
    the first first. `squares` are points to mark. Other pipes may be `framed` in place of the bold ones.
    """
    network, lines = geography.network, geography.lines_on_paper
    bold = {pipe: lines[network.link_index[pipe]] for pipe in pipes}
    spots = [geography.on_paper(pin.point[None]) for pin in pins]
    boxes = np.array([(*line.min(axis=0), *line.max(axis=0)) for line in lines])
    spans = np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T)
    typical = float(np.average(spans, weights=spans)) if spans.any() else 1.0
    least_span = min(_CONTEXT_PIPES * typical, float(np.ptp(boxes.reshape(-1, 2), axis=0).max()) or 1.0)
    inside = [lines[network.link_index[pipe]] for pipe in framed or pipes]
    sheet = _Sheet(np.vstack([*(lines if whole or not inside else inside), *spots]), least_span / 1.5, size)
    reach = sheet.size / 2 / sheet.scale
    seen = (boxes[:, :2] <= sheet.centre + reach).all(axis=1) & (boxes[:, 2:] >= sheet.centre - reach).all(axis=1)

    tiles = tiles if geography.crs else None
    parts = [*_tiles(sheet, tiles), sheet.path((lines[link] for link in np.flatnonzero(seen)), _PIPE, 1.2)]
    parts.append(sheet.path(bold.values(), "#fff", 7))
    shades = {pipe: (colours or {}).get(pipe, RED) for pipe in bold}
    for colour in reversed(dict.fromkeys(shades.values())):
        parts.append(sheet.path((line for pipe, line in bold.items() if shades[pipe] == colour), colour, 4))
    if squares is not None and len(squares):
        for x, y in sheet.pixels(geography.on_paper(squares)) - 2.5:
            parts.append(element("rect", x=x, y=y, width=5, height=5, fill="#fff", stroke=INK))
    margin = _margin(sheet, geography, tiles)
    for x, y in (sheet.pixels(spot[0]) for spot in spots):
        sheet.claim(x, y, 16, 16)
        parts.append(element("circle", cx=x, cy=y, r=7, fill="#ffd60a", stroke=INK, stroke_width=2.5))
    sheet.keep_clear(bold.values())
    for pin, spot in zip(pins, spots, strict=True):
        parts.append(sheet.label(spot[0], pin.text, 10, essential=True, font_weight=700))
    parts += [_badge(sheet, geography, pipe, text) for pipe, text in (badges or {}).items()]
    by_length = sorted(bold, key=lambda pipe: spans[network.link_index[pipe]])
    for street, pipe in {streets[pipe]: pipe for pipe in by_length if streets and pipe in streets}.items():
        parts.append(sheet.label(geography.on_paper(geography.place(pipe)[None])[0], street, 9, font_style="italic"))
    for node in nodes:
        point = geography.on_paper(geography.nodes[[network.node_index[node]]])[0]
        if name := sheet.label(point, node, 5, font_size=10):
            x, y = sheet.pixels(point)
            parts += [element("circle", cx=x, cy=y, r=2.5), name]
    return drawing("Map", size, parts + margin, fill=INK, stroke_linecap="round")


def _haloed(text: str, **attributes: Attribute) -> Markup:
    return element("text", text, stroke="#fff", stroke_width=3, paint_order="stroke", **attributes)


def _badge(sheet: _Sheet, geography: Geography, pipe: str, text: str) -> str:
    length_m, width = geography.network.length_m[geography.network.link_index[pipe]], 9 + 6 * len(text)
    for share in (0.5, 0.25, 0.75):
        x, y = sheet.pixels(geography.on_paper(geography.place(pipe, share * length_m)[None])[0])
        if sheet.claim(x, y, width + 4, 19):
            box = element("rect", x=x - width / 2, y=y - 7.5, width=width, height=15, rx=7.5, fill="#fff", stroke=INK)
            return box + element("text", text, x=x, y=y + 3.6, font_size=10, font_weight=700)
    return ""


def _tiles(sheet: _Sheet, tiles: Tiles | None) -> list[str]:
    if tiles is None:
        return []
    left, top = -sheet.pixels(np.array([-MERCATOR_WIDTH / 2, MERCATOR_WIDTH / 2]))
    width, height = sheet.size
    # As backgrounds, since a browser draws a picture that fails to load as a large broken icon.
    squares = [  # a little too large, or seams would show
        element("div", "", xmlns=_XHTML, class_="tile", style=_TILE.format(x, y, side + 0.5, quote(url, _IN_ADDRESS)))
        for url, x, y, side in tiles.covering(left, top, width, height, MERCATOR_WIDTH * sheet.scale)
    ]
    return [element("foreignObject", *squares, width=width, height=height)]


def _margin(sheet: _Sheet, geography: Geography, tiles: Tiles | None) -> list[Markup]:
    """The scale bar, the north arrow and the tiles' source, each where it is known."""
    (width, height), parts = sheet.size, []
    if metres := geography.metres_per_unit:
        most = width / 5 / sheet.scale * metres
        power = 10 ** math.floor(math.log10(most))
        length = max(step * power for step in (1, 2, 5) if step * power <= most)
        bar, text = length / metres * sheet.scale, f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        sheet.claim(12 + bar / 2, height - 20, bar + 8, 28)
        parts.append(element("path", class_="scale", d=f"M12 {height - 16}v5h{bar:.1f}v-5", fill="none", stroke=INK))
        parts.append(_haloed(text if geography.crs else f"about {text}", x=12 + bar / 2, y=height - 17))
    if geography.crs:
        sheet.claim(width - 18, 26, 20, 44)
        parts += [element("path", d=f"M{width - 18} 8l6 18l-6 -4l-6 4z"), _haloed("N", x=width - 18, y=39)]
    if tiles:
        parts.append(_haloed(tiles.attribution, x=width - 5, y=height - 5, text_anchor="end", font_size=9))
    return parts
