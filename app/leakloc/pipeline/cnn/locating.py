"""The paper's second stage: prepare a measured trace, ask the networks, and verify their answer by simulation."""

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError
from leakloc.pipeline.cnn.dataset import CLOSURE_TRIPS, STRENGTHS, WINDOW
from leakloc.pipeline.cnn.model import NOISE_LEVELS, STRENGTH_EDGES, CnnModel, background_level, predict
from leakloc.pipeline.finding import Finding, Plot, Series, interval_within
from leakloc.pipeline.fitting import INTACT, P, TraceModel
from leakloc.pipeline.pipe import Pipe
from leakloc.pipeline.trace import Closure, Trace
from leakloc.pipeline.verification import verified_finding

_OVERFITTED = 1.5  # testing over training RMSE


def check_same_pipe(cnn: CnnModel, pipe: Pipe) -> None:
    trained, given = ((p.length_m, p.diameter_mm, p.nominal_speed_m_s) for p in (cnn.pipe, pipe))
    if not np.allclose(trained, given, rtol=0.1):
        raise InputError(
            "The model was trained for another pipe ({:g} m, {:g} mm, {:.0f} m/s). ".format(*trained)
            + "Train one for this pipe with `leakloc pipeline train`."
        )


def prepare(trace: Trace, closure: Closure) -> Floats:
    """Shift, scale, trim and downsample a trace, and reduce the open valve's fluctuation to the level after it."""
    window = trace.resampled(closure.middle_s + WINDOW * closure.round_trips_s[0])
    window = (window - closure.steady_head_m) / closure.rise_m
    steady = WINDOW * closure.round_trips_s[0] < -closure.duration_s
    if steady.sum() > 4:
        # The paper measures the later level once the waves have died; second differences need not wait for that.
        before, after = (np.median(np.abs(np.diff(window[part], 2))) for part in (steady, WINDOW > 0))
        mean = window[steady].mean()
        window[steady] = mean + (window[steady] - mean) * min(1.0, after / max(before, 1e-12))
    return window


def locate_by_cnn(cnn: CnnModel, model: TraceModel, trace: Trace) -> Finding:
    window, length = prepare(trace, model.closure), model.pipe.length_m
    answers = np.array(
        [predict(tuple(layer[k] for layer in cnn.layers), window[None])[:, 0] for k in range(len(NOISE_LEVELS))]
    )
    background = min(int(np.searchsorted(NOISE_LEVELS, background_level(window))), len(NOISE_LEVELS) - 1)
    scatter = answers[:, :, 0].std(axis=1)
    overfitted = cnn.errors.testing_rmse > _OVERFITTED * cnn.errors.training_rmse
    level = int(np.argmin(np.hypot(scatter, cnn.errors.mean[:, background]) + overfitted))
    position, root_strength = np.clip(np.median(answers[level], axis=0), 0, (1, 2))

    # Verification holds the networks' position and corrects the size.
    intact, start = model.fit_intact(), model.first_guess()
    start[[P.POSITION, P.STRENGTH]] = position, root_strength**2
    leaking = model.fit(start, (*INTACT, P.STRENGTH)) if root_strength**2 > STRENGTHS[0] / 2 else intact
    bound = cnn.errors.bound[level, background, np.digitize(leaking.parameters[P.STRENGTH], STRENGTH_EDGES)]
    interval = interval_within(position * length, max(bound, 2 * scatter[level]) * length, length)
    finding = verified_finding("cnn", model, intact, leaking, interval, _plot(answers[:, :, 0] * length, level))

    details = {**finding.details, "noise_level_pct": 100 * NOISE_LEVELS[level], "scatter_m": scatter[level] * length}
    warnings = list(finding.warnings)
    if not 0.7 * CLOSURE_TRIPS[0] <= model.closure.duration_s / model.trip_s <= CLOSURE_TRIPS[1]:
        warnings.append("The closure is faster or slower than any that the networks saw. Prefer the inverse method.")
    if finding.verdict == "no_leak" and root_strength**2 > 3 * STRENGTHS[0]:
        warnings.append("The networks see a leak that simulation does not confirm. Try the inverse method.")
        finding = replace(finding, verdict="unexplained")
    if finding.verdict == "leak":
        refined = float(model.fit(leaking.parameters, tuple(P)).parameters[P.POSITION] * length)
        details["refined_position_m"] = refined
        finding = replace(finding, position_interval_m=(min(interval[0], refined), max(interval[1], refined)))
    return replace(finding, details=details, warnings=tuple(warnings))


def _plot(positions_m: Floats, level: int) -> Plot:
    levels = 100 * np.array(NOISE_LEVELS)
    series = (
        Series("Each network", np.repeat(levels, positions_m.shape[1]), positions_m.ravel(), points=True),
        Series("Median", levels, np.median(positions_m, axis=1)),
    )
    x_label = "Noise added in training (% of the smallest leak's echo)"
    return Plot("The networks' answers", x_label, "Position (m)", series, {"chosen": levels[level]})
