"""What the model answered for each simulated leak, and the figures that sum up a set of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.locating.result import Result
from leakloc.model import Model
from leakloc.readings import Readings

PROBABILITY_BANDS = (0.0, 0.25, 0.5, 0.75, 0.95, 1.0)


class Estimate(NamedTuple):
    position_m: float
    flow_lps: float


@dataclass(frozen=True)
class Outcome:
    pipe: str
    length_m: float
    span_lps: float  # the range of flows that the trained sizes give at this leak
    truth: Estimate
    elm: Estimate  # with the pipe given
    result: Result
    distance_m: float  # along the pipes, from the best candidate to the leak

    @property
    def right(self) -> bool:
        return self.result.candidates[0].pipe == self.pipe

    @property
    def refined(self) -> Estimate | None:
        best = self.result.candidates[0]
        return Estimate(best.position_m, best.flow_lps) if self.right else None

    def to_dict(self) -> dict[str, Any]:
        def plain(estimate: Estimate | None) -> dict[str, float | None] | None:
            return None if estimate is None else {name: tidy(value) for name, value in estimate._asdict().items()}

        return {
            "pipe": self.pipe,
            "verdict": self.result.verdict,
            "named": self.result.candidates[0].pipe,
            "truth": plain(self.truth),
            "elm": plain(self.elm),
            "refined": plain(self.refined),
        }


def elm_alone(model: Model, readings: Readings, pipes: Ints) -> Floats:
    """(rows, 2): what each given pipe's ELM says of the position in m and the flow, before anything bounds it."""
    locator, network = model._locator, model.network
    found, outputs = locator.normaliser(readings.values, readings.times), np.empty((len(pipes), 2))
    for rows, regime, index, present in found.groups():
        frame, given = locator.frame(regime, index, present, found.timed), pipes[rows]
        basis = np.asarray(frame.ranker.basis[given], dtype=np.float64)
        projections = np.einsum("rbd,rd->rb", basis, frame.whiten(found.residual[rows]))
        inputs = frame.projector.features(given, frame.projector.estimates(given, projections))
        outputs[rows] = model._elms.predict(given, inputs)
    outputs[:, 0] *= network.length_m[network.pipes[pipes]]
    outputs[:, 1] *= locator.signatures.leak_lps[1]
    return outputs


def accuracy(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    return {
        "leaks": len(outcomes),
        "detected": mean(o.result.verdict == "leak" for o in outcomes),
        "top1": mean(o.right for o in outcomes),
        "top5": mean(any(candidate.pipe == o.pipe for candidate in o.result.candidates[:5]) for o in outcomes),
        "distance_m": mean(o.distance_m for o in outcomes if math.isfinite(o.distance_m)),
        "elm": _errors([(o, o.elm) for o in outcomes]),
        "refined": _errors([(o, o.refined) for o in outcomes if o.refined is not None]),
    }


def _errors(answers: list[tuple[Outcome, Estimate]]) -> dict[str, Any]:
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
    from sklearn.metrics import root_mean_squared_error

    return tidy(float(root_mean_squared_error(np.zeros(len(values)), values))) if values else None
