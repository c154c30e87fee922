"""The report of a survey: one HTML page that needs no script and no other file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from markupsafe import Markup

from leakloc._version import __version__
from leakloc.hydraulics.inp.correcting import Change
from leakloc.inference.settings import LEAK_THRESHOLD
from leakloc.reporting.pages import render
from leakloc.results.leak import Leak
from leakloc.street.geography import Geography
from leakloc.street.search import length_of
from leakloc.street.svg_map import PART_COLOURS, Pin, svg_map
from leakloc.surveying import charts, text

DOUBTFUL_COLOUR = "#e9b9a0"
FIRST_PIPES = 20  # of the walking order


def report_html(survey: Mapping[str, Any], changes: Sequence[Change], geography: Geography) -> str:
    """`survey` is from `Survey.to_dict`."""
    network, leaks = geography.network, []
    for number, leak in enumerate(survey["leaks"]):
        likely = leak["probability"] >= LEAK_THRESHOLD
        colour = PART_COLOURS[number % len(PART_COLOURS)] if likely else DOUBTFUL_COLOUR
        leaks.append(leak | {"colour": colour, "likely": likely} | geography.coordinates(geography.place(leak["pipe"])))
    return render(
        "surveying/report.html",
        survey=survey,
        leaks=leaks,
        map=_map(survey, leaks, geography),
        layout=geography.layout,
        mains_m=length_of(network.pipe_ids, network),
        first_pipes=survey["search_order"][:FIRST_PIPES],
        first_m=length_of(survey["search_order"][:FIRST_PIPES], network),
        changes=_changes_by_kind(changes),
        text=text,
        charts=charts,
        version=__version__,
    )


def _map(survey: Mapping[str, Any], leaks: Sequence[Mapping[str, Any]], geography: Geography) -> Markup:
    # Where areas overlap, a pipe shows the leak that it is likeliest to hold. The first colour is drawn on top.
    def claim(leak: Mapping[str, Any], pipe: str) -> tuple[bool, bool, float]:
        return leak["likely"], pipe == leak["pipe"], leak["probability"] * chances[id(leak)].get(pipe, 0.0)

    chances = {id(leak): Leak.from_dict(leak).candidates for leak in leaks}
    owners: dict[str, Mapping[str, Any]] = {}
    for leak in leaks:
        for pipe in leak["search_area"]["pipes"]:
            owners[pipe] = max(owners.get(pipe, leak), leak, key=partial(claim, pipe=pipe))
    colours = {pipe: leak["colour"] for leak in leaks for pipe, owner in owners.items() if owner is leak}
    pins = [Pin(geography.place(leak["pipe"]), f"Leak {n}") for n, leak in enumerate(leaks, 1) if leak["likely"]]
    valves = {valve["pipes"][0]: "V" for valve in survey["closed_valves"]}
    loggers = list(dict.fromkeys(sensor["element"] for sensor in survey["sensors"] if sensor["kind"] != "flow"))
    return svg_map(geography, list(colours), colours=colours, badges=valves, nodes=loggers, pins=pins, whole=True)


def _changes_by_kind(changes: Sequence[Change]) -> list[dict[str, Any]]:
    kinds: dict[tuple[str, str], list[Change]] = defaultdict(list)
    for change in changes:
        kinds[change.element.split()[0], change.quantity].append(change)
    return [
        {"what": f"{kind.capitalize()}: {quantity}", "count": len(same), "how": _described(same)}
        for (kind, quantity), same in kinds.items()
        if quantity != "pattern"  # the new patterns themselves are listed
    ]


def _described(changes: Sequence[Change]) -> str:
    if len(changes) <= 3:
        return "; ".join(
            f"{c.element.partition(' ')[2]}: {f'{c.before} to ' * bool(c.before)}{c.after}" for c in changes
        )
    try:
        shares = sorted(100 * (float(change.after) / float(change.before) - 1) for change in changes)
    except (ValueError, ZeroDivisionError):
        return "leakage, where it is likeliest" if changes[0].quantity == "emitter" else "see the list of changes"
    return f"{shares[0]:+.0f} % to {shares[-1]:+.0f} %, median {shares[len(shares) // 2]:+.0f} %"
