"""Plan and run the EPANET sweep from which the signatures come, as finely as the network's size allows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.errors import InputError
from leakloc.hydraulics.epanet.solver import LOOSEST_ACCURACY
from leakloc.hydraulics.epanet.sweeps import Tally, solve_seconds, sweep_outflows
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.hydraulics.sensitivity import CUT_OFF_DROP_M
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.model.operating_point import HAZEN_WILLIAMS_POWER, OperatingPoint
from leakloc.inference.posterior import LeakShape
from leakloc.inference.signatures.representatives import representatives
from leakloc.inference.signatures.table import Signatures
from leakloc.progress import Progress, steps
from leakloc.workers import Workers, pieces

HIGHEST_LEVEL = 1.8  # a usual peak hour
LOWEST_SHARE = 0.1  # of the highest level: a still night
# From the lowest level to the highest. The few err by about 3 %, far less than a tenth of the junctions do.
FINE_LEVELS, COARSE_LEVELS, FEW_LEVELS = (0, 0.17, 0.36, 0.56, 0.78, 1), (0, 0.28, 0.61, 1), (0, 0.36, 1)
MOST_SWEPT_REGIMES = 4
WHOLE_S = 3.0  # a network that takes no longer is swept everywhere
THINNED_S = 1.8  # the others get this time, or two solves a junction if that is more
SOLVES = (3200, 4500)  # but within these
EXACT_BUDGETS = 8  # without noise, the error of a borrowed signature is the only one
FEWEST_SWEPT = 140  # junctions; with fewer, borrowing from another junction errs more than from another regime
LEAK_ACCURACY = 0.02  # of the smallest leak's share of the demand; Newton's next step is under 1 % of its signature
CHECKED_JUNCTIONS = 100
MOST_ENTRIES = 30_000_000  # of the table, which bounds a stored model at about 120 MB
FEWEST_DELIVERED = 0.1  # of the junctions; the few beside a source can deliver almost any leak


def sweep_signatures(baseline: Baseline, leak_lps: tuple[float, float], workers: Workers) -> tuple[Signatures, Tally]:
    """Small networks are swept at every junction and pipe's middle, larger ones at junctions, the largest at some."""
    site, hydraulics = baseline.site, baseline.hydraulics
    network, sensor_count, count = hydraulics.network, len(site.sensors), len(site.network.junctions)
    smallest, largest = float(np.clip(leak_lps[0], leak_lps[1] / 6, leak_lps[1] / 2)), leak_lps[1]
    flows = np.array([smallest, np.sqrt(smallest * largest), largest, settings.BEYOND_RANGE * largest])
    each = solve_seconds(network, sensor_count)
    thinned = max(THINNED_S / each, float(np.clip(2 * count, *SOLVES)))
    solves = np.array([WHOLE_S / each, thinned]) * (EXACT_BUDGETS if site.exact else 1)
    whole, affordable = (np.minimum(solves, MOST_ENTRIES / sensor_count) / len(flows)).tolist()

    regimes = list(dict.fromkeys([*baseline.usual_regimes, *site.regimes]))[:MOST_SWEPT_REGIMES]
    lowest, highest = (1.0, 1.0) if site.exact else _level_range(baseline, workers.progress)
    shares: tuple[float, ...] = (0,) if site.exact else FINE_LEVELS
    links, junctions, nearest, accuracy = network.pipes, network.junctions, network.junctions, site.accuracy
    if len(regimes) * len(shares) * (count + len(links)) <= whole:
        affordable = whole
    else:
        links = links[:0]
        if not site.exact:
            # A level is given up before a regime is.
            needed = max(count / 10, len(regimes) * min(count, FEWEST_SWEPT) if len(regimes) > 1 else 0)
            shares = COARSE_LEVELS if affordable > len(COARSE_LEVELS) * needed else FEW_LEVELS
            wanted = LEAK_ACCURACY * smallest / max(site.space.mean_demand_lps, smallest)
            accuracy = float(np.clip(wanted, accuracy, LOOSEST_ACCURACY))
        regimes = regimes[: max(1, int(affordable / (len(shares) * min(count, FEWEST_SWEPT))))]
    levels = lowest + (highest - lowest) * np.array(shares)
    if (most := max(1, int(affordable / (len(regimes) * len(levels))))) < count:
        junctions, nearest = representatives(network, _likeness(baseline, regimes, levels, workers.progress), most)

    boundaries = np.array([[_usual_at(baseline, regime, level) for level in levels.tolist()] for regime in regimes])
    states = [hydraulics.state(regime, at) for regime, ats in zip(regimes, boundaries, strict=True) for at in ats]
    common = (network, site.sensors, accuracy, states, flows)
    calls = [(*common, junctions[run], links[:0]) for run in pieces(len(junctions), 12, 24)]
    calls += [(*common, junctions[:0], links[run]) for run in pieces(len(links), 12, 16) if len(links)]
    seconds = len(states) * (len(junctions) + len(links)) * len(flows) * each
    parts = workers.map("Sweeping leaks", sweep_outflows, calls, seconds)
    table = np.concatenate([changes for changes, _ in parts], axis=1)
    runaway = np.abs(table[..., site.gauges.on_nodes]).max(axis=-1, initial=0) * flows > CUT_OFF_DROP_M
    table[runaway] = np.nan  # EPANET forced water through a closed link
    if np.isfinite(table[:, :, 0, 0]).any(axis=0).mean() < FEWEST_DELIVERED:
        raise InputError(
            f"{network.name}: cannot deliver a leak of even {smallest:.3g} L/s: EPANET found no pressure at the leak, "
            "or no solution, nearly everywhere. Give a smaller --leak-lps."
        )
    table = _filled(table.reshape(len(regimes), len(levels), *table.shape[1:]), levels, site.gauges.is_flow)
    shape = LeakShape(leak_lps, flows, bool(len(links)))
    signatures = Signatures(hydraulics, shape, regimes, levels, boundaries, table, junctions, nearest, 0.0)
    if len(junctions) < count:
        signatures = replace(signatures, unlikeness=_borrowing_error(baseline, signatures, accuracy, workers))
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


