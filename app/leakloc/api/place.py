"""From a network and the sensors in place to the best sites for more loggers."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from leakloc.api.train import Range, checked_range, suitable_leaks
from leakloc.errors import InputError, ReadingsError, TooLargeError
from leakloc.hydraulics.epanet.loading import NetworkSource, load_network
from leakloc.hydraulics.network import Network
from leakloc.inference.threads import one_thread
from leakloc.placement.plan import Placement, plan
from leakloc.placement.suspicion import read_suspicion
from leakloc.progress import Progress, silent
from leakloc.readings import Sensor, read_sensors, read_sensors_with_warnings

if TYPE_CHECKING:
    from leakloc.inputs import File, SensorsSource
    from leakloc.results.result import Result

MOST_LOGGERS, MOST_INSTALLED = 200, 1000  # time and memory grow with their squares


def place(
    network: NetworkSource,
    count: int,
    *,
    sensors: SensorsSource | None = None,
    candidates: SensorsSource | None = None,
    leak_lps: Range | None = None,
    after: Result | Iterable[Result] | Mapping[str, Any] | File | None = None,
    progress: Progress | None = None,
) -> Placement:
    """Choose sites for `count` new pressure loggers, in an `.inp` file or a WNTR model.

    `sensors` are those in place, flow meters included. `candidates` are the junctions that can be reached, as a list of
    IDs or in any form that `sensors` takes; by default all can. `leak_lps` is the (min, max) of the leaks to look for.
    With `after`, a result of `locate` or its JSON, the sites are those that best split its search area.
    """
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= MOST_LOGGERS:
        raise InputError(f"The count is {count!r}, but must be a whole number of loggers from 1 to {MOST_LOGGERS}.")
    leak_lps = checked_range("leak_lps", leak_lps)
    opened = load_network(network)
    installed, of_sensors = ((), []) if sensors is None else read_sensors_with_warnings(sensors, opened)
    if len(installed) > MOST_INSTALLED:
        raise TooLargeError(
            f"{opened.name}: {len(installed):,} sensors in place are above the limit of {MOST_INSTALLED:,}. "
            "List those of one district."
        )
    sites, warnings = _free_sites(opened, installed, candidates)
    probability, found_lps, cautions = (None, None, []) if after is None else read_suspicion(after, opened)
    leak_lps = leak_lps or found_lps or suitable_leaks(opened)
    with one_thread():
        placement = plan(opened, installed, sites, int(count), leak_lps, probability, progress or silent)
    files = (source for source in (network, sensors, candidates, after) if isinstance(source, str | os.PathLike))
    return replace(
        placement,
        warnings=(*opened.notes, *of_sensors, *warnings, *cautions, *placement.warnings),
        inputs=tuple(Path(file).absolute() for file in files),
    )


def search_length_m(network: Network, sensors: Sequence[Sensor], leak_lps: Range) -> float | None:
    """What `place` would forecast for these sensors alone. None if they are too many."""
    if len(sensors) > MOST_INSTALLED:
        return None
    with one_thread():
        return plan(network, tuple(sensors), [], 0, leak_lps, None, silent).curve[0].search_length_m


def _free_sites(
    network: Network, installed: tuple[Sensor, ...], candidates: SensorsSource | None
) -> tuple[list[Sensor], list[str]]:
    """One new logger for each junction that has none, with a tag of its own and the noise of those in place."""
    listed, junctions = read_sensors(candidates, network), set(network.node_ids[: len(network.junctions)])
    others = [site.element for site in listed if site.kind == "flow" or site.element not in junctions]
    if others and len(others) == len(listed):
        raise ReadingsError(f"None of the candidates is a junction; the first is {others[0]!r}. List junctions' IDs.")
    taken, tags = {s.element for s in installed if s.kind != "flow"}, {s.tag.casefold() for s in installed}
    sigmas, sites = [s.sigma for s in installed if s.kind == "pressure" and s.sigma], []
    for site in listed:
        if site.kind != "flow" and site.element in junctions and site.element not in taken:
            tag = site.tag
            while tag.casefold() in tags:
                tag = f"P_{tag}"
            sigma = median(sigmas) if sigmas and site.sigma is None else site.sigma
            sites.append(replace(site, tag=tag, kind="pressure", sigma=sigma))
            taken.add(site.element)
            tags.add(tag.casefold())
    return sites, [f"Candidates that are not junctions were left out: {', '.join(others[:10])}."] * bool(others)
