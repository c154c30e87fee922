"""A simulated snapshot with a leak, to try any model with."""

from __future__ import annotations

from typing import Any

import numpy as np

from leakloc.api.model import Model
from leakloc.errors import NetworkError
from leakloc.inference.learning.noise import ROW
from leakloc.locating.locator import Locator
from leakloc.readings.units import to_si

TRIES = 20


def sample_leak(model: Model, seed: int = 0) -> tuple[dict[str, float], dict[str, Any]]:
    """Return readings by tag, each in its sensor's unit, and the true leak: a large one where sensors see it well."""
    rng, trained = np.random.default_rng(seed), model.trained.copy()
    site, baseline, hydraulics = trained.site, trained.baseline, trained.baseline.hydraulics
    usual = [at for at, regime in enumerate(baseline.usual_regimes) if regime == baseline.usual_regimes[0]]
    middle = sorted(baseline.usual_boundaries[usual], key=lambda at: float(site.space.level_of(at)))[len(usual) // 2]
    point = hydraulics.point(baseline.usual_regimes[0], middle)
    frame = Locator(baseline, trained.signatures).frame(point, ~point.blind, timed=False)
    strength = np.trace(frame.ranker.gram, axis1=1, axis2=2) * point.can_leak
    solver, (low, high) = site.leak_solver, trained.signatures.shape.leak_lps
    solver.adopt(hydraulics.network)
    for pipe in rng.permutation(np.flatnonzero(strength >= np.quantile(strength, 0.6)))[:TRIES].tolist():
        link, fraction, flow = int(site.network.pipes[pipe]), rng.uniform(0.2, 0.8), 0.2 * low + 0.8 * high
        solver.place(link, fraction)
        solver.set_state(hydraulics.state(point.regime, point.boundaries))
        if solver.solve_flow(flow) and solver.leak_pressure_m > 0:
            break
    else:
        raise NetworkError(f"{site.network.name}: cannot deliver a leak of {flow:.3g} L/s. Train on smaller leaks.")
    values = solver.read() + site.parameters.sensor_bias(hydraulics.vector, solver.read(), np.array(point.level))
    values += rng.normal(0, baseline.disturbances.sensor_noise(baseline.variances[ROW]))
    readings = {
        s.tag: round(value / to_si(s.unit, s.kind), 8)
        for s, value in zip(site.installed, values[: len(site.installed)].tolist(), strict=True)
    }
    position_m = round(float(fraction * site.network.length_m[link]), 2)
    return readings, {"pipe": site.network.link_ids[link], "position_m": position_m, "flow_lps": round(flow, 6)}
