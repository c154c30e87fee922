"""What a crew is sent to search. A result, an alarm and a survey's leak all come down to this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network

CAUTIONS = {
    "no_leak": "No leak was found. This is only where one would be likeliest. Do not dig on it.",
    "unsettled": "The readings do not settle whether there is a leak. If there is, it is likeliest here. Do not dig.",
    "unexplained": "No single leak fits the readings, so this area is a guess. Do not dig on it.",
    "stopped": "This leak has stopped. It may have been repaired, or have been a hydrant.",
    "withdrawn": "This alarm is withdrawn: the readings no longer support it.",
    "dismissed": "This alarm was dismissed.",
}
_UNSETTLED = 0.35  # for results stored without `conclusive`: a leak this likely is no all-clear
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
        """Where the leak was found, or else the likeliest pipe."""
        return self.found or next(iter(self.probabilities), self.area[0])

    @property
    def position_m(self) -> float | None:
        return None if self.found else self.positions_m.get(self.pipe)


def candidates_to_keep(top: int, network: Network, rows: int) -> int:
    """The `top` to ask `locate` for, to search from its results: every pipe, unless the batch is very large."""
    return top if top < 1 else max(top, min(len(network.pipes), _MOST_CANDIDATES // max(rows, 1)))


def is_conclusive(result: Mapping[str, Any]) -> bool:
    return result.get("conclusive", result["verdict"] != "no_leak" or (result["leak_probability"] or 0) <= _UNSETTLED)


def search_for(finding: Mapping[str, Any], network: Network, label: str) -> Search:
    """`finding` is the dictionary of a result, of an alarm or of one leak of a survey.

    Its `candidates`, if it has any, give the pipes' probabilities; so ask `locate` for many.
    """
    if "verdict" in finding:
        unsettled = finding["verdict"] == "no_leak" and not is_conclusive(finding)
        state, time = "unsettled" if unsettled else finding["verdict"], finding.get("time")
        now, exists, candidates = finding, finding["leak_probability"], finding["candidates"]
    elif "latest" in finding:
        over = finding.get("status") in ("withdrawn", "dismissed")
        state = finding["status"] if over else "stopped" if finding.get("closed_at") else "leak"
        now, time, exists = finding["latest"], finding["raised_at"], None
        candidates = now.get("candidates") or [now]  # an alarm's `probability` is that of its pipe
    else:
        state, time, now, exists = "leak", None, finding, finding["probability"]  # and a survey's, that of its leak
        candidates = finding.get("candidates") or []

    known, asked = set(network.pipe_ids), now["search_area"]["pipes"]
    area = [pipe for pipe in asked if pipe in known]
    if not area:
        raise InputError(f"{label}: none of its pipes is in {network.name}. It comes from another network.")
    warnings = list(finding.get("warnings", ()))
    if len(area) < len(asked):
        warnings.insert(0, f"The present network lacks {len(asked) - len(area)} of this area's {len(asked)} pipes.")
    candidates = [candidate for candidate in candidates if candidate["pipe"] in known]
    return Search(
        label=label,
        state=state,
        time=time,
        leak_probability=exists,
        flow_lps=now.get("flow_lps"),
        area=tuple(sorted(area, key=lambda pipe: pipe != now.get("pipe"))),
        probabilities={candidate["pipe"]: candidate["probability"] for candidate in candidates},
        positions_m={c["pipe"]: c["position_m"] for c in candidates if c.get("position_m") is not None},
        warnings=tuple(warnings),
    )


def length_of(pipes: Sequence[str], network: Network) -> float:
    return float(network.length_m[[network.link_index[pipe] for pipe in pipes]].sum())
