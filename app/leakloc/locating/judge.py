"""Judge innovations in one frame: rank the pipes, weigh the rivals, ask the ELMs, verify, and give a verdict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.area import search_area
from leakloc.inference.posterior import Ranking, Sizing
from leakloc.inference.sections import in_sections
from leakloc.locating.beside import log_factors
from leakloc.locating.diagnosis import Diagnosis
from leakloc.locating.features import field_features, linear_fit
from leakloc.locating.frame import Frame
from leakloc.locating.trained import Trained
from leakloc.locating.verify import SHORTLIST, Verifier
from leakloc.results.result import ALL_CLEAR, Candidate, ModelId, PipeEstimate, Result, Rmse, SensorFit, withdraw

WOULD_HELP = "More readings with --window, a recent reference or an inflow meter would help to settle it."


@dataclass(frozen=True)
class Cases:
    """Rows or windows that share a frame."""

    measured: Floats  # (cases, sensors)
    innovations: Floats  # (cases, readings of the frame)
    levels: Floats  # of demand, as fitted without a leak
    fallen_m: Floats  # (cases, sensors): how far a logger that took no part reads below that fit; otherwise 0


@dataclass(frozen=True)
class Judge:
    trained: Trained
    model: ModelId
    top: int
    verify: bool
    sections: bool = True  # which a trial on thousands of simulated leaks has no use for

    def __call__(self, frame: Frame, cases: Cases) -> tuple[list[Result], Ints]:
        """A result for each case, and the rival that should be admitted before that result is believed, or -1."""
        ranker = frame.ranker
        whitened = cases.innovations @ frame.whitening
        refit = self.verify and self.trained.site.exact
        ranking, beside = self._rank(frame, whitened, cases.fallen_m, max(self.top, SHORTLIST * refit))
        weighing = frame.rivals.weigh(ranker, whitened, ranking)
        probability, winners = weighing.leak_probability, weighing.winner.copy()
        leaking = probability >= settings.LEAK_THRESHOLD
        fits = ranker.likelihood.fits(np.where(leaking, ranking.chi_square, (whitened**2).sum(axis=1)))
        verifier = Verifier(frame) if self.verify else None
        leaks = self.ask_elms(frame, whitened, ranking.pipes, ranking)

        causes: dict[int, str] = {}
        for row in np.flatnonzero(leaking | ~fits).tolist():
            if leaking[row] and not fits[row]:
                fits[row] = self._fits_after_all(frame, whitened[row], ranking, row, leaks[row, 0], verifier)
            diagnosis = Diagnosis(frame, whitened[row], ranking, row)
            if not (refit and fits[row]) and (cause := diagnosis.better_cause(verifier)):
                causes[row], winners[row] = cause, -1
            elif not fits[row]:
                causes[row] = diagnosis.likely_cause()
            elif verifier and refit:
                verifier.refit(whitened[row], ranking, row)

        if refit:  # which may have put other pipes first
            leaks = self.ask_elms(frame, whitened, ranking.pipes, ranking)
        results = []
        for row in range(len(whitened)):
            result = self._result(
                frame, ranking, row, leaks[row, : self.top], float(probability[row]), float(cases.levels[row])
            )
            if not np.isfinite(cases.measured[row]).any():
                withdraw(result, "No sensor has a usable reading.")
            elif row in causes:
                withdraw(result, causes[row])
            elif leaking[row] and beside[row].any():
                self._note_loggers_beside(result, beside[row], cases.fallen_m[row])
            elif leaking[row] and (sensor := weighing.sole_sensor[row]) >= 0:
                tag = self.trained.site.tags[sensor]
                result.warnings.append(f"This answer rests on sensor {tag} alone. Check that sensor first.")
            if verifier:
                self._compare(
                    frame,
                    cases,
                    row,
                    verifier,
                    result,
                    (int(ranking.pipes[row, 0]), leaks[row, 0, 0], leaks[row, 0, 1]),
                )
            results.append(result)
        return results, winners

    def _rank(self, frame: Frame, whitened: Floats, fallen_m: Floats, top: int) -> tuple[Ranking, Flags]:
        """Also (cases, sensors): the fallen loggers that a leak beside them explains about as well as a fault does."""
        ranking, beside = frame.ranker.rank(whitened, top), np.zeros(fallen_m.shape, bool)
        if self.trained.site.exact or not fallen_m.any():
            return ranking, beside
        factors = np.zeros(ranking.probability.shape)
        for row, logger in np.argwhere(fallen_m).tolist():
            own = log_factors(frame, whitened[row], ranking.probability[row], logger, fallen_m[row, logger])
            beside[row, logger] = ranking.probability[row] @ np.expm1(own) > np.exp(-settings.CLEAR_LEAD)
            factors[row] += own
        return frame.ranker.rank(whitened, top, factors), beside

    def _note_loggers_beside(self, result: Result, beside: Flags, fallen_m: Floats) -> None:
        for logger in np.flatnonzero(beside).tolist():
            result.beside_loggers += (tag := self.trained.site.tags[logger],)
            result.warnings.append(
                f"Logger {tag} is {fallen_m[logger]:.1f} m lower than the others imply. A burst beside it does that, "
                "if its main is narrower than drawn. If none is found there, have the logger checked."
            )

    def _fits_after_all(
        self, frame: Frame, whitened: Floats, ranking: Ranking, row: int, by_elm: Floats, verifier: Verifier | None
    ) -> bool:
        """The signature of the best pipe may be less sure than most, or its interpolation may be all that is wrong.

        The likelihood's estimate is then off too, so the ELM's gets a try, and for exact readings a refit. The
        ranking keeps the one that fits.
        """
        pipe, level, fits = int(ranking.pipes[row, 0]), int(ranking.error_level[row]), frame.ranker.likelihood.fits
        estimates = [[float(ranking.fraction[row, 0]), float(ranking.flow_lps[row, 0])]]
        if fits(frame.misfit(ranking.leftover[row], level, pipe, estimates[0][1])):
            return True
        if verifier is None:
            return False
        estimates.append(by_elm.tolist())
        if self.trained.site.exact:
            verifier.refit(whitened, ranking, row)
            pipe = int(ranking.pipes[row, 0])
            estimates.append([float(ranking.fraction[row, 0]), float(ranking.flow_lps[row, 0])])
        for fraction, flow_lps in estimates:
            left = whitened - verifier.leak(pipe, fraction, flow_lps) @ frame.whitening
            if np.isfinite(left).all() and fits(frame.misfit(left, level, pipe, flow_lps)):
                ranking.fraction[row, 0], ranking.flow_lps[row, 0], ranking.leftover[row] = fraction, flow_lps, left
                return True
        return False

    def ask_elms(self, frame: Frame, whitened: Floats, pipes: Ints, sizing: Sizing) -> Floats:
        """(rows, pipes given, 2): what each pipe's ELM says of the fraction of its length, and of the flow in L/s.

        An ELM corrects for its pipe's own signature error, which a close look has allowed for already.
        """
        if self.trained.site.exact:
            features = linear_fit(frame.ranker, whitened, pipes).as_features()
        else:
            features = field_features(frame.ranker.shape, sizing)
        outputs = np.zeros(2) if frame.is_close else self.trained.elms.predict(pipes, features.inputs)
        return features.leaks(outputs) * (1, frame.ranker.shape.leak_lps[1])

    def _result(
        self, frame: Frame, ranking: Ranking, row: int, leaks: Floats, probability: float, level: float
    ) -> Result:
        network = self.trained.site.network
        ids, pipes, length_m = network.pipe_ids, ranking.pipes[row, : self.top], network.length_m[network.pipes]
        columns = pipes, ranking.probability[row, pipes].round(6), *_rounded(length_m[pipes], *leaks.T)
        candidates = [Candidate(ids[pipe], *rest) for pipe, *rest in zip(*(c.tolist() for c in columns), strict=True)]
        best, smallest = int(pipes[0]), frame.detectable_lps
        area = search_area(network, ranking.probability[row], best)
        result = Result(
            verdict="leak" if probability >= settings.LEAK_THRESHOLD else "no_leak",
            leak_probability=round(probability, 6),
            candidates=candidates,
            search_area=in_sections(area, network, ranking.probability[row]) if self.sections else area,
            rmse=Rmse(None, *self.trained.held_out[best].tolist()),
            model=self.model,
            warnings=[],
            demand_level=round(level, 4),
            detectable_lps=float(f"{smallest:.3g}") if np.isfinite(smallest) else None,
            elm=PipeEstimate(*candidates[0][2:]),
            likelihood=_estimate(length_m[best], float(ranking.fraction[row, 0]), float(ranking.flow_lps[row, 0])),
        )
        if result.verdict == "leak":
            self._describe_leak(frame, ranking, row, leaks[0], result)
        elif probability > ALL_CLEAR or smallest > frame.ranker.shape.leak_lps[1]:
            result.conclusive = False
            result.warnings.append(f"These readings neither show a leak nor rule one out. {WOULD_HELP}")
        return result

    def _describe_leak(self, frame: Frame, ranking: Ranking, row: int, leak: Floats, result: Result) -> None:
        """The intervals are the likelihood's, widened if need be to hold the ELM's estimate."""
        network, pipe, (fraction, flow_lps) = self.trained.site.network, int(ranking.pipes[row, 0]), leak.tolist()
        result.pipe, _, result.position_m, result.flow_lps = result.candidates[0]
        pressure_m = float(np.interp(fraction, (0, 1), frame.pressure_m[pipe]))
        result.emitter_coefficient = round(flow_lps / max(pressure_m, 0.1) ** 0.5, 8)
        sides, mean_lps = np.array([-settings.Z_90, settings.Z_90]), ranking.flow_lps[row, 0]
        hidden = frame.hidden_spread(int(ranking.error_level[row]), pipe, fraction, flow_lps)
        shown = frame.spread_factor * np.array([ranking.fraction_sd[row, 0], ranking.flow_sd[row, 0]])
        fraction_sd, flow_sd = np.maximum(shown, hidden)
        near, far = ranking.fraction[row, 0] + sides * fraction_sd
        least, most = mean_lps * np.exp(sides * np.sqrt(np.log1p((flow_sd / mean_lps) ** 2)))
        length_m = network.length_m[network.pipes[pipe]]
        low = _estimate(length_m, max(min(near, fraction), 0.0), min(least, flow_lps))
        high = _estimate(length_m, min(max(far, fraction), 1.0), max(most, flow_lps))
        result.position_interval_m, result.flow_interval_lps = zip(low, high, strict=True)

    def _compare(
        self, frame: Frame, cases: Cases, row: int, verifier: Verifier, result: Result, leak: tuple[int, float, float]
    ) -> None:
        """Compare the readings with the leak as EPANET solves it, or with normal operation if there is no leak."""
        site, left, counts = self.trained.site, cases.innovations[row], frame.pools.counts
        if result.verdict == "leak":
            if np.isfinite(simulated := verifier.leak(*leak)).all():
                left = (left - simulated) * frame.pools.present
                result.demand_level = round(result.demand_level - verifier.passed_for, 4)
                result.emitter_coefficient = round(leak[2] / verifier.pressure_m**0.5, 8)
            else:
                result.warnings.append("EPANET cannot deliver this leak with positive pressure, so it is not verified.")
        left = ((left - frame.fitted_state(left)).reshape(counts.shape) * counts).sum(axis=0) / np.maximum(
            counts.sum(axis=0), 1
        )
        used, measured = counts.max(axis=0) > 0, cases.measured[row]
        if len(heads := left[used & ~site.gauges.is_flow]):
            result.rmse = Rmse(
                round(float(np.sqrt(np.mean(heads**2))), 9), result.rmse.position_m, result.rmse.flow_lps
            )
        figures = zip(
            site.installed, used.tolist(), measured.tolist(), (measured - left).round(7).tolist(), strict=False
        )
        result.sensors = tuple(SensorFit(each.tag, each.kind, *pair) for each, is_used, *pair in figures if is_used)


def _estimate(length_m: float, fraction: float, flow_lps: float) -> PipeEstimate:
    return PipeEstimate(*map(float, _rounded(length_m, fraction, flow_lps)))


def _rounded(length_m: Floats | float, fraction: Floats | float, flow_lps: Floats | float) -> tuple[Floats, Floats]:
    """The position in metres, and the flow."""
    return np.minimum(np.round(np.multiply(fraction, length_m), 3), length_m), np.round(np.asarray(flow_lps, float), 7)
