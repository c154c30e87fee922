"""A map as one SVG element, which needs no script or style sheet and stays readable in black and white."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.street.crs import MERCATOR_WIDTH
from leakloc.street.geography import Geography
from leakloc.street.tiles import Tiles

_INK, _PIPE, _AREA = "#15222f", "#55708a", "#c0261c"
_PADDING = 36
_CONTEXT_PIPES = 4  # the least width of the map, in typical pipes, so that one pipe is seen with its neighbours
_HALO = 'stroke="#fff" stroke-width="3" paint-order="stroke" stroke-linejoin="round"'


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
        steps = "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in self.pixels(line).tolist()) for line in lines)
        return f'<path d="{steps}" fill="none" stroke="{colour}" stroke-width="{width}"/>' if steps else ""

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

    def label(self, point: Floats, text: str, style: str, gap: float, *, essential: bool = False) -> str:
        (x, y), width = self.pixels(point), 6.4 * len(text)
        across, up = width / 2 + gap, gap + 7
        offsets = [(0, -up), (0, up), *((dx, dy) for dy in (0, -up, up) for dx in (across, -across))]
        clear = [o for o in offsets if not (abs(self._inked - (x + o[0], y + o[1])) < (width / 2, 7)).all(axis=1).any()]
        for dx, dy in clear + offsets * essential:
            if self.claim(x + dx, y + dy, width, 12):
                return f'<text x="{x + dx:.1f}" y="{y + dy + 4:.1f}" {style} {_HALO}>{escape(text)}</text>'
        return ""


def svg_map(
    geography: Geography,
    pipes: Sequence[str] = (),
    *,
    colours: Mapping[str, str] | None = None,
    badges: Mapping[str, str] | None = None,
    nodes: Sequence[str] = (),
    pins: Sequence[Pin] = (),
    whole: bool = False,
    tiles: Tiles | None = None,
    size: tuple[int, int] = (700, 440),
) -> str:
    """Draw the network with `pipes` in bold, red unless `colours` says otherwise, and framed unless `whole`.

    `badges` are short texts on pipes, and `nodes` are named; both as far as there is room, the first first.
    """
    network, lines = geography.network, geography.lines_on_paper
    bold = {pipe: lines[network.link_index[pipe]] for pipe in pipes}
    spots = [geography.on_paper(pin.point[None]) for pin in pins]
    boxes = np.array([(*line.min(axis=0), *line.max(axis=0)) for line in lines])
    spans = np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T)
    typical = float(np.average(spans, weights=spans)) if spans.any() else 1.0
    least_span = min(_CONTEXT_PIPES * typical, float(np.ptp(boxes.reshape(-1, 2), axis=0).max()) or 1.0)
    sheet = _Sheet(np.vstack([*(lines if whole or not bold else bold.values()), *spots]), least_span / 1.5, size)
    reach = sheet.size / 2 / sheet.scale
    seen = (boxes[:, :2] <= sheet.centre + reach).all(axis=1) & (boxes[:, 2:] >= sheet.centre - reach).all(axis=1)

    tiles = tiles if geography.crs else None
    parts = [*_tiles(sheet, tiles), sheet.path((lines[link] for link in np.flatnonzero(seen)), _PIPE, 1.2)]
    parts.append(sheet.path(bold.values(), "#fff", 7))
    shades = {pipe: (colours or {}).get(pipe, _AREA) for pipe in bold}
    for colour in reversed(dict.fromkeys(shades.values())):
        parts.append(sheet.path((line for pipe, line in bold.items() if shades[pipe] == colour), escape(colour), 4))
    margin = _margin(sheet, geography, tiles)
    for x, y in (sheet.pixels(spot[0]) for spot in spots):
        sheet.claim(x, y, 16, 16)
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="7" fill="#ffd60a" stroke="{_INK}" stroke-width="2.5"/>')
    sheet.keep_clear(bold.values())
    for pin, spot in zip(pins, spots, strict=True):
        parts.append(sheet.label(spot[0], pin.text, 'font-weight="700"', 10, essential=True))
    parts += [_badge(sheet, geography, pipe, text) for pipe, text in (badges or {}).items()]
    for node in nodes:
        point = geography.on_paper(geography.nodes[[network.node_index[node]]])[0]
        if name := sheet.label(point, node, 'font-size="10"', 5):
            parts.append('<circle cx="{:.1f}" cy="{:.1f}" r="2.5"/>'.format(*sheet.pixels(point)) + name)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size[0]} {size[1]}" role="img" aria-label="Map" '
        f'font-family="sans-serif" font-size="11" text-anchor="middle" fill="{_INK}" stroke-linecap="round" '
        f'stroke-linejoin="round">{"".join(parts)}{margin}</svg>'
    )


def _badge(sheet: _Sheet, geography: Geography, pipe: str, text: str) -> str:
    length_m, width = geography.network.length_m[geography.network.link_index[pipe]], 9 + 6 * len(text)
    for share in (0.5, 0.25, 0.75):
        x, y = sheet.pixels(geography.on_paper(geography.place(pipe, share * length_m)[None])[0])
        if sheet.claim(x, y, width + 4, 19):
            box = f'x="{x - width / 2:.1f}" y="{y - 7.5:.1f}" width="{width}" height="15" rx="7.5"'
            figure = f'<text x="{x:.1f}" y="{y + 3.6:.1f}" font-size="10" font-weight="700">{escape(text)}</text>'
            return f'<rect {box} fill="#fff" stroke="{_INK}"/>{figure}'
    return ""


def _tiles(sheet: _Sheet, tiles: Tiles | None) -> list[str]:
    if tiles is None:
        return []
    left, top = -sheet.pixels(np.array([-MERCATOR_WIDTH / 2, MERCATOR_WIDTH / 2]))
    width, height = sheet.size
    return [  # a little too large, or seams would show
        f'<image href="{escape(url)}" x="{x:.1f}" y="{y:.1f}" width="{side + 0.5:.1f}" height="{side + 0.5:.1f}"/>'
        for url, x, y, side in tiles.covering(left, top, width, height, MERCATOR_WIDTH * sheet.scale)
    ]


def _margin(sheet: _Sheet, geography: Geography, tiles: Tiles | None) -> str:
    """The scale bar, the north arrow and the tiles' source, each where it is known."""
    (width, height), parts = sheet.size, []
    if metres := geography.metres_per_unit:
        most = width / 5 / sheet.scale * metres
        power = 10 ** math.floor(math.log10(most))
        length = max(step * power for step in (1, 2, 5) if step * power <= most)
        bar, text = length / metres * sheet.scale, f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        sheet.claim(12 + bar / 2, height - 20, bar + 8, 28)
        parts.append(f'<path class="scale" d="M12 {height - 16}v5h{bar:.1f}v-5" fill="none" stroke="{_INK}"/>')
        about = "" if geography.crs else "about "
        parts.append(f'<text x="{12 + bar / 2:.1f}" y="{height - 17}" {_HALO}>{about}{text}</text>')
    if geography.crs:
        sheet.claim(width - 18, 26, 20, 44)
        parts.append(f'<path d="M{width - 18} 8l6 18l-6 -4l-6 4z"/><text x="{width - 18}" y="39" {_HALO}>N</text>')
    if tiles:
        place = f'x="{width - 5}" y="{height - 5}" text-anchor="end" font-size="9"'
        parts.append(f"<text {place} {_HALO}>{escape(tiles.attribution)}</text>")
    return "".join(parts)
