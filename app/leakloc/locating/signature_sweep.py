"""Plan and run the EPANET sweep from which the signatures come, as finely as the network's size allows."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.epanet.sweeps import Tally, solve_seconds, sweep_outflows
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.inference import settings
from leakloc.inference.baseline import Baseline
from leakloc.inference.operating_point import HAZEN_WILLIAMS_POWER
from leakloc.inference.posterior import LeakShape
from leakloc.locating.signatures import Signatures
from leakloc.workers import Workers, pieces

HIGHEST_LEVEL = 1.8  # a usual peak hour
FINE_LEVELS, COARSE_LEVELS = (0.1, 0.25, 0.42, 0.6, 0.8, 1.0), (0.1, 0.35, 0.65, 1.0)  # shares of the highest
MOST_SWEPT_REGIMES = 4
BUDGET_S, BUDGET_S_PER_JUNCTION = 25.0, 0.006  # the larger applies
MOST_ENTRIES = 30_000_000  # of the table, which bounds a stored model at about 120 MB
FEWEST_DELIVERED = 0.1  # of the junctions; the few beside a source can deliver almost any leak


def sweep_signatures(baseline: Baseline, leak_lps: tuple[float, float], workers: Workers) -> tuple[Signatures, Tally]:
    """Small networks are swept at every junction and pipe's middle, larger ones at junctions, the largest at some."""
    site, hydraulics = baseline.site, baseline.hydraulics
    network, sensor_count, count = hydraulics.network, len(site.sensors), len(site.network.junctions)
    smallest, largest = float(np.clip(leak_lps[0], leak_lps[1] / 6, leak_lps[1] / 2)), leak_lps[1]
    flows = np.array([smallest, np.sqrt(smallest * largest), largest, settings.BEYOND_RANGE * largest])
    each = solve_seconds(network, sensor_count)
    affordable = min(max(BUDGET_S, BUDGET_S_PER_JUNCTION * count) / each, MOST_ENTRIES / sensor_count) / len(flows)

    regimes = list(dict.fromkeys([*baseline.usual_regimes, *site.regimes]))[:MOST_SWEPT_REGIMES]
    links, levels = network.pipes, np.ones(1) if site.exact else _highest_level(baseline) * np.array(FINE_LEVELS)
    junctions, nearest, unlikeness = network.junctions, network.junctions, 0.0
    if len(regimes) * len(levels) * (count + len(links)) > affordable:
        links, levels = links[:0], levels if site.exact else levels[-1] * np.array(COARSE_LEVELS)
        regimes = regimes[: max(1, int(affordable / (len(levels) * count)))]
        if len(levels) * count > affordable:
            junctions, nearest, unlikeness = _representatives(baseline, max(1, int(affordable / len(levels))))

    boundaries = np.array([[_usual_at(baseline, regime, level) for level in levels.tolist()] for regime in regimes])
    states = [hydraulics.state(regime, at) for regime, ats in zip(regimes, boundaries, strict=True) for at in ats]
    common = (network, site.sensors, site.accuracy, states, flows)
    calls = [(*common, junctions[run], links[:0]) for run in pieces(len(junctions), 12, 16)]
    calls += [(*common, junctions[:0], links[run]) for run in pieces(len(links), 12, 16) if len(links)]
    seconds = len(states) * (len(junctions) + len(links)) * len(flows) * each
    parts = workers.map("Sweeping leaks", sweep_outflows, calls, seconds)
    table = np.concatenate([changes for changes, _ in parts], axis=1)
    if np.isfinite(table[:, :, 0, 0]).any(axis=0).mean() < FEWEST_DELIVERED:
        raise InputError(
            f"{network.name}: cannot deliver a leak of even {smallest:.3g} L/s: EPANET found no pressure at the leak, "
            "or no solution, nearly everywhere. Give a smaller --leak-lps."
        )
    table = _filled(table.reshape(len(regimes), len(levels), *table.shape[1:]), levels, site.gauges.is_flow)
    shape = LeakShape(leak_lps, flows, bool(len(links)))
    signatures = Signatures(hydraulics, shape, regimes, levels, boundaries, table, junctions, nearest, unlikeness)
    return signatures, sum((tally for _, tally in parts), Tally())


def _filled(table: Floats, levels: Floats, is_flow: Flags) -> Floats:
    for size in range(1, table.shape[3]):  # a leak too large for its place borrows the shape of the next smaller one
        table[..., size, :] = np.where(np.isnan(table[..., size, :]), table[..., size - 1, :], table[..., size, :])
    for level in range(1, len(levels)):  # and one at too high a demand that of the level below, grown as head loss does
        growth = np.where(is_flow, 1.0, (levels[level] / levels[level - 1]) ** (HAZEN_WILLIAMS_POWER - 1))
        table[:, level] = np.where(np.isnan(table[:, level]), table[:, level - 1] * growth, table[:, level])
    return table


def _usual_at(baseline: Baseline, regime: Regime, level: float) -> Floats:
    """The boundaries that the reference shows at about this level."""
    space, usual = baseline.site.space, baseline.usual_boundaries
    if baseline.site.exact:
        return space.mean
    other_regime = np.array([seen != regime for seen in baseline.usual_regimes])
    nearest = np.argmin(np.abs(space.level_of(usual) - level) + settings.LEVEL_RANGE[1] * other_regime)
    return space.at_level(usual[nearest], level)


def _highest_level(baseline: Baseline) -> float:
    """The demand level, from the model's own up, at which a tenth of the supplied junctions would run dry."""
    regime, levels = baseline.usual_regimes[0], np.linspace(1.0, HIGHEST_LEVEL, 5)
    points = (baseline.hydraulics.point(regime, _usual_at(baseline, regime, level)) for level in levels.tolist())
    wet = np.array([np.count_nonzero(point.junction_pressure_m > 0) for point in points])
    return float(levels[wet >= 0.9 * wet[0]].max())


def _representatives(baseline: Baseline, count: int) -> tuple[Ints, Ints, float]:
    """Junctions whose linear signatures are as unlike as can be; each junction's likest of them; and how like."""
    regime = baseline.usual_regimes[0]
    point = baseline.hydraulics.point(regime, _usual_at(baseline, regime, 1.0))
    points = point.to_outflow @ baseline.gain(point, ~point.blind, timed=False)[1]
    points /= np.sqrt(np.linalg.norm(points, axis=1, keepdims=True) + 1e-12)  # so that weak ones get their share
    squares = (points**2).sum(axis=1)
    distance, nearest, chosen = np.full(len(points), np.inf), np.zeros(len(points), int), []
    for slot in range(count):
        chosen.append(farthest := int(distance.argmax()))
        to_new = squares + squares[farthest] - 2 * points @ points[farthest]
        nearest[to_new < distance] = slot
        distance = np.minimum(distance, to_new)
    return np.array(chosen), nearest, float(np.sqrt(max(distance.sum(), 0.0) / (squares.sum() + 1e-12)))
