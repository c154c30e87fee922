"""Plan a bounded number of simulated cases, and put them to a model."""

from __future__ import annotations

import copy
import threading
from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.sweeps import solve_seconds
from leakloc.locating.locator import Locator
from leakloc.locating.model import Model
from leakloc.locating.result import Verdict
from leakloc.locating.site import UNIT_RUNG, Site, position_of
from leakloc.progress import Progress
from leakloc.reporting import simulation
from leakloc.reporting.detection import smallest_leaks
from leakloc.reporting.distances import Distances
from leakloc.reporting.outcomes import Estimate, Outcome, elm_alone
from leakloc.reporting.simulation import Cases, Leak

STREAM = 1 << 40  # training seeds its generators with (seed, link), so no link has this number
BUDGET_S = 20.0
FEWEST_LEAKS, MOST_LEAKS, MOST_PER_PIPE = 40, 1200, 20
SOLVES_PER_LEAK, SOLVES_PER_REFINED_LEAK = 20, 60  # rough costs, in warm solves
BATCH = 100  # leaks between reports of progress, and per wrong network
LEAKS_PER_OPERATION = 15  # each demand level costs a linearisation
MOST_THRESHOLD_ROWS = 200


@dataclass
class Findings:
    tested: Ints  # the pipes that were given leaks
    outcomes: list[Outcome] = field(default_factory=list)
    leak_free: list[Verdict] = field(default_factory=list)
    left_out: int = 0


class Trial:
    """Works on a copy of the model with EPANET projects and caches of its own, so the original stays free to locate."""

    def __init__(self, model: Model) -> None:
        old, self.model = model._locator, copy.copy(model)
        self.site = Site(old.site.network, old.site.sensors, old.site.exact, old.site.regimes, old.site.tank_mean_m)
        self.locator = Locator(self.site, old.signatures, old.baseline)
        self.model._locator, self.model._lock = self.locator, threading.Lock()
        about = model.describe()
        self._sizes = tuple(about["emitters" if self.site.exact else "leak_lps"])
        self._rng = np.random.default_rng([about["seed"], STREAM])
        self._field = simulation.Field(self.locator, self._rng)
        self._usual = simulation.usual_operation(self.locator)
        index = UNIT_RUNG if self.site.exact else round(position_of(self._usual.level))
        self.rung = self.site.rung(self._usual.regime, index)
        everything = np.ones(len(self.site.sensors), bool)
        self.frame = self.locator.frame(self._usual.regime, index, everything, self.site.time_matters)
        self._distances = Distances(self.site.network)
        # Estimated and never timed, so that the report is the same on every machine.
        solves = SOLVES_PER_REFINED_LEAK if self.site.exact or not self.frame.swept else SOLVES_PER_LEAK
        affordable = BUDGET_S / (solves * solve_seconds(self.site.network, len(self.site.sensors)))
        self._leak_count = int(np.clip(affordable, FEWEST_LEAKS, MOST_LEAKS))

    def run(self, progress: Progress) -> Findings:
        pipes, rng = np.flatnonzero(self.rung.can_leak), self._rng
        if len(pipes) > self._leak_count:
            pipes = np.sort(rng.choice(pipes, self._leak_count, replace=False))
        each = min(self._leak_count // max(len(pipes), 1), MOST_PER_PIPE)
        leaks = simulation.draw_leaks(pipes.tolist(), each, self._sizes, rng)
        batches, findings = -(-len(leaks) // BATCH), Findings(pipes)
        operations = simulation.spread_operations(self.locator, max(len(leaks) // LEAKS_PER_OPERATION, 3))
        for batch in range(batches):
            progress("Locating simulated leaks", batch, batches)
            planned: list[Leak | None] = [*leaks[batch::batches]]
            planned += [None] * (len(planned) // 2 + 1)
            if self.site.exact:
                cases = simulation.simulate_exact(self.locator, planned, rng)
            else:
                drawn = rng.integers(len(operations), size=len(planned))
                cases = self._field.simulate(planned, [operations[index] for index in drawn])
            self._record(planned, cases, findings)
        progress("Locating simulated leaks", batches, batches)
        return findings

    def _record(self, planned: list[Leak | None], cases: Cases, findings: Findings) -> None:
        network, solved = self.site.network, np.flatnonzero(cases.solved).tolist()
        findings.left_out += len(planned) - len(solved)
        if not solved:
            return
        leaks, readings = [planned[row] for row in solved], cases.readings()
        estimates = elm_alone(self.model, readings, np.array([leak.pipe if leak else 0 for leak in leaks])).tolist()
        flows = cases.flow_lps[solved].tolist()
        for leak, flow, elm, result in zip(leaks, flows, estimates, self.model.locate(readings), strict=True):
            if leak is None:
                findings.leak_free.append(result.verdict)
                continue
            pipe, best = network.pipe_ids[leak.pipe], result.candidates[0]
            length_m, named_m = (float(network.length_m[network.link_index[name]]) for name in (pipe, best.pipe))
            distance_m = self._distances.between((pipe, leak.fraction), (best.pipe, best.position_m / named_m))
            span_lps = (self._sizes[1] - self._sizes[0]) * flow / leak.size
            truth = Estimate(leak.fraction * length_m, flow)
            findings.outcomes.append(Outcome(pipe, length_m, span_lps, truth, Estimate(*elm), result, distance_m))

    def smallest_leaks(self) -> Floats:
        """Per pipe, in L/s; NaN where none is found, and for an exact model."""
        count = 0 if self.site.exact else min(self._leak_count, MOST_THRESHOLD_ROWS)
        quiet = self._field.simulate([None] * count, [self._usual] * count).readings() if count else None
        if quiet is None or not len(quiet.values):
            return np.full(len(self.site.network.pipes), np.nan)
        basis = self.locator.signatures.basis(self.site, self.rung)
        return smallest_leaks(self.model, self.frame, basis, self.rung.can_leak, quiet, self._rng)
