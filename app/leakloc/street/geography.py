"""Where a network's nodes and pipes lie: in its file's units and, with a coordinate system, on the earth."""

from functools import cached_property, lru_cache

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError
from leakloc.hydraulics.network import FOOT_M, Network
from leakloc.street import crs as systems
from leakloc.street.crs import Doubt
from leakloc.street.layout import place_nodes
from leakloc.street.renumbering import points_along

_TO_SCALE = 1.5  # the most that the quartiles of true over drawn length may differ, for a scale bar to mean anything
_BENT = 1.4  # by bends that are not drawn, most pipes may be up to this much longer than they look
_WRONG_UNIT = 100.0  # far beyond any slip in pipe lengths, and far below the 111,000 m of a degree taken for a metre


class Geography:
    """`crs` is None, or what `checked_crs` gave. `layout` is "file", "partial" or "schematic".

    `warnings`, which `geography_of` fills, belong with every place that is given out.
    """

    def __init__(self, network: Network, crs: str | None = None) -> None:
        self.network, self.warnings = network, list[str]()
        self.nodes, self.layout = place_nodes(network.coordinates, network.link_nodes, network.length_m)
        self.crs = None if self.layout == "schematic" else crs

    def line(self, link: int) -> Floats:
        """(points, 2) from the link's start node to its end node, in the file's units."""
        ends = self.nodes[self.network.link_nodes[link]]
        bends = None if self.layout == "schematic" else self.network.vertices.get(link)
        return ends if bends is None else np.vstack([ends[0], bends, ends[1]])

    @cached_property
    def lines(self) -> list[Floats]:
        return [self.line(link) for link in range(len(self.network.link_ids))]

    def place(self, pipe: str, position_m: float | None = None) -> Floats:
        """The point at that share of the pipe's drawn length, which need not be its true one. By default its middle."""
        link = self.network.link_index[pipe]
        return points_along(self.line(link), 0.5 if position_m is None else position_m / self.network.length_m[link])[0]

    def coordinates(self, point: Floats) -> dict[str, float]:
        """A point's `longitude` and `latitude`; nothing without a coordinate system."""
        if self.crs is None:
            return {}
        return dict(zip(("longitude", "latitude"), self.in_degrees(point[None])[0].tolist(), strict=True))

    def in_degrees(self, points: Floats) -> Floats:
        """Longitude and latitude. Without a coordinate system, the points stay as they are."""
        return points if self.crs is None else systems.to_degrees(self.crs, points)

    @cached_property
    def lines_in_degrees(self) -> list[Floats]:
        return _split_like(self.lines, self.in_degrees(np.vstack(self.lines)))

    def on_paper(self, points: Floats) -> Floats:
        """As a map draws them: in Web Mercator, or else in the file's units."""
        return points if self.crs is None else systems.to_mercator(self.in_degrees(points))

    @cached_property
    def lines_on_paper(self) -> list[Floats]:
        return _split_like(self.lines, self.on_paper(np.vstack(self.lines)))

    @cached_property
    def metres_per_unit(self) -> float | None:
        """The scale of `on_paper`. Without a coordinate system it is judged from the pipes' lengths, if they agree."""
        if self.crs is not None:
            return float(np.cos(np.radians(self.in_degrees(np.median(self.nodes, axis=0)[None])[0, 1])))
        low, middle, high = self.stretch()
        return middle if self.layout != "schematic" and high <= _TO_SCALE * low else None

    def stretch(self) -> list[float]:
        """The quartiles of the pipes' true over drawn length."""
        pipes = self.network.pipes
        drawn = np.array([np.hypot(*np.diff(self.lines_on_paper[link], axis=0).T).sum() for link in pipes])
        ratios = self.network.length_m[pipes][drawn > 0] / drawn[drawn > 0]
        return np.quantile(ratios, [0.25, 0.5, 0.75]).tolist() if len(ratios) else [np.nan] * 3

    def doubts(self) -> list[Doubt]:
        if self.crs is None:
            return []
        found = systems.datum_doubt(self.crs, np.median(self.nodes, axis=0)), self._scale_doubt(self.crs)
        return [doubt for doubt in found if doubt]

    def _scale_doubt(self, crs: str) -> Doubt | None:
        """In the right system, pipes are drawn about as long as they are."""
        ratio = (self.metres_per_unit or 1.0) / self.stretch()[1]
        if not (factor := max(ratio, 1 / ratio)) > _BENT:
            return None
        drawn = f"In {systems.title(crs)}, the pipes are drawn {ratio:.2g} times as long as they are."
        remedy = "Look up the code of the network's layer in your GIS"
        if 1 / _BENT < factor * FOOT_M < _BENT:
            slip = "feet, and the system in metres" if ratio > 1 else "metres, and the system in feet"
            cause = f"The coordinates seem to be in {slip}."
            return Doubt(f"{drawn} {cause} {remedy}. If it is right, check the unit of the pipes' lengths.", grave=True)
        if factor > _WRONG_UNIT:
            return Doubt(f"{drawn} The coordinates are in another system. {remedy}.", grave=True)
        return Doubt(f"{drawn} The system may be wrong, or the map not to scale. Check a known place on a map.")


def _split_like(lines: list[Floats], points: Floats) -> list[Floats]:
    return np.split(points, np.cumsum([len(line) for line in lines])[:-1])


@lru_cache(maxsize=4)
def geography_of(network: Network, crs: str | None) -> Geography:
    """Kept for the next call, since a large network takes a while to lay out.

    A stored model may hold a system that `checked_crs` refuses. It then gives no places on the earth.
    """
    geography = Geography(network, crs)
    doubts = geography.doubts()
    if grave := [doubt.text for doubt in doubts if doubt.grave]:
        geography = Geography(network)
        geography.warnings = [f"The model's coordinate system is not used. {text}" for text in grave]
    else:
        geography.warnings = [doubt.text for doubt in doubts]
    return geography


def checked_crs(text: str, network: Network) -> str:
    """Return the usual name of a coordinate system, having checked that the network's coordinates can be in it."""
    geography = Geography(network, crs := systems.normal_name(text))
    if geography.layout == "schematic":
        raise InputError(
            f"{network.name}: gives coordinates for under half of its nodes, so a coordinate system cannot place it. "
            "Export it with its [COORDINATES], or give no coordinate system."
        )
    systems.check_places(crs, np.vstack(geography.lines), network.name)
    if grave := [doubt.text for doubt in geography.doubts() if doubt.grave]:
        raise InputError(f"{network.name}: {' '.join(grave)}")
    return crs


def share_a_place(one: Network, other: Network) -> bool:
    """Say whether two networks' coordinates overlap, as do those of two versions of one site."""
    first, second = (n.coordinates[np.isfinite(n.coordinates).all(axis=1)] for n in (one, other))
    if not (len(first) and len(second)):
        return False
    return bool((first.min(axis=0) <= second.max(axis=0)).all() and (second.min(axis=0) <= first.max(axis=0)).all())
