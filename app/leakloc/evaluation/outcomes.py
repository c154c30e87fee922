"""What the model answered for each simulated leak, and the figures that sum up a set of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from leakloc.results.result import PipeEstimate, Result

PROBABILITY_BANDS = (0.0, 0.25, 0.5, 0.75, 0.95, 1.0)
ESTIMATES = ("linear", "elm", "likelihood", "refined", "cross_check")


@dataclass(frozen=True)
class Outcome:
    pipe: str
    length_m: float
    span_lps: float  # the range of flows that the trained sizes give at this leak
    truth: PipeEstimate
    linear: PipeEstimate  # this and the next two are told the pipe
    elm: PipeEstimate
    likelihood: PipeEstimate
    result: Result
    distance_m: float  # along the pipes, from the best candidate to the leak

    @property
    def right(self) -> bool:
        return self.result.candidates[0].pipe == self.pipe

    @property
    def refined(self) -> PipeEstimate | None:
        """What `locate` reports, if it names the right pipe."""
        best = self.result.candidates[0]
        return PipeEstimate(best.position_m, best.flow_lps) if self.right else None

    @property
    def cross_check(self) -> PipeEstimate | None:
        return self.result.likelihood if self.right else None

    def to_dict(self) -> dict[str, Any]:
        def plain(estimate: PipeEstimate | None) -> dict[str, float | None] | None:
            return None if estimate is None else {name: tidy(value) for name, value in estimate._asdict().items()}

        return {
            "pipe": self.pipe,
            "verdict": self.result.verdict,
            "named": self.result.candidates[0].pipe,
            "truth": plain(self.truth),
            **{name: plain(getattr(self, name)) for name in ESTIMATES},
        }


def accuracy(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    return {
        "leaks": len(outcomes),
        "detected": mean(o.result.verdict == "leak" for o in outcomes),
        "top1": mean(o.right for o in outcomes),
        "top5": mean(any(candidate.pipe == o.pipe for candidate in o.result.candidates[:5]) for o in outcomes),
        "distance_m": mean(o.distance_m for o in outcomes if math.isfinite(o.distance_m)),
        **{name: _errors([(o, found) for o in outcomes if (found := getattr(o, name))]) for name in ESTIMATES},
    }


def _errors(answers: list[tuple[Outcome, PipeEstimate]]) -> dict[str, Any]:
    """RMSE, and the same over the range of the true values, as in equation 2 of Salam et al."""
    position = [(estimate.position_m - o.truth.position_m, o.length_m) for o, estimate in answers]
    flow = [(estimate.flow_lps - o.truth.flow_lps, o.span_lps) for o, estimate in answers]
    return {
        "leaks": len(answers),
        "position_m": _root_mean_square([error for error, _ in position]),
        "position_nrmse": _root_mean_square([error / span for error, span in position]),
        "flow_lps": _root_mean_square([error for error, _ in flow]),
        "flow_nrmse": _root_mean_square([error / span for error, span in flow if span]),
    }


def honesty(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Whether what the answers say of their own certainty is borne out."""
    reported = [o for o in outcomes if o.result.verdict == "leak"]
    placed = [o for o in reported if o.right]
    bands = np.searchsorted(PROBABILITY_BANDS[1:-1], [o.result.candidates[0].probability for o in outcomes])
    banded = [[o for o, band in zip(outcomes, bands, strict=True) if band == index] for index in np.unique(bands)]
    return {
        "unexplained": mean(o.result.verdict == "unexplained" for o in outcomes),
        "area_coverage": mean(o.pipe in o.result.search_area.pipes for o in outcomes),
        "area_pipes": mean(len(o.result.search_area.pipes) for o in outcomes),
        "area_m": mean(o.result.search_area.length_m for o in outcomes),
        "intervals": len(placed),
        "position_coverage": mean(_holds(o.result.position_interval_m, o.truth.position_m) for o in placed),
        "flow_coverage": mean(_holds(o.result.flow_interval_lps, o.truth.flow_lps) for o in placed),
        "calibration": [
            {
                "leaks": len(band),
                "stated": mean(o.result.candidates[0].probability for o in band),
                "right": mean(o.right for o in band),
            }
            for band in banded
        ],
    }


def _holds(interval: tuple[float, float] | None, value: float) -> bool:
    return interval is not None and interval[0] <= value <= interval[1]


def tidy(value: float) -> float | None:
    """Five significant digits, and None for what JSON cannot hold."""
    return float(f"{value:.5g}") if math.isfinite(value) else None


def mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return tidy(sum(listed) / len(listed)) if listed else None


def _root_mean_square(values: list[float]) -> float | None:
    return tidy(math.sqrt(np.mean(np.square(values)))) if values else None
