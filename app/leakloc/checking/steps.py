"""A burst that starts, or a leak that is repaired, while the readings are taken.

Either is a lasting step in outflow. For an outflow y and a step u that starts at some row, the score is
`u' P y / sqrt(u' P u)`, where P is the inverse covariance of y without a step, in which the daily profile is free.
The scores at all other rows show whether the readings are noisier than that covariance says.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.checking.comparison import Comparison
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference import settings
from leakloc.inference.learning.screening import MAD_TO_SD
from leakloc.inference.model.clock import SPELLS_PER_DAY, Clock
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.readings.records import Times

PLAIN = 5.5  # standard deviations: beyond the largest of some hundred heavy-tailed scores
MOST_STEPS = 4  # a burst, its repair, and the two edges of a hydrant's use
LASTING_HOURS = 6.0  # flushing and fire fighting are over sooner
LEAST_ROWS = 6
NIGHT_SHARE = settings.VARIATIONS["night_flow"].lasting
SLIGHT = 3 * NIGHT_SHARE  # of all consumption: a smaller step is not worth a warning
MOST_PLACES = 150  # junctions at which an outflow is tried, where no meter shows it
FEWEST_LOGGERS = 4  # with fewer, an outflow cannot be told from a fault of one
EXPLAINED = 0.7  # of a change in the loggers, by one outflow
DAY_SHARE = settings.VARIATIONS["level"].lasting
TIMING_HOURS = 1.0  # by which a weekend's morning is later
WEEKEND_SHARE = 0.2  # by which a weekend's demand at any hour may differ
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
    if np.count_nonzero(read & ~start.site.gauges.is_flow) < FEWEST_LOGGERS or start.site.unseen_pumps(read):
        return []  # to the loggers, a pump that starts is an outflow too
    if len(start.site.regimes) > 1 and not _has_days(clock):
        return []  # within one day, what the model has wrong about a pump or a timed valve is a step too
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
    weekend = clock.weekend
    hours_apart = np.abs(clock.hour[:, None] - clock.hour)
    days += np.outer(weekend * usual_lps, weekend * usual_lps) * WEEKEND_SHARE**2 * np.exp(-(hours_apart**2) / 4)
    # Small leaks come and go, and the noise of a row lasts for some hours too.
    since = clock.days - clock.days[0]
    days += ((clock.day[:, None] == clock.day) + np.minimum.outer(since, since)) * (NIGHT_SHARE * usual_lps.mean()) ** 2
    days += np.outer(noise, noise) * np.exp(-np.abs(since[:, None] - since) * SPELLS_PER_DAY)
    covariance = FREE * np.median(noise) ** 2 * same + days
    steps = _lasting_steps(clock, inflow_lps[:, None], np.diag(noise**2 / 2) + covariance)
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
    # Loggers drift, so only a sudden change counts.
    walked = np.cumsum(np.clip(np.diff(clock.days, prepend=clock.days[0]), 0.0, 1.0) * noise**2) * 2
    covariance = np.diag(noise**2) + np.minimum.outer(walked, walked) + FREE * usual
    steps = [Step(s.row, _outflow_at(comparison, s.row)) for s in _lasting_steps(clock, outflows, covariance)]
    return [step for step in steps if abs(step.flow_lps) > SLIGHT * site.space.mean_demand_lps]


def _lasting_steps(clock: Clock, outflows: Floats, covariance: Floats) -> list[Step]:
    """`outflows` is (rows, places). Steps are taken one at a time, each with those before it left free."""
    steady = precision = np.linalg.inv(covariance)
    plain = PLAIN + np.sqrt(np.log(outflows.shape[1]))  # more places give more chances
    starts: list[int] = []
    for _ in range(MOST_STEPS):
        scores = _scores(precision, outflows)
        row, best = np.unravel_index(np.abs(scores).argmax(), scores.shape)
        if not scores[row, best]:
            break
        step = precision[:, row:].sum(axis=1)
        precision, outflows = precision - np.outer(step, step) / step[row:].sum(), outflows[:, [best]]
        if abs(scores[row, best]) < plain * max(MAD_TO_SD * np.median(np.abs(_scores(precision, outflows))), 1.0):
            break
        starts.append(int(row))

    edges = [0, *sorted(starts), len(outflows)]
    parts = (np.arange(len(outflows)) >= np.array(edges[1:-1])[:, None]) * 1.0
    spread = np.linalg.pinv(parts @ steady @ parts.T)
    heights = spread @ parts @ steady @ outflows[:, 0]
    lasting = [
        part
        for part, (first, end) in enumerate(pairwise(edges))
        if end - first >= LEAST_ROWS and (clock.days[end - 1] - clock.days[first]) * 24 >= LASTING_HOURS
    ]
    return [
        Step(edges[after], float(heights[before:after].sum()))
        for before, after in pairwise(lasting)
        if heights[before:after].sum() ** 2 > PLAIN**2 * spread[before:after, before:after].sum()
    ]


def _scores(precision: Floats, outflows: Floats) -> Floats:
    """(rows, places): of a step that starts at each row."""
    strength = np.diag(precision[::-1, ::-1].cumsum(axis=0).cumsum(axis=1))[::-1]
    told = (strength > 1e-3 * abs(np.median(strength))) & (np.arange(len(strength)) > 0)
    return (precision @ outflows)[::-1].cumsum(axis=0)[::-1] / np.sqrt(np.where(told, strength, np.inf))[:, None]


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
