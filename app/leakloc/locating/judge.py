"""Judge residuals in one frame: rank, estimate, verify, and give each row its verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, repeat
from typing import Any, TypeVar

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.solver import State
from leakloc.locating import diagnosis
from leakloc.locating.elm import ELMBank
from leakloc.locating.faults import wild_sensors
from leakloc.locating.frame import Frame
from leakloc.locating.ranking import Ranking
from leakloc.locating.result import Candidate, ModelId, Result, Rmse, SearchArea, SensorFit, percent
from leakloc.locating.site import Site
from leakloc.locating.verify import SHORTLIST, Verifier

T = TypeVar("T", bound=tuple[Any, ...])

SURE_ENOUGH = 0.75  # three to one, from even odds: a false alarm costs more than waiting for another reading
AREA_PROBABILITY = 0.9
Z_90 = 1.645
ELM_LEEWAY = 0.5  # standard deviations by which an ELM may depart from the likelihood's own mean


@dataclass(frozen=True)
class Evidence:
    """Rows to judge. `measured` is per sensor, and `residual` per reading of the frame."""

    measured: Floats
    residual: Floats
    states: Callable[[int], Sequence[State]]
    rung_shares: Floats | None = None  # (rungs, sensors): each rung's share of a window's measured mean
    leak_probability: float | None = None  # where an earlier look has settled that


class Judge:
    def __init__(self, site: Site, elms: ELMBank, held_out: Sequence[Rmse], model: ModelId) -> None:
        self._site, self._elms, self._model = site, elms, model
        self._held_out = held_out
        self._length_m = site.network.length_m[site.network.pipes]
        self._ids = site.pipe_names

    def __call__(self, frame: Frame, evidence: Evidence, top: int, verify: bool) -> tuple[list[Result], Ints]:
        """A result for each row, and the sensor that should be set aside before that result is believed, or -1."""
        site, ranker = self._site, frame.ranker
        whitened = frame.whiten(evidence.residual)
        refine = verify and site.exact
        ranking = ranker.rank(whitened, max(top, SHORTLIST * refine))
        self._estimate(frame, ranking)
        faults = wild_sensors(site, frame, whitened, ranking)
        probability = ranker.leak_probability(ranking, whitened, faults.evidence)
        if evidence.leak_probability is not None:
            probability[:] = evidence.leak_probability
        verifiers = [Verifier(site, frame, evidence.states(row)) for row in range(len(whitened))] if verify else []
        causes = diagnosis.unexplained(site, frame, whitened, ranking, probability >= SURE_ENOUGH, verifiers, faults)
        leaking = probability >= SURE_ENOUGH
        leaking[list(causes)] = False
        if refine:
            for row in np.flatnonzero(leaking & (faults.suspects < 0)).tolist():
                verifiers[row].refine(whitened[row], ranking, row)
        results = self._results(frame, ranking, probability, leaking.tolist(), top)
        for row, cause in causes.items():
            results[row].verdict, results[row].warnings = "unexplained", [cause]
        for row in np.flatnonzero(leaking & diagnosis.fits(site, frame, faults.misfit, deviates=0.5)).tolist():
            if not site.exact and faults.misfit[row] < ranking.misfit[row] + 2:
                tag = site.tags[faults.likeliest[row]]
                results[row].warnings.append(f"This answer rests on sensor {tag} alone. Check that sensor first.")
        for row, verifier in enumerate(verifiers):
            self._verify(frame, evidence, verifier, results[row], ranking, row)
        return results, faults.suspects

    def _estimate(self, frame: Frame, ranking: Ranking) -> None:
        """The ELMs give position and size. They know neither this row's sensors nor sizes outside their range, so
        the likelihood, which does, bounds them."""
        projector, largest = frame.projector, frame.ranker.signatures.leak_lps[1]
        inputs = projector.features(ranking.pipes, projector.estimates(ranking.pipes, ranking.projections))
        fraction, size = np.moveaxis(self._elms.predict(ranking.pipes, inputs), -1, 0)
        along, larger = ELM_LEEWAY * ranking.fraction_sd, np.minimum(ELM_LEEWAY * ranking.flow_sd, ranking.flow_lps / 2)
        ranking.fraction = np.clip(np.clip(fraction, 0, 1), ranking.fraction - along, ranking.fraction + along)
        ranking.flow_lps = np.clip(size * largest, ranking.flow_lps - larger, ranking.flow_lps + larger)

    def _results(
        self, frame: Frame, ranking: Ranking, probability: Floats, leaking: list[bool], top: int
    ) -> list[Result]:
        pipes = ranking.pipes[:, :top]
        best, rows, length = pipes[:, 0], np.arange(len(pipes))[:, None], self._length_m[pipes]
        fraction, flow = ranking.fraction[:, :1], ranking.flow_lps[:, :1]
        sides = np.array([-Z_90, Z_90])
        # An error in the signature at either end of the pipe passes for another size and position, and no fit shows it.
        error = frame.ranker.error
        fraction_sd = np.hypot(ranking.fraction_sd[:, :1], error / np.sqrt(2))
        position_interval = np.clip(fraction + sides * fraction_sd, 0, 1) * length[:, :1]
        flow_interval = flow * np.exp(sides * np.sqrt(np.log1p((ranking.flow_sd[:, :1] / flow) ** 2) + error**2))
        ends = frame.pressure_m[best]
        emitter = flow[:, 0] / np.sqrt(np.maximum(ends[:, 0] + fraction[:, 0] * (ends[:, 1] - ends[:, 0]), 0.1))
        columns = (
            self._ids[pipes],
            ranking.probability[rows, pipes].round(6),
            _position(ranking.fraction[:, :top] * length, length),
            ranking.flow_lps[:, :top].round(7),
        )
        candidates = _many(Candidate, *(column.ravel().tolist() for column in columns))
        intervals = _position(position_interval, length[:, :1]).tolist(), flow_interval.round(7).tolist()
        emitters, count, results = emitter.round(8).tolist(), pipes.shape[1], []
        for row, (chance, pipe, area) in enumerate(
            zip(probability.round(6).tolist(), best.tolist(), self._search_areas(ranking.probability), strict=True)
        ):
            result = Result(
                verdict="leak" if leaking[row] else "no_leak",
                leak_probability=chance,
                candidates=candidates[row * count : (row + 1) * count],
                search_area=area,
                rmse=self._held_out[pipe],
                model=self._model,
                warnings=[],
            )
            if leaking[row]:
                result.pipe, _, result.position_m, result.flow_lps = result.candidates[0]
                result.emitter_coefficient = emitters[row]
                result.position_interval_m, result.flow_interval_lps = (
                    tuple(intervals[0][row]),
                    tuple(intervals[1][row]),
                )
            elif 0.35 < chance < SURE_ENOUGH:
                result.warnings.append(
                    f"These readings neither show a leak nor rule one out ({percent(chance)}). "
                    "More readings with --window, a recent reference or an inflow meter would help to settle it."
                )
            results.append(result)
        return results

    def _search_areas(self, probability: Floats) -> list[SearchArea]:
        order = np.argsort(-probability, axis=1, kind="stable")
        held = np.take_along_axis(probability, order, axis=1).cumsum(axis=1)
        counts = (held < AREA_PROBABILITY).sum(axis=1) + 1
        order = order[:, : counts.max()]
        lengths = self._length_m[order].cumsum(axis=1)[np.arange(len(order)), counts - 1].round(2)
        pipes = [tuple(ids[:count]) for ids, count in zip(self._ids[order].tolist(), counts.tolist(), strict=True)]
        return _many(SearchArea, pipes, lengths.tolist())

    def _verify(
        self, frame: Frame, evidence: Evidence, verifier: Verifier, result: Result, ranking: Ranking, row: int
    ) -> None:
        """Compare the readings with the leak as EPANET solves it, or with normal operation if there is no leak."""
        site, left = self._site, evidence.residual[row]
        if result.flow_lps is not None:
            flow = float(ranking.flow_lps[row, 0])
            signature = verifier.explain(int(ranking.pipes[row, 0]), float(ranking.fraction[row, 0]), flow)
            if np.isfinite(signature).all():
                left = left - signature
                result.demand_level = verifier.level
                result.emitter_coefficient = round(flow / verifier.pressure_m**0.5, 8)
            else:
                result.warnings.append("EPANET cannot deliver this leak with positive pressure, so it is not verified.")
        left = frame.without_free(left)
        if evidence.rung_shares is not None:
            left = (left.reshape(evidence.rung_shares.shape) * evidence.rung_shares).sum(axis=0)
        used = frame.fault_gains > 0
        heads = left[used & ~site.gauges.is_flow]
        if len(heads):
            result.rmse = result.rmse._replace(fit_m=round(float(np.sqrt(heads @ heads / len(heads))), 9))
        measured = evidence.measured[row]
        fits = _many(
            SensorFit,
            site.tags,
            [sensor.kind for sensor in site.sensors],
            measured.tolist(),
            (measured - left).round(7).tolist(),
        )
        result.sensors = tuple(compress(fits, used.tolist()))


def _many(kind: type[T], *columns: Iterable[Any]) -> list[T]:
    """Named tuples from columns, several times faster than by their constructor."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


def _position(metres: Floats, length_m: Floats) -> Floats:
    return np.minimum(metres.round(3), length_m)
