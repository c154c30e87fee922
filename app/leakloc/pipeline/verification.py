"""Judge a proposed leak by how much better than an intact pipe its simulation matches the trace."""

import numpy as np

from leakloc.pipeline.finding import Finding, Plot
from leakloc.pipeline.fitting import MAX_MISFIT, MODEL_ERROR, P, TraceFit, TraceModel, fit_evidence
from leakloc.pipeline.physics import jet_velocity_m_s

# Chance alone gives about 10 when the best of some fifty positions is taken.
_MIN_EVIDENCE = 25.0
_MIN_EARLY_EVIDENCE = 10.0
_PLAIN_MISFIT = 0.015  # of the rise


def verified_finding(
    method: str, model: TraceModel, intact: TraceFit, leaking: TraceFit, interval_m: tuple[float, float], *plots: Plot
) -> Finding:
    intact = model.rival_intact(intact, leaking)
    closure, strength = model.closure, leaking.parameters[P.STRENGTH]
    echo, evidence = 2 * strength / (1 + strength), _leak_evidence(model, intact, leaking)
    faintest = 3 * max(leaking.misfit, MODEL_ERROR)
    plain = intact.misfit > _PLAIN_MISFIT
    is_leak = evidence > _MIN_EVIDENCE and echo > faintest and (plain or _shows_in_first_wave(model, intact, leaking))
    best = leaking if is_leak else intact
    jet = float(jet_velocity_m_s(closure.steady_head_m))
    speed = float(model.speed_m_s(best.parameters))
    details = {
        "rise_m": closure.rise_m,
        "closure_time_s": model.closure_time_s(best.parameters),
        "misfit_m": best.misfit * closure.rise_m,
        "intact_misfit_m": intact.misfit * closure.rise_m,
        "nrmse_pct": 100 * best.misfit / float(model.measured.max() - model.measured.min()),
        "leak_evidence": evidence,
        "blind_zone_m": model.closure_time_s(best.parameters) * speed / 2,
        "smallest_visible_leak_lps": 1000 * faintest * model.pipe.area_m2 * jet**2 / speed,
    }
    evidence_plots = (model.plot(intact, leaking if is_leak else None), *(plots if is_leak else ()))
    if best.misfit > MAX_MISFIT:
        warning = (
            f"The best simulation misses the trace by {best.misfit:.0%} of the rise. The pipe may have several leaks, "
            "a branch, a change of bore or trapped air, or its far end may not be a tank."
        )
        return Finding(
            method=method, verdict="unexplained", details=details, evidence=evidence_plots, warnings=(warning,)
        )
    if not is_leak:
        return Finding(method=method, verdict="no_leak", wave_speed_m_s=speed, details=details, evidence=evidence_plots)
    area = float(model.area_mm2(leaking.parameters))
    return Finding(
        method=method,
        verdict="leak",
        position_m=float(leaking.parameters[P.POSITION] * model.pipe.length_m),
        position_interval_m=interval_m,
        flow_lps=area * jet / 1000,
        effective_area_mm2=area,
        wave_speed_m_s=speed,
        details=details,
        evidence=evidence_plots,
    )


def _leak_evidence(model: TraceModel, intact: TraceFit, leaking: TraceFit) -> float:
    """Weigh the misfits as they are, and as changes over one closure, which a gauge's slow drift cannot swamp.

    Changes count for half, since they magnify the simulation's errors at the fronts.
    """
    lag = int(np.clip(model.closure.duration_s / (model.time_s[1] - model.time_s[0]), 2, len(model.time_s) / 10))
    changes = (TraceFit(fit.parameters, fit.residuals[lag:] - fit.residuals[:-lag]) for fit in (intact, leaking))
    return max(fit_evidence(intact, leaking), fit_evidence(*changes) / 2)


def _shows_in_first_wave(model: TraceModel, intact: TraceFit, leaking: TraceFit) -> bool:
    """Say whether a faint leak's own echo is seen, apart from the tank's.

    Friction and creep shape the later fronts, and a faint leak can stand in for small errors in simulating them.
    """
    closure_s = float(model.closure_time_s(leaking.parameters))
    first = model.time_s < model.closure.middle_s + leaking.parameters[P.TRIP] * model.trip_s - 0.8 * closure_s
    apart = leaking.parameters[P.POSITION] * model.trip_s > closure_s / 2
    after_front = first & (model.time_s > model.closure.middle_s)
    if not apart or after_front.sum() < 4:
        return False
    early = (TraceFit(fit.parameters, fit.residuals[after_front]) for fit in (intact, leaking))
    return fit_evidence(*early) > _MIN_EARLY_EVIDENCE
