"""Plan and run the EPANET sweep from which the signatures come, as finely as the network's size allows."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Ints
from leakloc.hydraulics.epanet.sweeps import Tally, solve_seconds, sweep_outflows
from leakloc.locating.baseline import HEADLOSS_POWER, Baseline
from leakloc.locating.normalise import Normaliser
from leakloc.locating.signatures import BEYOND_RANGE, Signatures
from leakloc.locating.site import UNIT_RUNG, Site
from leakloc.workers import Workers, pieces

HIGHEST_LEVEL = 1.8
FINE_LEVELS, COARSE_LEVELS = (0.1, 0.25, 0.42, 0.6, 0.8, 1.0), (0.1, 0.35, 0.65, 1.0)  # shares of the highest
MOST_SWEPT_REGIMES = 4
BUDGET_S, BUDGET_S_PER_JUNCTION = 25.0, 0.006  # the larger applies
MOST_ENTRIES = 30_000_000


def sweep_signatures(
    site: Site, baseline: Baseline, leak_lps: tuple[float, float], workers: Workers
) -> tuple[Signatures, Tally]:
    """Small networks are swept at every junction and pipe's middle, larger ones at junctions, the largest at some."""
    network, sensor_count, count = site.network, len(site.sensors), len(site.network.junctions)
    smallest, largest = float(np.clip(leak_lps[0], leak_lps[1] / 6, leak_lps[1] / 2)), leak_lps[1]
    flows = np.array([smallest, np.sqrt(smallest * largest), largest, BEYOND_RANGE * largest])
    each = solve_seconds(network, sensor_count)
    affordable = min(max(BUDGET_S, BUDGET_S_PER_JUNCTION * count) / each, MOST_ENTRIES / sensor_count) / len(flows)

    regimes, links, levels = site.regimes[:MOST_SWEPT_REGIMES], network.pipes, np.ones(1)
    junctions, nearest, unlikeness = network.junctions, network.junctions, 0.0
    if not site.exact:
        levels = _highest_level(site) * np.array(FINE_LEVELS)
    if len(regimes) * len(levels) * (count + len(links)) > affordable:
        links, levels = links[:0], levels if site.exact else levels[-1] * np.array(COARSE_LEVELS)
        regimes = regimes[: max(1, int(affordable / (len(levels) * count)))]
        if len(levels) * count > affordable:
            junctions, nearest, unlikeness = _representatives(site, baseline, max(1, int(affordable / len(levels))))

    states = [site.state(regime, level) for regime in regimes for level in levels.tolist()]
    common = (network, site.sensors, site.accuracy, states, flows)
    calls = [(*common, junctions[run], links[:0]) for run in pieces(len(junctions), 12, 16)]
    calls += [(*common, junctions[:0], links[run]) for run in pieces(len(links), 12, 16) if len(links)]
    seconds = len(states) * (len(junctions) + len(links)) * len(flows) * each
    parts = workers.map("Sweeping leaks", sweep_outflows, calls, seconds)
    table = np.concatenate([changes for changes, _ in parts], axis=1)
    for size in range(1, len(flows)):  # a leak too large for its place borrows the shape of the next smaller one
        table[:, :, size] = np.where(np.isnan(table[:, :, size]), table[:, :, size - 1], table[:, :, size])
    table = table.reshape(len(regimes), len(levels), *table.shape[1:])
    for level in range(1, len(levels)):  # and one at too high a demand that of the level below, grown as head loss does
        growth = np.where(site.gauges.is_flow, 1.0, (levels[level] / levels[level - 1]) ** (HEADLOSS_POWER - 1))
        table[:, level] = np.where(np.isnan(table[:, level]), table[:, level - 1] * growth, table[:, level])
    signatures = Signatures(leak_lps, flows, levels, table, bool(len(links)), junctions, nearest, unlikeness)
    return signatures, sum((tally for _, tally in parts), Tally())


def _highest_level(site: Site) -> float:
    """The demand level, from the model's own up, at which a tenth of the supplied junctions would run dry."""
    network, solver, wet = site.network, site.solver, []
    levels = np.linspace(1.0, HIGHEST_LEVEL, 9)
    for level in levels.tolist():
        solver.set_state(site.state(site.regimes[0], level))
        wet.append(solver.solve() * np.sum((solver.solution().head_m > network.elevation_m)[network.junctions]))
    return float(levels[np.array(wet) >= 0.9 * wet[0]].max())


def _representatives(site: Site, baseline: Baseline, count: int) -> tuple[Ints, Ints, float]:
    """Junctions whose linear signatures are as unlike as can be; each junction's likest of them; and how like."""
    regime, everything = site.regimes[0], np.ones(len(site.sensors), bool)
    whitener = Normaliser(site, baseline).metric(regime, UNIT_RUNG, everything, timed=False).whitener
    points = site.rung(regime, UNIT_RUNG).response.to_node[site.network.junctions] @ whitener
    points /= np.sqrt(np.linalg.norm(points, axis=1, keepdims=True) + 1e-12)  # so that weak ones get their share
    squares = (points**2).sum(axis=1)
    distance, nearest, chosen = np.full(len(points), np.inf), np.zeros(len(points), int), []
    for slot in range(count):
        chosen.append(farthest := int(distance.argmax()))
        to_new = squares + squares[farthest] - 2 * points @ points[farthest]
        nearest[to_new < distance] = slot
        distance = np.minimum(distance, to_new)
    return np.array(chosen), nearest, float(np.sqrt(max(distance.sum(), 0.0) / (squares.sum() + 1e-12)))
