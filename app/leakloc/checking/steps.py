"""A burst that starts, or a leak that is repaired, while the readings are taken.

Either is a sudden and lasting step in outflow. For an outflow y and a step u that starts at some row, the score is
`u' P y / sqrt(u' P u)`, where P is the inverse covariance of y without a step: a free daily profile, noise that
follows the time of day, and a random walk, so that only a sudden change counts. The scores at all other rows show how
large they get by chance.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.checking.comparison import Comparison
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference import settings
from leakloc.inference.clock import SPELLS_PER_DAY, Clock
from leakloc.inference.screening import MAD_TO_SD
from leakloc.inference.site import Hydraulics, Site
from leakloc.readings.records import Times

PLAIN = 6.5  # robust standard deviations: beyond the largest of some hundred heavy-tailed scores
LASTS = 4.0  # standard deviations by which all rows after a step must differ from those before
MOST_STEPS = 4  # a burst, its repair, and the two edges of a hydrant's use
LASTING_HOURS = 6.0  # flushing and fire fighting are over sooner
LEAST_ROWS = 6
SLIGHT = 3 * settings.VARIATIONS["night_flow"].lasting  # of all consumption: small leaks come and go
MOST_PLACES = 150  # junctions at which an outflow is tried, where no meter shows it
FEWEST_LOGGERS = 4  # with fewer, an outflow cannot be told from a fault of one
EXPLAINED = 0.7  # of a change in the loggers, by one outflow
DAY_SHARE = settings.VARIATIONS["level"].lasting
TIMING_HOURS = 1.0  # by which a weekend's morning is later
WEEKEND, WEEKEND_SHARE = (5, 6), 0.2  # Monday is 0; and by how much its demand at any hour may differ
FREE = 1e4  # times the noise's variance


@dataclass(frozen=True)
class Step:
    row: int  # the first after it
    flow_lps: float


def outflow_steps(start: Hydraulics, values: Floats, times: Times | None) -> list[Step]:
    """From the meters where they enclose most consumers and there are days to compare, and else from the loggers."""
    clock, read = Clock.of(times, len(values)), np.isfinite(values).max(axis=0)
    if len(values) < 4 * LEAST_ROWS:
        return []
    if _has_days(clock) and len(zones := _zone_inflows(start.site, values)):
        return _one_per_event([step for inflow_lps in zones for step in _metered_steps(clock, inflow_lps)])
    if np.count_nonzero(read & ~start.site.gauges.is_flow) < FEWEST_LOGGERS:
        return []
    return _steps_by_loggers(Comparison.fit(start, values, times, read))


def _has_days(clock: Clock) -> bool:
    return clock.timed and len(clock.days) >= 4 * LEAST_ROWS and bool(np.ptp(clock.days) > 1.25)


def _one_per_event(steps: list[Step]) -> list[Step]:
    """Steps in two zones at one time add up. A valve that opens between them gives two that cancel."""
    events: list[list[Step]] = []
    for step in sorted(steps, key=lambda step: step.row):
        if not events or step.row - events[-1][0].row >= LEAST_ROWS:
            events.append([])
        events[-1].append(step)
    totals = [(event, sum(step.flow_lps for step in event)) for event in events]
    return [Step(e[0].row, total) for e, total in totals if abs(total) > max(abs(step.flow_lps) for step in e) / 2]


def _zone_inflows(site: Site, values: Floats) -> Floats:
    """(zones, rows): the net inflow of each zone that meters enclose; no zones unless they hold most consumption."""
    network, space = site.network, site.space
    meters = site.gauges.on_links[np.isfinite(values[:, site.gauges.on_links]).mean(axis=0) > 0.5]
    links, first = np.unique(site.gauges.elements[meters], return_index=True)
    zone = PipeGraph(network, ~np.isin(np.arange(len(network.link_ids)), links)).parts()
    transfers = network.junctions[space.shares[space.is_transfer[space.groups]].any(axis=0)]
    used_lps = np.bincount(zone[network.junctions], site.usual.consumption_lps, zone.max() + 1)
    used_lps[zone[np.r_[network.sources, transfers]]] = 0.0
    if used_lps.sum() < space.mean_demand_lps / 2:
        return np.empty((0, len(values)))
    inflows, (starts, ends) = [], zone[network.link_nodes[links]].T
    for each in np.flatnonzero(used_lps > SLIGHT * used_lps.sum()):
        signs = (ends == each) * 1.0 - (starts == each)
        inflows.append(values[:, meters[first][signs != 0]] @ signs[signs != 0])
    return np.array(inflows)


def _metered_steps(clock: Clock, inflow_lps: Floats) -> list[Step]:
    rows = np.flatnonzero(np.isfinite(inflow_lps))
    if not _has_days(clock := clock.take(rows)):
        return []
    inflow_lps, same = inflow_lps[rows], _same_slot(clock)
    noise, usual_lps = _noise_by_hour(clock, inflow_lps), same @ inflow_lps / same.sum(axis=1)
    # Each day has its own level, and each morning and evening its own timing.
    rise_lps = np.gradient(usual_lps) / np.maximum(np.gradient(clock.days) * 24, 1e-3)
    half_day = np.floor(clock.days * 2)
    days = (clock.day[:, None] == clock.day) * np.outer(usual_lps, usual_lps) * DAY_SHARE**2
    days += (half_day[:, None] == half_day) * np.outer(rise_lps, rise_lps) * TIMING_HOURS**2
    weekend = np.isin((clock.day + 3) % 7, WEEKEND)
    hours_apart = np.abs(clock.hour[:, None] - clock.hour)
    days += np.outer(weekend * usual_lps, weekend * usual_lps) * WEEKEND_SHARE**2 * np.exp(-(hours_apart**2) / 4)
    covariance = FREE * np.median(noise) ** 2 * same + days
    steps = _lasting_steps(clock, inflow_lps[:, None], noise, covariance)
    return [Step(int(rows[s.row]), s.flow_lps) for s in steps if abs(s.flow_lps) > SLIGHT * abs(inflow_lps.mean())]


def _same_slot(clock: Clock) -> Floats:
    slot = (clock.hour * 4 + 1e-6).astype(int)
    return (slot[:, None] == slot) * 1.0


def _noise_by_hour(clock: Clock, outflow: Floats) -> Floats:
    """From the changes between rows, less their usual value at that time of day."""
    changes, same = np.diff(outflow, prepend=outflow[0]), _same_slot(clock)
    sizes = np.abs(changes - same @ changes / same.sum(axis=1))
    apart = np.abs((clock.hour[:, None] - np.arange(24) + 12) % 24 - 12) <= settings.SPELL_HOURS / 2
    by_hour = [np.quantile(sizes[near], 0.7) if near.any() else np.nan for near in apart.T]
    return np.fmax(np.array(by_hour)[np.rint(clock.hour).astype(int) % 24], 1e-3 * np.abs(outflow).mean() + 1e-9)


def _steps_by_loggers(comparison: Comparison) -> list[Step]:
    """Weigh each row's residual as the outflow at each of many places that would explain it best."""
    site, rows, clock = comparison.site, comparison.rows, comparison.clock
    point = comparison.baseline.hydraulics.point(site.usual.regime, site.space.mean)
    whitening = comparison.baseline.gain(point, rows.present.any(axis=0) & ~point.blind, clock.timed)[1]
    signatures = point.to_outflow[:: -(-len(point.to_outflow) // MOST_PLACES)] @ whitening
    # The model's own errors follow the demand, the regime and the time of day.
    shapes = np.hstack([np.vander(comparison.levels, 3), rows.regime[:, None] == np.unique(rows.regime)])
    usual = shapes @ shapes.T + _has_days(clock) * _same_slot(clock)
    outflows = rows.residual @ whitening @ signatures.T / (np.linalg.norm(signatures, axis=1) + 1e-9)
    outflows /= np.median(np.abs(np.diff(outflows, axis=0)), axis=0) + 1e-9
    noise = np.clip(comparison.levels, 0.5, None)
    steps = [Step(s.row, _outflow_at(comparison, s.row)) for s in _lasting_steps(clock, outflows, noise, FREE * usual)]
    return [step for step in steps if abs(step.flow_lps) > SLIGHT * site.space.mean_demand_lps]


def _lasting_steps(clock: Clock, outflows: Floats, noise: Floats, usual: Floats) -> list[Step]:
    """`outflows` is (rows, places). `usual` is the covariance of all but the noise and the random walk."""
    typical, spells = float(np.median(noise)), (clock.days - clock.days[0]) * 24 / settings.SPELL_HOURS
    walked = np.cumsum(np.clip(np.diff(spells, prepend=0.0), 0.0, SPELLS_PER_DAY) * noise**2) / 4
    steady = np.diag(noise**2) + usual
    precision = np.linalg.inv(steady + np.minimum.outer(walked, walked))
    starts: list[int] = []
    for _ in range(MOST_STEPS):
        scores = _scores(precision, outflows)
        row, best = np.unravel_index(np.abs(scores / _chance(scores)).argmax(), scores.shape)
        step = precision[:, row:].sum(axis=1)
        precision = precision - np.outer(step, step) / (step[row:].sum() + 1e-12 / typical**2)
        if abs(scores[row, best]) < PLAIN * _chance(_scores(precision, outflows[:, [best]]))[0]:
            break
        starts.append(int(row))
        outflows = outflows[:, [best]]
    if not starts:
        return []

    edges = [0, *sorted(starts), len(outflows)]
    parts = np.array([(np.arange(len(outflows)) >= first) * 1.0 for first in edges[1:-1]])
    weighted = np.linalg.solve(steady, parts.T).T
    covariance = np.linalg.pinv(weighted @ parts.T)
    heights = covariance @ weighted @ outflows[:, 0]
    lasting = [
        part
        for part, (first, end) in enumerate(pairwise(edges))
        if end - first >= LEAST_ROWS and (clock.days[end - 1] - clock.days[first]) * 24 >= LASTING_HOURS
    ]
    steps = []
    for before, after in pairwise(lasting):
        height, spread = heights[before:after].sum(), np.sqrt(covariance[before:after, before:after].sum())
        if abs(height) > LASTS * spread:
            steps.append(Step(edges[after], float(height)))
    return steps


def _scores(precision: Floats, outflows: Floats) -> Floats:
    """(rows, places): of a step that starts at each row."""
    strength = np.diag(precision[::-1, ::-1].cumsum(axis=0).cumsum(axis=1))[::-1]
    told = strength > 1e-3 * np.median(strength)
    return (precision @ outflows)[::-1].cumsum(axis=0)[::-1] / np.sqrt(np.where(told, strength, np.inf))[:, None]


def _chance(scores: Floats) -> Floats:
    return MAD_TO_SD * np.median(np.abs(scores), axis=0) + 1e-9


def _outflow_at(comparison: Comparison, row: int) -> float:
    """The outflow that explains the change at this row; 0 if one sensor, supply or transfer explains it as well."""
    rows, site = comparison.rows, comparison.site
    near = np.abs(rows.clock.days - rows.clock.days[row]) <= 1
    sides = [near & (np.arange(len(rows)) < row), near & (np.arange(len(rows)) >= row)]
    counts = np.array([rows.present[side].sum(axis=0) for side in sides])
    before, after = np.array([rows.residual[side].sum(axis=0) for side in sides]) / np.maximum(counts, 1)
    point = comparison.baseline.hydraulics.point(rows.regimes[rows.regime[row]], rows.boundaries(site)[near].mean(0))
    whitening = comparison.baseline.gain(point, counts.all(axis=0) & ~point.blind, rows.clock.timed)[1]
    change = (after - before) @ whitening

    def fitted(effects: Floats) -> tuple[float, float]:
        """The most that one of these explains, and its size."""
        lengths = np.linalg.norm(effects @ whitening, axis=1) + 1e-9
        scores = effects @ whitening @ change / lengths
        return float(np.max(scores**2)), float((scores / lengths)[np.abs(scores).argmax()])

    rivals = np.vstack([np.eye(len(site.sensors)), point.to_state[1:][~site.space.is_consumer]])
    explained, flow_lps = fitted(point.to_outflow)
    # A closed valve changes the pressures too, but not as an outflow does.
    return flow_lps if explained > max(EXPLAINED * change @ change, 1.05 * fitted(rivals)[0]) else 0.0
