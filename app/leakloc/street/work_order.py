"""The work order: a search's sections on paper, as an HTML document that needs no script."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import segno
from markupsafe import Markup

from leakloc.reporting.pages import render
from leakloc.results.leak import Section
from leakloc.street import crs
from leakloc.street.geography import Geography
from leakloc.street.layers import NO_LAYERS, Layers
from leakloc.street.search import CAUTIONS, SIMULATED, Search, area_of, sections_to_most
from leakloc.street.svg_map import PART_COLOURS, Pin, svg_map
from leakloc.street.tiles import Tiles
from leakloc.street.walk import walk

MOST_SECTIONS = 16  # some weeks' work, and a second page
_FEW_PIPES = 12  # that are listed one by one, and whose nodes the map names
_SEARCHED = "#8b98a5"


def work_order(
    searches: Sequence[Search],
    geography: Geography,
    *,
    site: str,
    tiles: Tiles | None = None,
    layers: Layers = NO_LAYERS,
    crew_link: str | None = None,
) -> str:
    """Each search starts a page. `site` names the model or the network."""
    return render(
        "street/work_order.html",
        orders=[_order(search, geography, tiles, layers) for search in searches],
        site=site,
        layout=geography.layout,
        doubts=geography.warnings,
        crew_link=crew_link,
        crew_code=crew_link and qr_code(crew_link),
    )


def navigation_link(longitude: float, latitude: float) -> str:
    """Directions on any phone. The place reaches the map's provider only when somebody follows the link."""
    return f"https://www.google.com/maps/dir/?api=1&destination={latitude:.6f},{longitude:.6f}"


def qr_code(link: str) -> Markup:
    return Markup(segno.make(link, error="l").svg_inline(omitsize=True, border=2))


def _order(search: Search, geography: Geography, tiles: Tiles | None, layers: Layers) -> dict[str, Any]:
    network, sections = geography.network, area_of(search, geography.network).sections
    listed = sections[:MOST_SECTIONS]
    rows: list[dict[str, Any]] = [
        _row(section, search, geography, layers) | {"so_far": so_far, "colour": PART_COLOURS[at % len(PART_COLOURS)]}
        for at, (section, so_far) in enumerate(zip(listed, accumulate(s.probability for s in listed), strict=True))
    ]
    spots, pins = {"Start of section 1": geography.nodes[network.node_index[rows[0]["start"]]]}, []
    if search.state == "leak" or search.found:
        name = (
            "Likeliest place"
            if not search.found
            else "Found on this pipe"
            if search.position_m is None
            else "Found here"
        )
        spots[name] = geography.place(search.pipe, search.position_m)
        pins.append(Pin(spots[name], name))
    colours = {pipe: _SEARCHED if pipe in search.searched else row["colour"] for row in rows for pipe in row["pipes"]}
    links, fittings = [network.link_index[pipe] for pipe in colours], layers.fittings_on(colours)
    nodes = [row["start"] for row in rows] if not layers.streets else []
    nodes += [network.node_ids[node] for node in network.link_nodes[links].ravel()] if len(links) <= _FEW_PIPES else []
    start = network.node_ids[network.link_nodes[network.link_index[search.pipe], 0]]
    along = "" if search.position_m is None else f", {search.position_m:,.0f} m from {start}"
    state = (
        f"The crew has found this leak, on pipe {search.found}{along}." if search.found else CAUTIONS.get(search.state)
    )
    banners = [*[SIMULATED] * (SIMULATED in search.warnings), *filter(None, [state]), *geography.warnings]
    return {
        "search": search,
        "banners": banners,
        "warnings": [warning for warning in dict.fromkeys(search.warnings) if warning not in banners],
        "sections": len(sections),
        "length_m": sum(section.length_m for section in sections),
        "enough": sections_to_most(sections),
        "street": layers.streets.get(search.pipe),
        "along": along,
        "has_fittings": bool(fittings),
        "map": svg_map(
            geography,
            list(colours),
            colours=colours,
            badges={_longest(section, geography): str(number) for number, section in enumerate(listed, 1)},
            nodes=list(dict.fromkeys(nodes)),
            pins=pins,
            squares=np.array([(fitting.x, fitting.y) for fitting in fittings]).reshape(-1, 2),
            streets=layers.streets,
            tiles=tiles,
            size=(700, 400 if len(rows) <= 3 else 480),
        ),
        "rows": rows,
        "places": [_place(name, **geography.coordinates(spot)) for name, spot in spots.items() if geography.crs],
    }


def _row(section: Section, search: Search, geography: Geography, layers: Layers) -> dict[str, Any]:
    network = geography.network
    steps = walk(section.pipes, search.probabilities, network)
    pipes = list(dict.fromkeys([*(step.pipe for step in steps), *section.pipes]))
    searched = len(search.searched.intersection(pipes))
    least, most = (f"{pick(step.diameter_mm for step in steps):.0f}" for pick in (min, max))
    return section._asdict() | {
        "walk": pipes if len(pipes) <= _FEW_PIPES else None,
        "start": steps[0].start,
        "streets": layers.streets_of(pipes),
        "fittings": [fitting.name for fitting in layers.fittings_on(pipes)],
        "bores": least if least == most else f"{least} to {most}",
        "searched": "all" if searched == len(pipes) else "partly" if searched else None,
    }


def _longest(section: Section, geography: Geography) -> str:
    return max(section.pipes, key=lambda pipe: geography.network.length_m[geography.network.link_index[pipe]])


def _place(name: str, longitude: float, latitude: float) -> dict[str, str]:
    link, degrees = navigation_link(longitude, latitude), crs.spell(longitude, latitude)
    return {
        "name": name,
        "degrees": degrees,
        "link": link,
        "geo": f"geo:{latitude:.6f},{longitude:.6f}",
        "code": qr_code(link),
    }
