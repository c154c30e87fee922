"""Learn a baseline from leak-free readings, be they a handful of rows or a year."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.locating import noise
from leakloc.locating.baseline import DAILY_PATTERNS, NO_PATTERNS, SHAPES, VAGUE_TAIL, Baseline, shape_priors
from leakloc.locating.faults import dead_readings, stuck_readings, wrong_units
from leakloc.locating.normalise import Metric, Normalised, Normaliser, pattern_values
from leakloc.locating.ranking import EXACT_TAIL
from leakloc.locating.site import Regime, Rung, Site, level_at, position_of
from leakloc.readings import Readings
from leakloc.readings.records import Times

MOST_ROWS = 1500  # beyond this, drift and not noise limits what a reference can tell
MOST_REGIMES = 4
ROUNDS = 3
NOISE_STEPS = 6
SOURCE_WEIGHT, SENSOR_WEIGHT = 1.0, 10.0  # how many observations the assumed noise levels are worth
DATUM_ERROR_M = 1.0  # a reference reveals any offset, so little need be assumed of them
WILD = 7.0  # robust standard deviations
EXACT_NOISE = 1e-5  # where the sensors file gives none: EPANET's own output files hold no more digits


@dataclass(frozen=True)
class _Group:
    rows: Ints
    rung: Rung
    present: Flags
    sources: list[Floats]  # see noise.noise_factors
    fixed: Floats  # rows of disturbances whose size is not learned
    free: Floats


def exact_baseline(site: Site) -> Baseline:
    """Readings from the model itself differ from it only by their own noise and by the solver's rounding."""
    solver, solved = site.solver, []
    for level in np.linspace(0.9, 1.1, 24).tolist():
        solver.simulate(replace(solver.initial, level=level))
        solved.append(solver.simulate(solver.initial))
    jitter = np.nan_to_num(np.array(solved) - site.ladder(site.regimes[0])[0]) / np.sqrt(len(solved))
    variance = noise.declared_variance(site, EXACT_NOISE) + 0.01 * (jitter**2).sum(axis=0)
    return replace(Baseline.assumed(site), tail=EXACT_TAIL, sensor_variance=variance, extra_factors=2 * jitter)


def learn_baseline(site: Site, reference: Readings, rounds: int = ROUNDS) -> tuple[Baseline, list[str]]:
    """Alternate between the rows' states, the bias and the noise levels. Also returns warnings."""
    reference = reference.in_time_order()
    values, times, warnings = _usable_rows(site, reference)
    baseline = Baseline.assumed(site)
    if times is not None and site.time_matters:
        baseline = replace(baseline, weekday=_find_weekday(site, values, times))
    independent = 1.0
    for round_number in range(rounds):
        normaliser = Normaliser(site, baseline)
        found = normaliser(values, times)
        if round_number and (wild := wild_readings(normaliser, found)).any():
            values = np.where(wild, np.nan, values)
            found = normaliser(values, times)
        groups = list(_groups(site, found))
        baseline, residual = _fit_bias(site, baseline, found, groups, independent)
        if len(values) > 2:
            baseline = _fit_noise(site, baseline, groups, residual, discover=round_number == ROUNDS - 1)
        whitened = _whitened(baseline, groups, residual)
        independent = independent_share(whitened)
    return replace(baseline, tail=_tail(whitened, found.present, independent)), warnings


def independent_share(series: Floats) -> float:
    """The share of a series' rows that count as independent, from its lag-one autocorrelation."""
    centred = series - series.mean(axis=0)
    if len(series) < 4 or not centred.any():
        return 1.0
    correlation = float((centred[1:] * centred[:-1]).sum() / (centred**2).sum()) + 1 / len(series)
    correlation = min(max(correlation, 0.0), 0.99)
    return max((1 - correlation) / (1 + correlation), 1 / len(series))


def _usable_rows(site: Site, reference: Readings) -> tuple[Floats, Times | None, list[str]]:
    if hint := wrong_units(site, reference.values):
        raise ReadingsError(f"{reference.source}: {hint}")
    bad = dead_readings(site, reference.values) | stuck_readings(site, reference.values)
    warnings = list(reference.warnings)
    if bad.any():
        tags = ", ".join(site.tags[sensor] for sensor in np.flatnonzero(bad.any(axis=0)))
        warnings.append(f"{reference.source}: stuck or zeroed readings were left out of the reference: {tags}.")
    values = np.where(bad, np.nan, reference.values)
    rows = np.flatnonzero(np.isfinite(values).any(axis=1))
    if not len(rows):
        raise ReadingsError(f"{reference.source}: holds no usable reading. Give readings from a time without the leak.")
    if len(rows) > MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))
    return values[rows], None if reference.times is None else reference.times[rows], warnings


