"""Simulate the planned cases, and put them to a model."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.evaluation import simulation
from leakloc.evaluation.detection import smallest_leaks
from leakloc.evaluation.distances import Distances
from leakloc.evaluation.outcomes import Estimate, Outcome, elm_alone
from leakloc.evaluation.plan import MOST_PER_PIPE, Plan
from leakloc.evaluation.simulation import Cases, Leak, Operation
from leakloc.locating.locator import Locator
from leakloc.locating.normalise import Normalised, Normaliser
from leakloc.locating.result import Verdict
from leakloc.locating.site import UNIT_RUNG, Rung, Site, position_of
from leakloc.model import Model
from leakloc.progress import Progress
from leakloc.readings.records import Times

STREAM = 1 << 40  # training seeds its generators with (seed, link), so no link has this number
BATCH = 100  # leaks between reports of progress, and per wrong network


@dataclass
class Findings:
    tested: Ints  # the pipes that were given leaks
    outcomes: list[Outcome] = field(default_factory=list)
    leak_free: list[Verdict] = field(default_factory=list)
    left_out: int = 0


class KnownState(Normaliser):
    """Skips the search for each reading's state, which linearises the network in every state that it tries.

    The likelihood still leaves the demand level and the tanks' levels free.
    """

    def __init__(self, locator: Locator, operation: Operation) -> None:
        super().__init__(locator.site, locator.baseline)
        self._operation = operation

    def __call__(self, values: Floats, times: Times | None = None) -> Normalised:
        (regime, level), present, count = self._operation, np.isfinite(values), len(values)
        position = np.full(count, position_of(level))
        residual = np.where(present, values - self.expected(regime, position), 0.0)
        tanks, shifts = self._tank_levels(values), np.zeros((count, len(self.site.multipliers)))
        return Normalised(residual, present, position, np.zeros(count, int), [regime], None, tanks, shifts)

    def track(self, rung: Rung, present: Flags, timed: bool) -> None:
        """No leak passes for demand here, as the level is not fitted."""


class Trial:
    """Works on a copy of the model with EPANET projects and caches of its own, so the original stays free to locate."""

    def __init__(self, model: Model) -> None:
        old = model._locator
        self.site = Site(old.site.network, old.site.sensors, old.site.exact, old.site.regimes, old.site.tank_mean_m)
        self.locator = Locator(self.site, old.signatures, old.baseline)
        self.model = Model(model.name, model.version, self.locator, model._elms, model._held_out, model._training)
        about = model.describe()
        self._sizes = tuple(about["emitters" if self.site.exact else "leak_lps"])
        self._rng = np.random.default_rng([about["seed"], STREAM])
        self._usual = simulation.usual_operation(self.locator)
        self.plan = Plan.of(self.site)
        if not (self.plan.thorough or self.site.exact):
            self.locator.normaliser = KnownState(self.locator, self._usual)
        timed = self.site.time_matters and self.plan.thorough
        self._field = simulation.Field(self.locator, self._rng, timed)
        index = UNIT_RUNG if self.site.exact else round(position_of(self._usual.level))
        self.rung = self.site.rung(self._usual.regime, index)
        self.frame = self.locator.frame(self._usual.regime, index, np.ones(len(self.site.sensors), bool), timed)
        self.operations = simulation.spread_operations(self.locator, self.plan.operations)
        self._distances = Distances(self.site.network)

    def run(self, progress: Progress) -> Findings:
        pipes, rng = np.flatnonzero(self.rung.can_leak), self._rng
        if len(pipes) > self.plan.leaks:
            pipes = np.sort(rng.choice(pipes, self.plan.leaks, replace=False))
        each = min(self.plan.leaks // max(len(pipes), 1), MOST_PER_PIPE)
        leaks = simulation.draw_leaks(pipes.tolist(), each, self._sizes, rng)
        batches, findings = -(-len(leaks) // BATCH), Findings(pipes)
        for batch in range(batches):
            progress("Locating simulated leaks", batch, batches)
            planned: list[Leak | None] = [*leaks[batch::batches]]
            planned += [None] * (len(planned) // 2 + 1)
            if self.site.exact:
                cases = simulation.simulate_exact(self.locator, planned, rng)
            else:
                drawn = rng.integers(len(self.operations), size=len(planned))
                cases = self._field.simulate(planned, [self.operations[index] for index in drawn])
            self._record(planned, cases, findings)
        progress("Locating simulated leaks", batches, batches)
        return findings

    def _record(self, planned: list[Leak | None], cases: Cases, findings: Findings) -> None:
        network, solved = self.site.network, np.flatnonzero(cases.solved).tolist()
        findings.left_out += len(planned) - len(solved)
        leaks = {row: leak for row in solved if (leak := planned[row]) is not None}
        if not leaks:
            return
        results = dict(zip(solved, self.model.locate(cases.readings(), verify=self.plan.thorough), strict=True))
        findings.leak_free += [results[row].verdict for row in solved if row not in leaks]
        pipes = np.array([leak.pipe for leak in leaks.values()])
        estimates = elm_alone(self.model, cases.readings(list(leaks)), pipes).tolist()
        for (row, leak), elm in zip(leaks.items(), estimates, strict=True):
            result, flow = results[row], float(cases.flow_lps[row])
            pipe, best = network.pipe_ids[leak.pipe], result.candidates[0]
            length_m, named_m = (float(network.length_m[network.link_index[name]]) for name in (pipe, best.pipe))
            distance_m = self._distances.between((pipe, leak.fraction), (best.pipe, best.position_m / named_m))
            span_lps = (self._sizes[1] - self._sizes[0]) * flow / leak.size
            truth = Estimate(leak.fraction * length_m, flow)
            findings.outcomes.append(Outcome(pipe, length_m, span_lps, truth, Estimate(*elm), result, distance_m))

    def smallest_leaks(self) -> Floats:
        """Per pipe, in L/s; NaN where none is found, and for an exact model."""
        count = 0 if self.site.exact else self.plan.threshold_rows
        quiet = self._field.simulate([None] * count, [self._usual] * count).readings() if count else None
        if quiet is None or not len(quiet.values):
            return np.full(len(self.site.network.pipes), np.nan)
        basis = self.locator.signatures.basis(self.site, self.rung)
        return smallest_leaks(self.model, self.frame, basis, self.rung.can_leak, quiet, self._rng)
