"""The work order: a search on one or two printed pages, as an HTML document that needs no script."""

import math
from collections.abc import Sequence
from typing import Any

import segno
from markupsafe import Markup

from leakloc.reporting.pages import render
from leakloc.street import crs
from leakloc.street.geography import Geography
from leakloc.street.search import CAUTIONS, Search, length_of
from leakloc.street.svg_map import Pin, svg_map
from leakloc.street.tiles import Tiles
from leakloc.street.walk import MOST_STEPS, walk

# What fits on both A4 and US Letter.
_ROWS_UNDER_THE_MAP, _ROWS_IN_A_COLUMN = 10, MOST_STEPS // 3
_NARROW_ID = 12  # characters, for three columns
_MOST_WARNINGS = 3
_SEARCHED = "#8b98a5"


def work_order(searches: Sequence[Search], geography: Geography, *, site: str, tiles: Tiles | None = None) -> str:
    """Each search starts a page. `site` names the model or the network."""
    orders = [_order(search, geography, tiles) for search in searches]
    return render(
        "street/work_order.html", orders=orders, site=site, layout=geography.layout, doubts=geography.warnings
    )


def navigation_link(longitude: float, latitude: float) -> str:
    """Directions on any phone. The place reaches the map's provider only when somebody follows the link."""
    return f"https://www.google.com/maps/dir/?api=1&destination={latitude:.6f},{longitude:.6f}"


def _order(search: Search, geography: Geography, tiles: Tiles | None) -> dict[str, Any]:
    network = geography.network
    most = _ROWS_IN_A_COLUMN * (3 if max(map(len, search.area)) <= _NARROW_ID else 2)
    steps = walk(search.area[:most], search.probabilities, network)
    rows = [
        step._asdict() | {"number": number, "probability": search.probabilities.get(step.pipe)}
        for number, step in enumerate(steps, 1)
    ]
    height = math.ceil(len(rows) / math.ceil(len(rows) / _ROWS_IN_A_COLUMN))
    start, best = geography.nodes[network.node_index[steps[0].start]], geography.place(search.pipe, search.position_m)
    spots = {"Start of the walk": start}
    pins = []
    if search.state == "leak" or search.found:
        spots[name := "Found here" if search.found else "Likeliest place"] = best
        pins.append(Pin(best, name))
    one_page = len(rows) <= _ROWS_UNDER_THE_MAP
    warnings = [warning for warning in search.warnings if warning not in geography.warnings]
    drawing = svg_map(
        geography,
        search.area,
        colours=dict.fromkeys(search.searched, _SEARCHED),
        badges={step.pipe: str(number) for number, step in enumerate(steps, 1)},
        nodes=list(dict.fromkeys(n for step in steps for n in (step.start, step.end))) if height == len(rows) else (),
        pins=pins,
        tiles=tiles,
        size=(700, 330 + 15 * (_ROWS_UNDER_THE_MAP - len(rows)) if one_page else 560),
    )
    return {
        "search": search,
        "caution": CAUTIONS.get(search.state),
        "warnings": warnings[:_MOST_WARNINGS],
        "has_more_warnings": len(warnings) > _MOST_WARNINGS,
        "length_m": length_of(search.area, network),
        "walk_m": sum(step.length_m + (step.approach_m or 0) for step in steps),
        "pipe_start": network.node_ids[network.link_nodes[network.link_index[search.pipe], 0]],
        "map": drawing,
        "one_page": one_page,
        "rows": rows,
        "columns": [rows[first : first + height] for first in range(0, len(rows), height)],
        "places": [_place(name, **geography.coordinates(spot)) for name, spot in spots.items() if geography.crs],
    }


def _place(name: str, longitude: float, latitude: float) -> dict[str, str]:
    link = navigation_link(longitude, latitude)
    return {
        "name": name,
        "degrees": crs.spell(longitude, latitude),
        "link": link,
        "geo": f"geo:{latitude:.6f},{longitude:.6f}",
        "code": Markup(segno.make(link, error="l").svg_inline(omitsize=True, border=2)),
    }
