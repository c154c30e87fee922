"""Learn the noise of a reference by maximum likelihood: between rows, then between spells and between days."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline, Pools
from leakloc.inference.learning.noise import DAY, ROW, SPELL, Disturbances
from leakloc.inference.learning.pooling import by_time_of_day, central_points, pool
from leakloc.inference.learning.rows import Rows
from leakloc.inference.model.grouping import equal_rows
from leakloc.inference.whitening import gram, whitener

STEPS = 6  # each multiplies a variance by its observed over its expected score, which settles quickly
MOST_READINGS = 320  # of a pooled day, as the work grows with their square
MOST_DAYS = 14  # the latest; more would add little to a variance


@dataclass(frozen=True)
class _Sample:
    """Innovations whose covariance is `fixed` plus each learned scale's covariance times its weights."""

    innovations: Floats  # (observations, readings)
    present: Flags
    fixed: Floats
    weights: Floats  # (learned scales, readings, readings)


def learn_row_noise(baseline: Baseline, rows: Rows) -> Baseline:
    """From each row's departure from the mean of its spell, which leaves out all that lasts."""
    spells = [spell for spell in equal_rows(rows.clock.spell, rows.regime) if len(spell) > 2] or [np.arange(len(rows))]
    residual, departure = rows.residual - rows.expected.residual, rows.states - rows.expected.states
    used = np.zeros(len(rows), bool)
    for spell in (spell for spell in spells if len(spell) > 1):
        seen, bessel = rows.present[spell], np.sqrt(len(spell) / (len(spell) - 1))
        residual[spell] = (
            residual[spell] - (residual[spell] * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        ) * bessel
        departure[spell], used[spell] = (departure[spell] - departure[spell].mean(axis=0)) * bessel, True
    if not used.any():
        return baseline
    rows, residual, departure = rows.take(used), residual[used], departure[used]
    scatter, families = rows.expected.level_scatter, []
    for same in equal_rows(rows.regime, rows.anchors):
        samples, typical = [], scatter[same].mean(keepdims=True)
        point = baseline.hydraulics.point(rows.regimes[rows.regime[same[0]]], rows.anchors[same[0]])
        for members in (same[alike] for alike in equal_rows(rows.present[same], scatter[same] > 0)):
            present = rows.present[members[0]]
            fixed = baseline.free_covariance(
                Pools([point], present[None] * 1.0, scatter[members[:1]], rows.clock.timed)
            )
            innovations = residual[members] + departure[members] @ point.to_state
            samples.append(_Sample(innovations, present, fixed, np.ones((1, 1, 1))))
        families.append((baseline.disturbances.effects([point], typical), samples))
    assumed = baseline.disturbances.assumed()
    (row,), misfits = _maximise(baseline.disturbances, families, baseline.variances[:1], assumed[:1])
    return replace(baseline, variances=baseline.disturbances.assumed(row), row_degrees=_degrees(misfits))


def learn_lasting_noise(baseline: Baseline, rows: Rows) -> Baseline:
    """From each day's pooled innovations, which `rows.expected` must have foretold without that day."""
    disturbances = baseline.disturbances
    days = np.unique(rows.clock.day)[-MOST_DAYS:]
    rows = rows.take(np.isin(rows.clock.day, days))
    # Rows without times are still in order, so their spells are pooled as if they had times.
    members = by_time_of_day(baseline.site, replace(rows, clock=replace(rows.clock, timed=True)), MOST_READINGS)
    points = central_points(baseline, rows, members)
    effects = disturbances.effects(points, np.array([rows.expected.level_scatter[group].mean() for group in members]))
    between_rows, samples = disturbances.covariance(effects, baseline.variances[ROW]), []
    for day in days:
        today: list[Ints] = [group[rows.clock.day[group] == day] for group in members]
        if any(map(len, today)):
            pools, innovations = pool(baseline, rows, today, points)
            weights = pools.weights()
            fixed = baseline.free_covariance(pools) + weights[ROW] * between_rows
            samples.append(_Sample(innovations[None], pools.present, fixed, weights[[SPELL, DAY]]))
    assumed = disturbances.assumed(baseline.variances[ROW])
    lasting, misfits = _maximise(disturbances, [(effects, samples)], assumed[1:], assumed[1:])
    degrees = min(_degrees(misfits), settings.WINDOW_DEGREES)
    return replace(baseline, variances=np.vstack([baseline.variances[:1], lasting]), window_degrees=degrees)


def _maximise(
    disturbances: Disturbances, families: Sequence[tuple[Floats, list[_Sample]]], variances: Floats, assumed: Floats
) -> tuple[Floats, Floats]:
    """MacKay's fixed point. Each family is some samples with the effects that they share.

    Also returns each observation's chi-square and its number of readings.
    """
    for _ in range(STEPS):
        observed, expected, misfits = np.zeros(variances.shape), np.zeros(variances.shape), []
        for effects, samples in families:
            by_scale = np.array([disturbances.covariance(effects, scale) for scale in variances])
            scatter, precision = np.zeros(by_scale.shape), np.zeros(by_scale.shape)
            for sample in samples:
                whitening = whitener(sample.fixed + (sample.weights * by_scale).sum(axis=0), sample.present)
                whitened = sample.innovations @ whitening
                chi_square, readings = (whitened**2).sum(axis=1), whitening.shape[1]
                # A Student-t's weights, so that one odd row or day does not set the noise of all.
                trust = (settings.WINDOW_DEGREES + readings) / (settings.WINDOW_DEGREES + chi_square)
                scatter += sample.weights * gram(whitened @ whitening.T * np.sqrt(np.minimum(2 * trust, 1))[:, None])
                precision += sample.weights * gram(whitening.T) * len(whitened)
                misfits += [(value, readings) for value in chi_square.tolist() if readings]
            for total, matrices in ((observed, scatter), (expected, precision)):
                for scale, matrix in enumerate(matrices):
                    total[scale] += np.bincount(disturbances.component, ((effects @ matrix) * effects).sum(axis=1))
        observed, expected = np.maximum(observed, 0) * variances, np.maximum(expected, 0) * variances
        variances = np.array(
            [_shrunk(disturbances, *each) for each in zip(variances, observed, expected, assumed, strict=True)]
        )
    return variances, np.reshape(misfits, (-1, 2))


def _shrunk(
    disturbances: Disturbances, variances: Floats, observed: Floats, expected: Floats, assumed: Floats
) -> Floats:
    """Components of one kind lean on each other: all share a factor on the assumed variance, then depart from it."""
    kind = np.unique(disturbances.kind, return_inverse=True)[1]
    own = (variances * observed + settings.FAMILY_WEIGHT * variances) / (expected + settings.FAMILY_WEIGHT)
    trust = np.minimum(expected, settings.MEMBER_WEIGHT)
    factor = np.bincount(kind, trust * np.log(own / assumed)) / (np.bincount(kind, trust) + settings.FAMILY_WEIGHT)
    usual = assumed * np.exp(factor[kind])
    return (variances * observed + settings.MEMBER_WEIGHT * usual) / (expected + settings.MEMBER_WEIGHT)


def _degrees(misfits: Floats) -> float:
    """Match the Student-t to how much the reduced chi-square varies, and to how few observations vouch for it."""
    if len(misfits) < 3:
        return settings.LEAST_DEGREES
    chi_square, readings = misfits.T
    reduced = chi_square / readings + 1e-12
    spread = max(float(np.var(np.log(reduced)) - np.mean(2 / readings)), 0.0)
    return max(settings.LEAST_DEGREES, 2 / (spread + 1 / len(misfits) + 0.01))
