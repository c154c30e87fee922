"""Simulate cases, and put them to a model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.evaluation.cases import Moment, draw_leaks, draw_moments, exact_cases, field_cases
from leakloc.evaluation.detection import smallest_leaks
from leakloc.evaluation.outcomes import Outcome
from leakloc.evaluation.simulator import SimulatedLeak
from leakloc.hydraulics.epanet.sweeps import solve_seconds
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference.hypotheses import rival_count
from leakloc.locating.features import linear_fit
from leakloc.locating.judge import Judge
from leakloc.locating.locator import Locator
from leakloc.locating.trained import Trained
from leakloc.progress import Progress, silent, steps
from leakloc.readings import Readings
from leakloc.results.result import ModelId, PipeEstimate, Verdict

STREAM = 1 << 40  # training seeds its generators with (seed, link), so no link has this number
BUDGET_S, SOLVES_PER_LEAK = 20.0, 120  # a leak's cost is estimated and never timed, so every machine draws the same
FEWEST_LEAKS, MOST_LEAKS, MOST_PER_PIPE = 80, 1200, 12
LEAKS_PER_MOMENT, FEWEST_MOMENTS = 25, 5  # the leaks of one moment share a wrong network
THRESHOLD_BATCHES, LEAKS_PER_BATCH = (2, 20), 10  # the fewest and the most; and one costs as much as so many
MOST_THRESHOLD_ROWS = 150


@dataclass
class Findings:
    tested: Ints  # the pipes that were given leaks
    outcomes: list[Outcome] = field(default_factory=list)
    leak_free: list[Verdict] = field(default_factory=list)
    left_out: int = 0


class Trial:
    """`about` is the model's description. The work is done on a copy, so the model stays free to locate."""

    def __init__(self, trained: Trained, about: dict[str, Any]) -> None:
        trained = trained.copy()
        self.site, self.baseline = site, baseline = trained.site, trained.baseline
        self._judge = Judge(trained, ModelId(about["name"], about["version"]), top=5, verify=True, sections=False)
        self._sizes = about["emitters" if site.exact else "leak_lps"]
        self._rng, self._graph = np.random.default_rng([about["seed"], STREAM]), PipeGraph(site.network)

        affordable = int(BUDGET_S / (SOLVES_PER_LEAK * solve_seconds(site.network, len(site.sensors))))
        self.thorough = site.exact or affordable >= FEWEST_LEAKS // 2
        self._signatures, self._locator = trained.signatures, Locator(baseline, trained.signatures)
        self._batches = int(np.clip(affordable // LEAKS_PER_BATCH, *THRESHOLD_BATCHES))
        self._count = min(max(affordable, FEWEST_LEAKS), MOST_LEAKS, MOST_PER_PIPE * len(site.network.pipes))
        self.moments = draw_moments(baseline, max(self._count // LEAKS_PER_MOMENT, FEWEST_MOMENTS), self._rng)
        regimes = [moment.regime for moment in self.moments]
        usual = [moment for moment in self.moments if moment.regime == max(regimes, key=regimes.count)]
        self.usual = moment = usual[len(usual) // 2]  # at the median demand, in the commonest regime
        point = moment.point(baseline)
        present, self.can_leak = ~point.blind & ~baseline.misfiled, point.can_leak
        self.frame = self._locator.frame(
            point, present, moment.times is not None, moment.level_scatter, moment.age_days
        )

    def _judge_at(self, moment: Moment) -> None:
        """Finding each row's regime and operating point takes seconds in a very large network, so there it is given."""
        if not self.thorough:
            self._locator = Locator(self.baseline, self._signatures, moment.point(self.baseline))

    def run(self, progress: Progress) -> Findings:
        site, pipes, rng, batches = self.site, np.flatnonzero(self.can_leak), self._rng, len(self.moments)
        if len(pipes) > self._count:
            pipes = np.sort(rng.choice(pipes, self._count, replace=False))
        each, names = min(self._count // max(len(pipes), 1), MOST_PER_PIPE), site.network.pipe_ids
        leaks, findings = draw_leaks([names[p] for p in pipes], each, self._sizes, site.exact, rng), Findings(pipes)
        for batch, moment in enumerate(self.moments):
            progress("Locating simulated leaks", batch, batches)
            planned: list[SimulatedLeak | None] = [*leaks[batch::batches]]
            planned += [None] * (len(planned) // 2 + 1)
            cases = exact_cases(site, planned, rng) if site.exact else field_cases(self.baseline, moment, planned, rng)
            self._judge_at(moment)
            self._record(planned, *cases, findings)
        progress("Locating simulated leaks", batches, batches)
        return findings

    def smallest_leaks(self, progress: Progress = silent) -> Floats:
        """Per pipe, in L/s; NaN where none is found, and for an exact model."""
        if not self.site.exact:
            count = min(max(self._count // 3, FEWEST_LEAKS // 2), MOST_THRESHOLD_ROWS)
            # The rows of a batch share its tank levels, so one batch would tell of those levels alone.
            rows = [None] * (count // self._batches)
            batches = [
                field_cases(self.baseline, self.usual, rows, self._rng)[0]
                for _ in steps(progress, "Finding the smallest leaks", range(self._batches))
            ]
            times = None if self.usual.times is None else self.usual.times.repeat(len(rows) * self._batches)
            quiet = Readings(np.vstack([batch.values for batch in batches]), times)
            if len(solved := np.flatnonzero(np.isfinite(quiet.values).all(axis=1))):
                self._judge_at(self.usual)
                locate = partial(self._locator.locate_rows, replace(self._judge, top=1, verify=False))
                return smallest_leaks(locate, self.frame, self.can_leak, quiet.take(solved), self._rng, progress)
        return np.full(len(self.can_leak), np.nan)

    def _record(
        self, planned: list[SimulatedLeak | None], readings: Readings, flows: Floats, findings: Findings
    ) -> None:
        network, solved = self.site.network, np.flatnonzero(np.isfinite(readings.values).all(axis=1))
        findings.left_out += len(planned) - len(solved)
        leaks = {row: leak for row in solved.tolist() if (leak := planned[row]) is not None}
        if not leaks:
            return
        results = dict(zip(solved.tolist(), self._locator.locate_rows(self._judge, readings.take(solved)), strict=True))
        findings.leak_free += [result.verdict for row, result in results.items() if row not in leaks]
        pipes = network.pipes.searchsorted([network.link_index[leak.pipe] for leak in leaks.values()])
        estimates = self._with_pipes_given(readings.take(np.array(list(leaks))), pipes)
        for (row, leak), found in zip(leaks.items(), estimates, strict=True):
            result, flow, best = results[row], float(flows[row]), results[row].candidates[0]
            length_m, named_m = (float(network.length_m[network.link_index[name]]) for name in (leak.pipe, best.pipe))
            distance_m = self._graph.between((leak.pipe, leak.fraction), (best.pipe, best.position_m / named_m))
            span_lps = (self._sizes[1] - self._sizes[0]) * flow / (leak.emitter or leak.flow_lps)
            truth = PipeEstimate(leak.fraction * length_m, flow)
            linear, elm, likelihood = (PipeEstimate(*pair) for pair in (found * (length_m, 1)).tolist())
            findings.outcomes.append(
                Outcome(leak.pipe, length_m, span_lps, truth, linear, elm, likelihood, result, distance_m)
            )

    def _with_pipes_given(self, readings: Readings, pipes: Ints) -> Floats:
        """(rows, 3, 2): the fraction and the flow by the linear estimate, by the ELM and by the likelihood."""
        values = np.where(self.baseline.misfiled, np.nan, self.site.widened(readings).values)
        found = np.empty((len(pipes), 3, 2))
        no_rivals = np.zeros((len(pipes), rival_count(self.site)), bool)
        for rows, frame, cases in self._locator.cases(values, readings.times, no_rivals):
            whitened, given = cases.innovations @ frame.whitening, pipes[rows, None]
            sizing = frame.ranker.size(whitened, given)
            linear = linear_fit(frame.ranker, whitened, given, None if self.site.exact else sizing.flow_lps)
            found[rows, 0] = linear.as_features().leaks(np.zeros(2))[:, 0] * (1, frame.ranker.shape.leak_lps[1])
            found[rows, 1] = self._judge.ask_elms(frame, whitened, given, sizing)[:, 0]
            found[rows, 2] = np.hstack([sizing.fraction, sizing.flow_lps])
        return found
