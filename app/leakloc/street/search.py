"""What a crew is sent to search. A result, an alarm and a survey's leak all come down to this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.results.documents import reported
from leakloc.results.leak import Leak, SearchArea
from leakloc.street.renumbering import Renumbering

CAUTIONS = {
    "no_leak": "No leak was found. This is only where one would be likeliest. Do not dig on it.",
    "unsettled": "The readings do not settle whether there is a leak. If there is, it is likeliest here. Do not dig.",
    "unexplained": "No single leak fits the readings, so this area is a guess. Do not dig on it.",
    "stopped": "This leak has stopped. It may have been repaired, or have been a hydrant.",
    "withdrawn": "This alarm is withdrawn: the readings no longer support it.",
    "dismissed": "This alarm was dismissed.",
}
_RENUMBERED = "The network has changed since this was found. These are the same streets, with their present IDs."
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
    warnings: tuple[str, ...] = ()
    searched: frozenset[str] = frozenset()
    found: str | None = None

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
        return None if self.found else self.positions_m.get(self.pipe)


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
        warnings=(*changes, *found.warnings),
    )


def length_of(pipes: Sequence[str], network: Network) -> float:
    return float(network.length_m[[network.link_index[pipe] for pipe in pipes]].sum())
