"""The leaks and valves that a survey found, read back for the commands that carry on from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.results.documents import Reported, read_document, reported
from leakloc.results.leak import SearchArea

LIKELY = 0.5  # the probability from which a finding is carried on
FIX = "Give what `leakloc survey --json` printed for this network."


@dataclass(frozen=True)
class Surveyed:
    leaks: tuple[Reported, ...] = ()
    shut: tuple[str, ...] = ()  # pipes. A valve that is only throttled is left to the calibration

    def __bool__(self) -> bool:
        return bool(self.leaks or self.shut)

    def to_dict(self) -> dict[str, Any]:
        """As `read_survey` takes it."""
        return {
            "leaks": [found.leak.to_dict() | {"probability": found.exists} for found in self.leaks],
            "closed_valves": [{"pipes": [pipe], "probability": 1.0, "state": "shut"} for pipe in self.shut],
        }


def read_survey(source: Any, network: Network) -> Surveyed:
    """`source` is a survey's result, its dictionary, or a JSON file of that."""
    name, document = read_document(source, "survey", FIX)
    if not isinstance(document, Mapping) or not isinstance(document.get("leaks"), list | tuple):
        raise InputError(f'{name}: has no list of "leaks". {FIX}')
    leaks = [_leak(entry, network, f"{name}: leak {number}") for number, entry in enumerate(document["leaks"], 1)]
    try:
        valves = [valve for valve in document.get("closed_valves") or () if valve["probability"] >= LIKELY]
        shut = [valve["pipes"][0] for valve in valves if valve["state"] == "shut"]
    except (LookupError, TypeError):
        raise InputError(f"{name}: each closed valve needs pipes, a probability and a state. {FIX}") from None
    _check_known(shut, network, f"{name}: closed valves")
    return Surveyed(tuple(each for each in leaks if (each.exists or 0) >= LIKELY and each.leak.flow_lps), tuple(shut))


def _leak(entry: Any, network: Network, place: str) -> Reported:
    try:
        found = reported(entry)
        pipes = tuple(dict.fromkeys([entry["pipe"], *found.leak.search_area.pipes]))
    except (KeyError, ValueError):
        needs = "a pipe, a probability from 0 to 1, a flow_lps of 0 or more, and a search_area with pipes"
        raise InputError(f"{place} needs {needs}. {FIX}") from None
    _check_known(pipes, network, place)
    length_m = round(sum(float(network.length_m[network.link_index[pipe]]) for pipe in pipes), 2)
    area = SearchArea(pipes, length_m).divided(found.leak.search_area.sections)
    return replace(found, leak=replace(found.leak, search_area=area))


def _check_known(pipes: Any, network: Network, place: str) -> None:
    if unknown := [pipe for pipe in pipes if pipe not in network.pipe_ids]:
        raise InputError(f"{place}: {network.name} has no pipe {unknown[0]!r}. {FIX}")