def _find_weekday(site: Site, values: Floats, times: Times) -> int:
    """An `.inp` does not say on which weekday its patterns start: take the one that leaves the least noise."""
    hours = (times.max() - times.min()) / np.timedelta64(1, "h")
    if hours < 12:
        return DAILY_PATTERNS
    timeless = Normaliser(site, Baseline.assumed(site))
    found = timeless(values)
    options = [DAILY_PATTERNS, NO_PATTERNS, *(range(7) if hours >= 48 else ())]
    deviations = [0 if day == NO_PATTERNS else pattern_values(site, times, day) - site.multipliers for day in options]
    misfit = np.zeros(len(options))
    for rows, regime, index, present in found.groups():
        rung = site.rung(regime, index)
        covariance = timeless.baseline.noise_covariance(site, rung, timed=True)
        whitener = Metric.of(covariance, noise.free_factors(site, rung), present & ~rung.blind).whitener
        for option, deviation in enumerate(deviations):
            effect = deviation[rows] @ rung.pattern_effects if isinstance(deviation, np.ndarray) else 0
            left = (found.residual[rows] - effect) @ whitener
            misfit[option] += ((left - left.mean(axis=0)) ** 2).sum()  # within a rung the bias is constant
    misfit[1:] *= 1.02  # the average day stands unless another is clearly better
    return options[int(misfit.argmin())]


def _groups(site: Site, found: Normalised) -> Iterator[_Group]:
    parts: dict[tuple[Regime, int], tuple[list[Floats], Floats, Floats]] = {}
    for rows, regime, index, present in found.groups():
        rung = site.rung(regime, index)
        if (regime, index) not in parts:
            sources = [noise.compact(factors) for factors in noise.noise_factors(site, rung)]
            fixed = noise.timeless_factors(site, rung) if site.time_matters and not found.timed else sources[0][:0]
            parts[regime, index] = sources, fixed, noise.free_factors(site, rung)
        yield _Group(rows, rung, present & ~rung.blind, *parts[regime, index])


def _whitener(baseline: Baseline, group: _Group) -> Floats:
    scaled = [np.sqrt(scale) * factors for scale, factors in zip(baseline.source_scales, group.sources, strict=True)]
    covariance = np.diag(baseline.sensor_variance) + noise.gram(
        np.vstack([*scaled, group.fixed, baseline.extra_factors])
    )
    return Metric.of(covariance, group.free, group.present).whitener


def _fit_bias(
    site: Site, old: Baseline, found: Normalised, groups: list[_Group], independent: float
) -> tuple[Baseline, Floats]:
    """Bayesian linear regression of the residuals on the shapes. Returns what is left of them too."""
    levels, count, is_flow = level_at(found.position), len(site.sensors), site.gauges.is_flow
    seen = np.bincount(found.regime)
    regimes = [found.regimes[index] for index in np.argsort(-seen, kind="stable")[:MOST_REGIMES] if seen[index]]
    shape_count, centre = SHAPES + len(regimes) - 1, float(np.median(levels))
    new = replace(
        old,
        rows=len(levels),
        centre_level=centre,
        level_range=(float(levels.min()), float(levels.max())),
        regimes=regimes,
        coefficients=np.zeros((shape_count, count)),
    )
    rung = site.rung(regimes[0], round(position_of(centre)))
    priors = shape_priors(site, rung, shape_count)
    priors[0] = priors[0] + np.diag(~is_flow * DATUM_ERROR_M**2)
    precision, pull = np.zeros((shape_count, count, shape_count, count)), np.zeros((shape_count, count))
    residual = found.residual.copy()
    for group in groups:
        rows, regime = group.rows, group.rung.regime
        weight = independent * noise.gram(_whitener(old, group).T)
        residual[rows] += group.present * old.bias(is_flow, regime, levels[rows])
        shapes = new.shapes(is_flow, regime, levels[rows])
        flat = shapes.reshape(len(rows), -1)
        precision += noise.gram(flat).reshape(precision.shape) * weight[None, :, None, :]
        pull += np.einsum("rfs,rs->fs", shapes, residual[rows] @ weight)
    for shape, prior in enumerate(priors):
        precision[shape, :, shape] += np.linalg.inv(prior)
    uncertainty = np.linalg.inv(precision.reshape(shape_count * count, -1))
    coefficients = (uncertainty @ pull.ravel()).reshape(pull.shape)
    new = replace(new, coefficients=coefficients, uncertainty=(uncertainty + uncertainty.T) / 2)
    for group in groups:
        residual[group.rows] -= group.present * new.bias(is_flow, group.rung.regime, levels[group.rows])
    return new, residual * np.sqrt(len(levels) / max(len(levels) - 1.5, 0.5))  # the fit took some of the noise


