"""Inverse transient analysis: the leak whose simulation matches the trace best."""

import numpy as np

from leakloc.arrays import Floats
from leakloc.pipeline.finding import Z90, Finding, Plot, Series, interval_within
from leakloc.pipeline.fitting import INTACT, P, TraceFit, TraceModel, fit_evidence
from leakloc.pipeline.verification import verified_finding

_POSITIONS = np.linspace(0.02, 0.98, 49)
_STRENGTHS = (0.012, 0.03, 0.08, 0.18, 0.35, 0.6, 1.0, 1.8)


def locate_by_inverse_fit(model: TraceModel) -> Finding:
    """Fit an intact pipe and a leaking one, wave speed and closure included, and compare them."""
    intact = model.fit_intact()
    starts = _large_leak_starts(model)
    rough = min((model.fit(start, tuple(P), coarse=True) for start in starts), key=lambda fit: fit.misfit)
    leaking = model.fit(rough.parameters, tuple(P))
    # The coarse grid cannot see a faint echo, so a leak that explains little is sought on the fine one too.
    if leaking.misfit > 0.3 * intact.misfit:
        leaking = min(leaking, model.fit(_small_leak_start(model, intact), tuple(P)), key=lambda fit: fit.misfit)

    # Two models of unsteady friction can match one trace with slightly different positions.
    swapped = leaking.parameters.copy()
    swapped[[P.SHEAR, P.INERTIA]] = (0, 0.02) if swapped[P.SHEAR] > 50 * swapped[P.INERTIA] else (1, 0)
    leaking, rival = sorted((leaking, model.fit(swapped, tuple(P))), key=lambda fit: fit.misfit)

    length = model.pipe.length_m
    position, other = (float(fit.parameters[P.POSITION] * length) for fit in (leaking, rival))
    # The grid places a leak to within about half a reach.
    half_width = Z90 * np.hypot(model.position_deviation_m(leaking), length / model.reaches / 6)
    low, high = interval_within(position, half_width, length)
    if fit_evidence(rival, leaking) < Z90**2:
        rival_low, rival_high = interval_within(other, half_width / 2, length)
        low, high = min(low, rival_low), max(high, rival_high)
    return verified_finding("inverse", model, intact, leaking, (low, high), _misfit_plot(model, leaking))


def _with_leaks(base: Floats, positions: Floats, strength: float) -> Floats:
    trials = np.tile(base, (len(positions), 1))
    trials[:, P.POSITION], trials[:, P.STRENGTH] = positions, strength
    return trials


def _unexplained(residuals: Floats, slopes: Floats) -> Floats:
    """Return what is left of each row of residuals when the parameters behind `slopes` adjust."""
    basis, _ = np.linalg.qr(slopes)
    return residuals - (residuals @ basis) @ basis.T


def _small_leak_start(model: TraceModel, intact: TraceFit) -> Floats:
    """Match the intact fit's residuals against a faint echo from each position."""
    probe = 0.01
    trials = _with_leaks(intact.parameters, _POSITIONS, probe)
    changes = model.simulated(trials) - (model.measured - intact.residuals)
    echoes = _unexplained(changes, model.jacobian(intact.parameters, INTACT))
    match, energy = echoes @ intact.residuals, np.maximum((echoes**2).sum(axis=1), 1e-12)
    best = int(np.argmax(match / np.sqrt(energy)))
    trials[best, P.STRENGTH] = np.clip(probe * match[best] / energy[best], 0.001, 0.3)
    return trials[best]


def _large_leak_starts(model: TraceModel) -> list[Floats]:
    """Search position and size on a grid, for each fall that could be the far end's echo.

    The first plateau is also searched alone. There a leak's echo stands by itself, whereas errors in the timing of
    the later fronts can outweigh it, or favour its mirror image in the other half of the pipe.
    """
    starts, closure = [], model.closure
    for trip_s in closure.round_trips_s:
        base = model.first_guess()
        base[P.TRIP] = trip_s / model.trip_s
        trials = np.concatenate([_with_leaks(base, _POSITIONS, strength) for strength in _STRENGTHS])
        residuals = model.measured - model.simulated(trials, coarse=True)
        slopes = model.jacobian(base, (P.RISE, P.CREEP, P.SLOW_CREEP, P.END, P.TRIP, P.INERTIA), coarse=True)
        margin_s = closure.duration_s + trip_s / 50
        plateau = np.abs(model.time_s - closure.middle_s - trip_s / 2) < max(trip_s / 2 - margin_s, trip_s / 5)
        searches = (_unexplained(residuals, slopes), _unexplained(residuals[:, plateau], slopes[plateau, :3]))
        starts += [trials[best] for best in {(rest**2).sum(axis=1).argmin() for rest in searches}]
    return starts


def _misfit_plot(model: TraceModel, leaking: TraceFit) -> Plot:
    positions = np.sort(np.append(_POSITIONS, leaking.parameters[P.POSITION]))
    trials = _with_leaks(leaking.parameters, positions, leaking.parameters[P.STRENGTH])
    misfit = np.sqrt(((model.simulated(trials) - model.measured) ** 2).mean(axis=1)) * model.closure.rise_m
    series = Series("The same leak, moved", positions * model.pipe.length_m, misfit)
    return Plot("Misfit along the pipe", "Distance from the upstream end (m)", "RMS misfit (m)", (series,))
