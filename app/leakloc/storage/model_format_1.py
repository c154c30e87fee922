"""Open a network model of format 1.

That format kept its sweep as format 2 does. Of the reference it kept the leak-free readings on a grid of demand levels,
a bias, and noise levels. Rows drawn from those stand in for the reference, and are learned from as any other.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import Network
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.noise import ROW
from leakloc.inference.learning.reference import exact_baseline, learn_baseline
from leakloc.inference.model.site import Hydraulics
from leakloc.inference.model.state import AVERAGE_DAY
from leakloc.locating.elm_bank import ELMBank
from leakloc.locating.trained import Trained
from leakloc.readings import Readings, Sensor
from leakloc.storage.model_format import Arrays, regimes_of, unpack_elms, unpack_signatures, unpack_site

# As format 1 defined them.
GRID_LEVELS = 1.07 ** np.arange(-49.0, 22.0)
BIAS_POWER, DEMAND_NOISE, SHAPES = 1.85, 0.15, 3
BORE_POWER = {"H-W": -4.871, "D-W": -5.0, "C-M": -5.333}

MOST_ROWS = 240  # enough to show the noise levels to a tenth


def migrate(network: Network, sensors: tuple[Sensor, ...], exact: bool, arrays: Arrays) -> Trained:
    """A field model's ELMs must then learn again."""
    site = unpack_site(network, sensors, exact, arrays)
    vector, blocks = np.zeros(site.parameters.size), site.parameters.blocks
    if "bore_factors" in arrays:
        vector[blocks["pipe_resistance"]] = BORE_POWER[network.headloss] * np.log(arrays["bore_factors"])
        vector[blocks["junction_demand"]] = np.log(arrays["demand_factors"])
    swept, regimes = Hydraulics(site, vector), site.regimes[: len(arrays["signatures.table"])]
    at_levels = [site.space.at_level(site.space.mean, level) for level in arrays["signatures.levels"].tolist()]
    signatures = unpack_signatures(swept, regimes, np.array([at_levels] * len(regimes)), arrays)
    if exact:
        return Trained(exact_baseline(site), signatures, _as_corrections(unpack_elms(arrays)), arrays["held_out"])
    return Trained(_baseline(swept, arrays), signatures, unpack_elms(arrays), arrays["held_out"])


def _baseline(swept: Hydraulics, arrays: Arrays) -> Baseline:
    rows = int(arrays["baseline.rows"])
    if not rows:
        return Baseline.assumed(swept)
    baseline, _ = learn_baseline(swept, Readings(_drawn_rows(swept, arrays, min(rows, MOST_ROWS))))
    weekday = max(int(arrays["baseline.weekday"]), AVERAGE_DAY)
    return replace(
        baseline, rows=rows, weekday=weekday, variances=baseline.disturbances.assumed(baseline.variances[ROW])
    )


def _drawn_rows(swept: Hydraulics, arrays: Arrays, count: int) -> Floats:
    """In pairs with opposite noise, so that they give back the stored bias and not a sample of it."""
    from scipy.interpolate import CubicSpline

    site, space, rng = swept.site, swept.site.space, np.random.default_rng(0)
    (lowest, highest), centre = arrays["baseline.level_range"], float(arrays["baseline.centre_level"])
    coefficients, seen, rows = arrays["baseline.coefficients"], regimes_of(site, arrays["baseline.regimes"]), []
    known = [regime for regime in seen if regime in site.regimes] or site.regimes[:1]
    for regime in known:
        pairs = -(-count // (2 * len(known)))
        levels = np.interp((np.arange(pairs) + 0.5) / pairs, (0, 0.5, 1), (lowest, centre, highest))
        ratio = levels[:, None] / centre
        steep = ratio**BIAS_POWER
        bias = (
            coefficients[0]
            + coefficients[1] * np.where(site.gauges.is_flow, ratio, steep)
            + coefficients[2] * (steep - ratio)
        )
        if regime in seen[1:]:
            bias += coefficients[SHAPES + seen.index(regime) - 1]
        expected = CubicSpline(GRID_LEVELS, arrays["ladders"][site.regimes.index(regime)])(levels) + bias

        for row, level in enumerate(levels.tolist() if space.is_tank.any() else ()):  # the grid has tanks at their mean
            usual = space.at_level(space.mean, level)
            moved = usual + space.is_tank * space.free_spread * rng.uniform(-1, 1, space.size)
            expected[row] += np.nan_to_num(swept.simulate(regime, moved) - swept.simulate(regime, usual))

        point = swept.point(regime, space.at_level(space.mean, centre))
        by_demand = (
            point.to_outflow
            * point.consumption_lps[:, None]
            * DEMAND_NOISE
            * np.sqrt(arrays["baseline.source_scales"][0])
        )
        others = np.vstack([np.diag(np.sqrt(arrays["baseline.sensor_variance"])), arrays["baseline.extra_factors"]])
        noise = rng.standard_normal((pairs, len(by_demand))) @ by_demand * np.where(site.gauges.is_flow, ratio, steep)
        noise += rng.standard_normal((pairs, len(others))) @ others
        rows += [np.where(point.blind, np.nan, expected + sign * noise) for sign in (1, -1)]
    return np.concatenate(rows)


def _as_corrections(elms: ELMBank) -> ELMBank:
    """Format 1's ELMs gave position and size outright. Take the linear estimates off, and add the fifth input."""
    mean, gain, output, intercept = elms.mean, elms.gain, elms.output.copy(), elms.intercept.copy()
    first_linear = elms.hidden.shape[1]
    for target, source, shift in ((0, 1, 0.5), (1, 0, 0.0)):
        output[:, first_linear + source, target] -= 1 / np.where(gain[:, source] > 0, gain[:, source], np.inf)
        intercept[:, target] -= shift + mean[:, source]
    unused = (0, 0), (0, 3)
    return ELMBank(
        hidden=np.insert(elms.hidden, -1, 0.0, axis=0),
        mean=np.pad(mean[:, :2], unused),
        gain=np.pad(gain[:, :2], unused),
        output=np.pad(output, ((0, 0), (0, 1), (0, 0))),
        intercept=intercept,
    )
