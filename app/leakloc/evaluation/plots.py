"""The charts and the map of the report's page."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from leakloc.evaluation.wording import Figures, number
from leakloc.hydraulics.network import Network
from leakloc.reporting.axes import axis_to
from leakloc.reporting.charts import DASHED, Chart, Pen
from leakloc.reporting.svg import BLUE, INK, drawing, element, points

ANSWERS = {"elm": "ELM, pipe given", "refined": "As reported"}
DETERMINED, UNDETERMINED, DEVICE = BLUE, "#d4561c", "#aebbc8"
SHADES = (DETERMINED, "#6fb4dc", "#eeb04e", UNDETERMINED)
MAP_WIDTH, MAP_HEIGHT, EDGE = 900, 480, 10
MOST_NAMED_LINKS = 2000  # beyond this, tooltips would make the page heavy


class Plot(NamedTuple):
    title: str
    svg: Markup


def predicted_against_true(figures: Figures) -> list[Plot]:
    pipes, plots = {row["pipe"]: row for row in figures["pipes"]}, []
    largest = 1.15 * max((leak["truth"]["flow_lps"] for leak in figures["leaks"]), default=1.0)
    quantities = (("position_m", "position", "share of pipe", 1), ("flow_lps", "flow", "L/s", largest))
    for quantity, name, unit, top in quantities:
        for key, label in ANSWERS.items():
            chart = _square(top, f"true, {unit}", "predicted")
            for colour in (UNDETERMINED, DETERMINED):
                leaks = [leak for leak in figures["leaks"] if leak[key] and _colour(pipes[leak["pipe"]]) == colour]
                scale = [pipes[leak["pipe"]]["length_m"] for leak in leaks] if quantity == "position_m" else [1.0]
                true, said = (np.divide([leak[side][quantity] for leak in leaks], scale) for side in ("truth", key))
                chart.dots(true, said, colour, radius=1.9, opacity=0.5)
            plots.append(Plot(title := f"{label}: {name}", chart.svg(title)))
    return plots


def calibration(bands: list[Figures]) -> Plot:
    chart = _square(1.0, "stated", "share that was right")
    chart.dots([band["stated"] for band in bands], [band["right"] for band in bands], BLUE, radius=4.5)
    return Plot(title := "The first pipe's probability", chart.svg(title))


def _square(top: float, x_title: str, y_title: str) -> Chart:
    chart = Chart(axis_to(top, x_title), axis_to(top, y_title), (285, 263))
    chart.line([0, top], [0, top], Pen(INK, dashes=DASHED))
    return chart


def _colour(pipe: Figures) -> str:
    return UNDETERMINED if pipe["undetermined"] else DETERMINED


def resolution_map(pipes: list[Figures], network: Network) -> tuple[Plot, dict[str, str]]:
    """The smallest detectable leak on each pipe, or else where the position is determined; and each colour's label."""
    flows = {row["pipe"]: row["smallest_leak_lps"] for row in pipes if row["smallest_leak_lps"] is not None}
    if not flows:
        looks = {row["pipe"]: (_colour(row), row["pipe"]) for row in pipes}
        legend = {DETERMINED: "determined", UNDETERMINED: "undetermined"}
        return Plot(title := "Where the readings fix the position", _map(title, network, looks)), legend
    edges = np.quantile(list(flows.values()), np.linspace(0, 1, len(SHADES) + 1))
    looks = {row["pipe"]: (INK, row["pipe"]) for row in pipes}
    for pipe, flow in flows.items():
        looks[pipe] = SHADES[np.searchsorted(edges[1:-1], flow)], f"{pipe}: {number(flow)} L/s"
    legend = {shade: f"{number(edges[i])} to {number(edges[i + 1])} L/s" for i, shade in enumerate(SHADES)}
    legend |= {INK: "none"} if len(flows) < len(pipes) else {}
    return Plot(title := "The smallest detectable leak", _map(title, network, looks)), legend


def _map(title: str, network: Network, looks: dict[str, tuple[str, str]]) -> Markup:
    """Links by ID, each with a colour and a tooltip. Empty if the network's coordinates make no map."""
    drawn = np.flatnonzero(np.isfinite(network.coordinates[network.link_nodes]).all(axis=(1, 2))).tolist()
    if len(drawn) < len(network.link_ids) / 2:
        return Markup()
    lines = {}
    for link in drawn:
        start, end = network.coordinates[network.link_nodes[link]]
        lines[network.link_ids[link]] = np.vstack([start, *network.vertices.get(link, ()), end]) * (1, -1)
    every = np.vstack(list(lines.values()))
    corner, extent = every.min(axis=0), np.ptp(every, axis=0)
    if not 0 < extent.max() < np.inf:
        return Markup()
    scale = 1 / max(extent[0] / (MAP_WIDTH - 2 * EDGE), extent[1] / (MAP_HEIGHT - 2 * EDGE))
    margin, marks = ((MAP_WIDTH - scale * extent[0]) / 2, EDGE), []
    for name, line in lines.items():
        colour, tip = looks.get(name, (DEVICE, name))
        tooltip = [element("title", tip)] if len(lines) <= MOST_NAMED_LINKS else []
        pixels = ((line - corner) * scale + margin).round(1)
        moves = np.diff(pixels, axis=0, prepend=np.nan).any(axis=1)  # GIS gives far more vertices than can be seen
        marks.append(element("polyline", *tooltip, points=points(pixels[moves]), stroke=colour))
    size, width = (MAP_WIDTH, round(scale * extent[1]) + 2 * EDGE), np.clip(40 / math.sqrt(len(lines)), 1, 4)
    return drawing(title, size, marks, fill="none", stroke_width=float(width), stroke_linecap="round")
