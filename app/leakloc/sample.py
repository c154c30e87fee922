"""A simulated snapshot with a leak, to try any model with."""

from __future__ import annotations

from typing import Any

import numpy as np

from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet.solver import State
from leakloc.locating.site import position_of
from leakloc.model import Model
from leakloc.readings.units import to_si

TRIES = 20


def sample_leak(model: Model, seed: int = 0) -> tuple[dict[str, float], dict[str, Any]]:
    """Return readings by tag, each in its sensor's unit, and the true leak: a large one where sensors see it well."""
    rng = np.random.default_rng(seed)
    with model._lock:
        locator = model._locator
        site, baseline = locator.site, locator.baseline
        regime, index = (baseline.regimes or site.regimes)[0], round(position_of(baseline.centre_level))
        rung, frame = site.rung(regime, index), locator.frame(regime, index, np.ones(len(site.sensors), bool), False)
        strength = np.trace(frame.ranker.gram, axis1=1, axis2=2) * rung.can_leak
        clear = np.flatnonzero(strength >= np.quantile(strength, 0.6))
        solver, (low, high) = site.leak_solver, locator.signatures.leak_lps
        for pipe in rng.permutation(clear)[:TRIES].tolist():
            link, fraction, flow = int(site.network.pipes[pipe]), rng.uniform(0.2, 0.8), 0.2 * low + 0.8 * high
            solver.place(link, fraction)
            solver.set_state(State() if site.exact else site.state(regime, rung.level))
            if solver.solve_flow(flow) and solver.leak_pressure_m > 0:
                break
        else:
            raise NetworkError(f"{site.network.name}: cannot deliver a leak of {flow:.3g} L/s. Train on smaller leaks.")
        bias = baseline.bias(site.gauges.is_flow, regime, np.array([rung.level]))
        values = solver.read() + np.ravel(bias) + rng.normal(0, np.sqrt(baseline.sensor_variance))
    readings = {
        s.tag: round(value / to_si(s.unit, s.kind), 8) for s, value in zip(site.sensors, values.tolist(), strict=True)
    }
    position_m = round(float(fraction * site.network.length_m[link]), 2)
    return readings, {"pipe": site.network.link_ids[link], "position_m": position_m, "flow_lps": round(flow, 6)}
