"""What a crew is sent to search. A result, an alarm and a survey's leak all come down to this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.inference.area import pipe_probabilities
from leakloc.inference.sections import in_sections
from leakloc.results.documents import entries_of, read_document, reported
from leakloc.results.leak import Leak, SearchArea, Section
from leakloc.street.renumbering import Renumbering

CAUTIONS = {
    "no_leak": "No leak was found. This is only where one would be likeliest. Do not dig on it.",
    "unsettled": "The readings do not settle whether there is a leak. If there is, it is likeliest here. Do not dig.",
    "unexplained": "No single leak fits the readings, so this area is a guess. Do not dig on it.",
    "stopped": "This leak has stopped. It may have been repaired, or have been a hydrant.",
    "withdrawn": "This leak is withdrawn: the readings no longer support it.",
    "dismissed": "This leak was dismissed.",
}
SIMULATED = "This comes from simulated readings. There is no such leak."
MOST_OF_THE_CHANCE = 0.7
_RENUMBERED = "The network has changed since this was found. These are the same streets, with their present IDs."
_FIX = "Give what `leakloc locate --json` printed."
_MOST_CANDIDATES = 100_000  # in all the rows of one batch


@dataclass(frozen=True, kw_only=True)
class Search:
    label: str  # such as "Result 12"
    state: str  # "leak", or a key of CAUTIONS
    time: str | None
    leak_probability: float | None  # that there is a leak at all
    flow_lps: float | None
    area: tuple[str, ...]  # likeliest first
    probabilities: Mapping[str, float]  # given a leak, of the pipes for which they are known; likeliest first
    positions_m: Mapping[str, float] = field(default_factory=dict)
    flows_lps: Mapping[str, float] = field(default_factory=dict)  # if the leak is in that pipe
    warnings: tuple[str, ...] = ()
    is_whole: bool = True  # or the network lacks some of its area
    searched: frozenset[str] = frozenset()
    found: str | None = None
    found_m: float | None = None  # along that pipe
    assignment: str | None = None  # its crew and its job

    @property
    def pipe(self) -> str:
        """Where the leak was found, or else the pipe to go to first."""
        return self.found or self.area[0]

    @property
    def leak(self) -> Leak:
        area = SearchArea(self.area, 0.0)
        return Leak(pipe=self.pipe, flow_lps=self.flow_lps or 0.0, search_area=area, candidates=self.probabilities)

    @property
    def position_m(self) -> float | None:
        return self.found_m if self.found else self.positions_m.get(self.pipe)


def candidates_to_keep(top: int, network: Network, rows: int) -> int:
    """The `top` to ask `locate` for, to search from its results: every pipe, unless the batch is very large."""
    return top if top < 1 else max(top, min(len(network.pipes), _MOST_CANDIDATES // max(rows, 1)))


def search_for(
    entry: Mapping[str, Any], network: Network, label: str, renumbering: Renumbering | None = None
) -> Search:
    """`entry` is the dictionary of a result, of an alarm or of one leak of a survey.

    A result's `candidates` give the pipes' probabilities, so ask `locate` for many.
    `renumbering` is for one that was found in an earlier version of the network.
    """
    found, known, renumbering = reported(entry), set(network.pipe_ids), renumbering or Renumbering()
    leak, asked = renumbering.leak(found.leak), found.leak.search_area.pipes
    if leak is None or not (area := [pipe for pipe in leak.search_area.pipes if pipe in known]):
        raise InputError(f"{label}: none of its pipes is in {network.name}. It comes from another network.")
    lost = sum(renumbering.pipe(pipe) not in known for pipe in asked)
    changes = [f"The present network lacks {lost} of this area's {len(asked)} pipes."] * bool(lost)
    changes += [_RENUMBERED] * (not set(area) <= set(asked))
    return Search(
        label=label,
        state=found.state,
        time=found.time,
        leak_probability=found.exists,
        flow_lps=leak.flow_lps or None,
        area=tuple(sorted(area, key=lambda pipe: pipe != leak.pipe)),
        probabilities={pipe: chance for pipe, chance in leak.candidates.items() if pipe in known},
        positions_m=renumbering.positions_m(found.positions_m),
        flows_lps={new: flow for pipe, flow in found.flows_lps.items() if (new := renumbering.pipe(pipe))},
        warnings=(*changes, *found.warnings),
        is_whole=not lost,
    )


def searches_in(source: Any, network: Network) -> list[Search]:
    """Of a result, an alarm or a survey's leak, a list of such, or their JSON: the running leaks, or else all."""
    name, document = read_document(source, "the result", _FIX)
    try:
        searches = [search_for(entry, network, name) for entry in entries_of(document)]
        if any((search.flow_lps or 0) > 1e6 for search in searches):
            raise ValueError
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name}: this is not a result with a search area. {_FIX}") from None
    if not searches:
        raise InputError(f"{name}: it lists no leak, so there is no search area to split.")
    return [search for search in searches if search.state == "leak"] or searches


def area_of(search: Search, network: Network) -> SearchArea:
    area = SearchArea(search.area, round(length_of(search.area, network), 1))
    return in_sections(area, network, pipe_probabilities(network, search.leak))


def sections_to_most(sections: Sequence[Section]) -> int:
    """How many of them use up most of the chance."""
    so_far = accumulate(section.probability for section in sections)
    return min(sum(chance < MOST_OF_THE_CHANCE for chance in so_far) + 1, len(sections))


def as_result(search: Search, network: Network) -> dict[str, Any]:
    """As `search_for` reads it."""
    return search.leak.to_dict() | {
        "verdict": "leak" if search.state == "leak" else "unexplained",
        "leak_probability": search.leak_probability,
        "search_area": area_of(search, network).to_dict(),
        "warnings": list(search.warnings),
    }


def length_of(pipes: Sequence[str], network: Network) -> float:
    return float(network.length_m[[network.link_index[pipe] for pipe in pipes]].sum())
