"""The answer for one snapshot or one window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from leakloc.reporting.formats import percent
from leakloc.results.coverage import Coverage
from leakloc.results.leak import SearchArea

Verdict = Literal["leak", "no_leak", "unexplained"]
ALL_CLEAR = 0.25  # three to one against, as for a leak: one that is likelier has not been ruled out


class Candidate(NamedTuple):
    """A pipe, its probability given that there is a leak, and where and how large the leak is if it is there."""

    pipe: str
    probability: float
    position_m: float
    flow_lps: float


class Rmse(NamedTuple):
    fit_m: float | None  # measured against fitted heads; None without verification
    position_m: float  # of the best pipe's ELM, on held-out leaks
    flow_lps: float


class ModelId(NamedTuple):
    name: str
    version: str


class PipeEstimate(NamedTuple):
    """Of a leak in the likeliest pipe."""

    position_m: float
    flow_lps: float


class SensorFit(NamedTuple):
    """In m or L/s."""

    tag: str
    kind: str
    measured: float
    fitted: float


@dataclass(slots=True, kw_only=True)
class Result:
    """`pipe` to `flow_interval_lps` are None unless the verdict is "leak". Intervals hold 90 %, given the pipe."""

    verdict: Verdict
    leak_probability: float
    pipe: str | None = None
    position_m: float | None = None  # from the pipe's start node
    flow_lps: float | None = None
    emitter_coefficient: float | None = None  # L/s per m^0.5
    position_interval_m: tuple[float, float] | None = None
    flow_interval_lps: tuple[float, float] | None = None
    candidates: list[Candidate]
    search_area: SearchArea
    rmse: Rmse
    model: ModelId
    warnings: list[str]
    time: str | None = None
    started_at: str | None = None  # of a leak that began inside a window: the time of its first reading
    demand_level: float = 0.0  # relative to the model's mean demand
    set_aside: tuple[str, ...] = ()  # tags of sensors that were not believed
    beside_loggers: tuple[str, ...] = ()  # tags of loggers that fell further than the model gives, as beside a burst
    rests_on: Coverage | None = None
    sensors: tuple[SensorFit, ...] = ()
    conclusive: bool = True  # False for a "no_leak" that is no all-clear, and for "unexplained"
    detectable_lps: float | None = None  # the smallest leak that these readings would show, in half of the pipes
    elm: PipeEstimate | None = None  # the source of the position and the flow
    likelihood: PipeEstimate | None = None  # the same from the likelihood, as a check
    longitude: float | None = None  # of a leak, in WGS 84, if the model has a coordinate system
    latitude: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain lists and dictionaries, ready for JSON."""
        plain = {name: getattr(self, name) for name in self.__dataclass_fields__}
        for name in ("position_interval_m", "flow_interval_lps", "warnings", "set_aside", "beside_loggers"):
            plain[name] = None if plain[name] is None else list(plain[name])
        if self.longitude is None:
            del plain["longitude"], plain["latitude"]
        return plain | {
            "candidates": [candidate._asdict() for candidate in self.candidates],
            "search_area": self.search_area.to_dict(),
            "rmse": self.rmse._asdict(),
            "model": self.model._asdict(),
            "sensors": [sensor._asdict() for sensor in self.sensors],
            "rests_on": self.rests_on and self.rests_on.to_dict(),
            "elm": self.elm and self.elm._asdict(),
            "likelihood": self.likelihood and self.likelihood._asdict(),
            "summary": self.summary(),
        }

    def summary(self) -> str:
        """The answer in plain words."""
        best, area = self.candidates[0], self.search_area
        if self.verdict == "unexplained":
            return "Unexplained: neither normal operation nor any one leak fits these readings. Do not dig on this."
        if self.position_interval_m is None or self.flow_interval_lps is None:
            return self._without_a_leak()
        (near, far), (least, most) = self.position_interval_m, self.flow_interval_lps
        return (
            f"Leak of about {best.flow_lps:.3g} L/s ({least:.3g} to {most:.3g}), "
            f"with probability {percent(self.leak_probability)}. "
            f"The likeliest pipe is {best.pipe} ({percent(best.probability)}), "
            f"{best.position_m:.0f} m from its start node ({near:.0f} to {far:.0f} m). "
            f"{area.where_to_search()}"
        ) + (f" It began at about {self.started_at.replace('T', ' ')}." if self.started_at else "")

    def _without_a_leak(self) -> str:
        chance, smallest = percent(self.leak_probability), self.detectable_lps
        if smallest is None:
            return "Cannot tell: these readings could not have shown a leak in most pipes, however large."
        limit = f"In most pipes, the smallest leak that these readings could have shown is {smallest:.2g} L/s."
        limit += f" {self.rests_on.summary()}" if self.rests_on else ""
        if self.conclusive:
            return f"No leak found: the probability of one is {chance}. {limit}"
        return f"Cannot tell whether there is a leak: the probability of one is {chance}. {limit}"


def withdraw(result: Result, why: str) -> None:
    """Turn any verdict into "unexplained"."""
    result.verdict, result.conclusive = "unexplained", False
    result.pipe = result.position_m = result.flow_lps = result.emitter_coefficient = None
    result.position_interval_m = result.flow_interval_lps = None
    result.warnings.insert(0, why)
