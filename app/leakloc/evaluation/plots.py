"""Small charts as inline SVG, which keeps the page sharp, light and free of scripts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from leakloc.hydraulics.network import Network

SIDE, LEFT, BELOW, EDGE = 220, 46, 38, 10
MAP_WIDTH, MAP_HEIGHT = 900, 480
MOST_NAMED_LINKS = 2000  # beyond this, tooltips would make the page heavy

Dot = tuple[float, float, str]  # true, predicted, CSS class


def scatter(title: str, dots: Sequence[Dot], top: float, axes: tuple[str, str], radius: float = 1.9) -> str:
    """Both axes run from 0 to `top`. A dot beyond them is drawn on the edge."""

    def place(value: float) -> float:
        return SIDE * min(max(value / top, 0.0), 1.0)

    marks = []
    for tick in _ticks(top):
        x, y = LEFT + place(tick), EDGE + SIDE - place(tick)
        marks += [
            f'<path class="grid" d="M{x:.1f} {EDGE}v{SIDE}M{LEFT} {y:.1f}h{SIDE}"/>',
            f'<text x="{x:.1f}" y="{EDGE + SIDE + 15}" text-anchor="middle">{tick:g}</text>',
            f'<text x="{LEFT - 5}" y="{y + 3.5:.1f}" text-anchor="end">{tick:g}</text>',
        ]
    marks.append(f'<path class="ideal" d="M{LEFT} {EDGE + SIDE}l{SIDE} -{SIDE}"/>')
    marks += [
        f'<circle class="{kind}" cx="{LEFT + place(true):.1f}" cy="{EDGE + SIDE - place(said):.1f}" r="{radius}"/>'
        for true, said, kind in dots
    ]
    marks += [
        f'<text x="{LEFT + SIDE / 2}" y="{EDGE + SIDE + BELOW - 6}" text-anchor="middle">{escape(axes[0])}</text>',
        f'<text transform="translate(10 {EDGE + SIDE / 2}) rotate(-90)" text-anchor="middle">{escape(axes[1])}</text>',
    ]
    return _figure(title, LEFT + SIDE + EDGE, EDGE + SIDE + BELOW, marks)


def _ticks(top: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(top / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if top / (power * factor) < 5.5)
    return [step * index for index in range(int(top / step + 1e-9) + 1)]


def network_map(title: str, network: Network, looks: dict[str, tuple[str, str]]) -> str:
    """Links by ID, each with a CSS class and a tooltip. Empty if the network's coordinates make no map."""
    drawn = np.flatnonzero(np.isfinite(network.coordinates[network.link_nodes]).all(axis=(1, 2))).tolist()
    if len(drawn) < len(network.link_ids) / 2:
        return ""
    paths = []
    for link in drawn:
        start, end = network.coordinates[network.link_nodes[link]]
        paths.append(np.vstack([start, *network.vertices.get(link, ()), end]) * (1, -1))
    points = np.vstack(paths)
    corner, extent = points.min(axis=0), np.ptp(points, axis=0)
    if not 0 < extent.max() < np.inf:
        return ""
    scale = 1 / max(extent[0] / (MAP_WIDTH - 2 * EDGE), extent[1] / (MAP_HEIGHT - 2 * EDGE))
    margin, marks = ((MAP_WIDTH - scale * extent[0]) / 2, EDGE), []
    few = len(drawn) <= MOST_NAMED_LINKS
    for link, path in zip(drawn, paths, strict=True):
        kind, tip = looks.get(network.link_ids[link], ("device", network.link_ids[link]))
        line = " ".join(dict.fromkeys(f"{x:.1f},{y:.1f}" for x, y in ((path - corner) * scale + margin).tolist()))
        tooltip = f"<title>{escape(tip)}</title>" * few
        marks.append(f'<polyline class="{kind}" points="{line}">{tooltip}</polyline>')
    width = float(np.clip(40 / math.sqrt(len(drawn)), 1, 4))
    marks = [f'<g stroke-width="{width:.1f}">', *marks, "</g>"]
    return _figure(title, MAP_WIDTH, round(scale * extent[1]) + 2 * EDGE, marks)


def _figure(title: str, width: int, height: int, marks: list[str]) -> str:
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}">{"".join(marks)}</svg></figure>'
    )