def _points(
    baseline: Baseline, at: list[tuple[Regime, float]], stage: str, progress: Progress
) -> Iterator[OperatingPoint]:
    for regime, level in steps(progress, stage, at):
        yield baseline.hydraulics.point(regime, _usual_at(baseline, regime, level))


def _level_range(baseline: Baseline, progress: Progress) -> tuple[float, float]:
    """The demand levels that are worth sweeping.

    Above them a tenth of the supplied junctions run dry. Below them wells give more than is drawn, and shut the inlets.
    """
    regime, levels = baseline.usual_regimes[0], np.linspace(1.0, HIGHEST_LEVEL, 5)
    points = list(_points(baseline, [(regime, at) for at in levels.tolist()], "Finding the range of demand", progress))
    wet = np.array([np.count_nonzero(point.junction_pressure_m > 0) for point in points])
    highest = float(levels[wet >= 0.9 * wet[0]].max())
    supplied = points[0].can_leak.sum()
    for lowest in np.linspace(LOWEST_SHARE * highest, 0.9, 8).tolist():
        if baseline.hydraulics.point(regime, _usual_at(baseline, regime, lowest)).can_leak.sum() >= supplied:
            break
    return lowest, highest


def _whitening(baseline: Baseline, point: OperatingPoint) -> Floats:
    return baseline.gain(point, ~point.blind & ~baseline.misfiled, timed=False)[1]


def _likeness(baseline: Baseline, regimes: list[Regime], levels: Floats, progress: Progress) -> Floats:
    """(junctions, ...): whitened linear signatures at a low and a high level, and in each other regime."""
    low, high = float(levels[0] + levels[-1]) / 4, float(levels[0] + levels[-1]) * 0.6
    at = [(regimes[0], low), *((regime, high) for regime in regimes)]
    points = _points(baseline, at, "Choosing junctions to sweep", progress)
    signatures = np.hstack([point.to_outflow @ _whitening(baseline, point) for point in points])
    return signatures / np.sqrt(np.linalg.norm(signatures, axis=1, keepdims=True) + 1e-12)  # weak ones get their share


def _borrowing_error(baseline: Baseline, signatures: Signatures, accuracy: float, workers: Workers) -> float:
    """Against EPANET, at the ends of pipes all over the network: the root mean square, as a share of the signature."""
    site, hydraulics, level = baseline.site, baseline.hydraulics, len(signatures.levels) // 2
    ends = site.network.link_nodes[site.network.pipes].ravel()
    ends = np.random.default_rng(0).permutation(ends[ends < len(signatures.nearest)])[:CHECKED_JUNCTIONS]
    regime, boundaries = signatures.regimes[0], signatures.boundaries[0, level]
    flows, point = signatures.shape.flows_lps[1:2], hydraulics.point(regime, boundaries)
    common = (hydraulics.network, site.sensors, accuracy, [hydraulics.state(regime, boundaries)], flows)
    calls = [(*common, ends[run], ends[:0]) for run in pieces(len(ends), 2)]
    seconds = len(ends) * solve_seconds(site.network, len(site.sensors))
    parts = workers.map("Checking the sweep", sweep_outflows, calls, seconds)
    true = np.concatenate([changes[0, :, 0] for changes, _ in parts])
    slots, whitening = signatures.nearest[ends], _whitening(baseline, point)
    departure = np.nan_to_num(signatures.table[0, level, slots, 1] - point.to_outflow[signatures.junctions[slots]])
    errors = np.linalg.norm((point.to_outflow[ends] + departure - true) @ whitening, axis=1)
    shares = errors / np.maximum(np.linalg.norm(true @ whitening, axis=1), 1e-12)
    shares = np.minimum(shares[np.isfinite(shares)], 1.0)
    return float(np.sqrt(np.mean(shares**2))) if len(shares) else 0.0