def _fit_noise(site: Site, baseline: Baseline, groups: list[_Group], residual: Floats, discover: bool) -> Baseline:
    """Maximise the likelihood of each variance by its fixed point: observed over expected squared score."""
    declared = noise.declared_variance(site)
    for _ in range(NOISE_STEPS):
        scales, variance = baseline.source_scales, baseline.sensor_variance
        sources, sensors = np.zeros((2, len(scales))), np.zeros((2, len(variance)))
        for group in groups:
            whitener = _whitener(baseline, group)
            scores = residual[group.rows] @ whitener @ whitener.T
            sensors += (scores**2).sum(axis=0), len(scores) * (whitener**2).sum(axis=1)
            for source, factors in enumerate(group.sources):
                sources[:, source] += ((scores @ factors.T) ** 2).sum(), len(scores) * ((factors @ whitener) ** 2).sum()
        observed, expected = sources * scales
        scales = scales * (observed + SOURCE_WEIGHT / scales) / (expected + SOURCE_WEIGHT)
        observed, expected = sensors * variance
        # Sensors of one kind lean on each other: all share one factor on their declared noise, then deviate from it.
        usual = declared.copy()
        for kind in (site.gauges.is_flow, ~site.gauges.is_flow):
            ratio = (variance / declared * observed)[kind].sum()
            usual[kind] *= (ratio + SOURCE_WEIGHT) / (expected[kind].sum() + SOURCE_WEIGHT)
        variance = (variance * observed + SENSOR_WEIGHT * usual) / (expected + SENSOR_WEIGHT)
        baseline = replace(baseline, source_scales=scales, sensor_variance=variance)
    return replace(baseline, extra_factors=_unmodelled(baseline, groups, residual)) if discover else baseline


def _unmodelled(baseline: Baseline, groups: list[_Group], residual: Floats) -> Floats:
    """Directions in which the rows scatter more than chance allows (the Marchenko-Pastur edge), as extra noise."""
    count = residual.shape[1]
    expected, scores = np.zeros((count, count)), np.zeros(residual.shape)
    for group in groups:
        weight = noise.gram(_whitener(baseline, group).T)
        expected += weight * len(group.rows) / len(residual)
        scores[group.rows] = residual[group.rows] @ weight
    unit = 1 / np.sqrt(np.diag(expected) + 1e-12)
    strengths, axes = np.linalg.eigh(expected * np.outer(unit, unit))
    kept = strengths > 1e-6
    back = unit[:, None] * axes[:, kept] / np.sqrt(strengths[kept])
    scatter, directions = np.linalg.eigh(noise.gram(scores @ back) / len(residual))
    excess = scatter > 1.1 * (1 + np.sqrt(kept.sum() / len(residual))) ** 2
    return (back @ directions[:, excess] * np.sqrt(scatter[excess] - 1)).T


def _whitened(baseline: Baseline, groups: list[_Group], residual: Floats) -> Floats:
    whitened = np.zeros(residual.shape)
    for group in groups:
        whitened[np.ix_(group.rows, group.present)] = residual[group.rows] @ _whitener(baseline, group)
    return whitened


def _tail(whitened: Floats, present: Flags, independent: float) -> float:
    """Match the Student-t to how much the noise level varies between rows, and to how few rows vouch for it."""
    if len(whitened) < 3:
        return VAGUE_TAIL
    sensors = np.maximum(present.sum(axis=1), 1)
    loudness = (whitened**2).sum(axis=1) / sensors + 1e-12
    spread = max(float(np.var(loudness / loudness.mean()) - np.mean(2 / sensors)), 0.0)
    return max(VAGUE_TAIL, 2 / (spread + 1 / (len(whitened) * independent) + 0.01))


def wild_readings(normaliser: Normaliser, found: Normalised) -> Flags:
    """In each row, the one reading, if any, that lies far from what all the others imply."""
    scores = np.zeros(found.residual.shape)
    for rows, regime, index, present in found.groups():
        whitener = normaliser.metric(regime, index, present, found.timed).whitener
        scores[rows] = found.residual[rows] @ whitener @ whitener.T / (np.linalg.norm(whitener, axis=1) + 1e-12)
    size = np.abs(scores - np.median(scores, axis=0))
    far = size > WILD * np.maximum(1.48 * np.median(size, axis=0), 1.0)
    return far & (size == size.max(axis=1, keepdims=True)) & (len(scores) >= 10)
