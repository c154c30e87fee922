"""A fit in the terms of an `.inp` file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.headloss import GRAVITY_M_S2, pipe_loss_m
from leakloc.hydraulics.inp.correcting import Corrections
from leakloc.hydraulics.network import PRV, PSV, RESERVOIR, Network
from leakloc.inference.model.operating_point import HAZEN_WILLIAMS_POWER
from leakloc.surveying.consumption import HOURS, mean_day, pattern_lps, slot_of
from leakloc.surveying.fit import SurveyFit

LEAST_SPEED_M_S = 0.1  # at which a still pipe's head loss is matched
LEAST_CHANGE_M = 0.01
ROUGHNESS_RANGE = 100.0  # Darcy-Weisbach: the most that a roughness is multiplied or divided by


def corrections_of(fit: SurveyFit) -> Corrections:
    site, hydraulics = fit.site, fit.hydraulics
    network, space = site.network, site.space
    junction_ids = np.array(network.node_ids, object)[network.junctions]
    consumers = np.flatnonzero(space.shares[space.is_consumer[space.groups]].any(axis=0))
    zones, zone_of = np.unique(space.node_zones[consumers], return_inverse=True)
    daily = [_daily_factor(fit, zone) for zone in zones.tolist()]
    # The base demands take the mean of each zone's factor, so that the patterns keep theirs.
    means = np.array([mean for mean, _ in daily])
    factors = np.exp(site.parameters.log_demand(hydraulics.vector))[consumers] * means[zone_of]
    emitters = (hydraulics.network.emitters - network.emitters)[network.junctions]

    # A measured supply follows its logger from row to row. The file gets its mean.
    more = fit.rows.states[:, 1:].mean(axis=0) + hydraulics.vector[site.parameters.blocks["boundary"]]
    sources = zip(network.sources.tolist(), more[space.sources].tolist(), strict=True)
    regulators = zip(network.regulators.tolist(), more[space.regulators].tolist(), strict=True)
    return replace(
        _pipe_corrections(fit),
        demand_factors=dict(zip(junction_ids[consumers], factors.tolist(), strict=True)),
        daily_factors=tuple(shape for _, shape in daily),
        daily_factor_of=dict(zip(junction_ids[consumers], zone_of.tolist(), strict=True)),
        more_emitter=dict(zip(junction_ids[emitters > 0], emitters[emitters > 0].tolist(), strict=True)),
        more_head_m={
            network.node_ids[node]: metres
            for node, metres in sources
            if network.node_kinds[node] == RESERVOIR and abs(metres) > LEAST_CHANGE_M
        },
        more_setting_m={
            network.link_ids[link]: metres
            for link, metres in regulators
            if network.link_kinds[link] in (PRV, PSV) and abs(metres) > LEAST_CHANGE_M
        },
    )


def _daily_factor(fit: SurveyFit, zone: int) -> tuple[float, Floats]:
    """A zone's fitted consumption over the model's: that of the whole day, and what remains at each time of day."""
    site, space = fit.site, fit.site.space
    groups = space.is_consumer[space.groups] & (space.node_zones[space.shares.argmax(axis=1)] == zone)
    fitted = _stepped_day(fit.rows.boundaries(site)[:, space.groups] @ groups, slot_of(fit.rows.clock.hour))
    modelled = pattern_lps(site, space.node_zones[site.network.junctions] == zone)
    mean = float(fitted.mean() / modelled.mean())
    if mean <= 0:
        return 1.0, np.ones(len(HOURS))
    return mean, np.divide(np.maximum(fitted, 0.0), mean * modelled, out=np.ones(len(HOURS)), where=modelled > 0)


def _stepped_day(values: Floats, slots: Ints) -> Floats:
    """As `mean_day`, but a slot without readings repeats the nearest of its own hour.

    A line to the next hour's reading would move each hour's mean, and the file would run ahead of the report.
    """
    day, read, every = mean_day(values, slots), np.unique(slots), np.arange(len(HOURS))
    same_hour = HOURS.astype(int)[:, None] == HOURS.astype(int)[read]
    nearest = read[np.where(same_hour, np.abs(every[:, None] - read), np.inf).argmin(axis=1)]
    return day[np.where(same_hour.any(axis=1), nearest, every)]


def _pipe_corrections(fit: SurveyFit) -> Corrections:
    """Resistance goes into the roughness, and a throttled valve's into the minor loss."""
    site, network = fit.site, fit.site.network
    pipes, ids, vector = network.pipes, np.array(network.pipe_ids, object), fit.hydraulics.vector
    factor = np.exp(site.parameters.log_resistance(vector))
    aged, throttled = factor.copy(), [valve.pipe for valve in fit.valves if not valve.shut]
    aged[throttled] = np.minimum(factor[throttled], 1.0)

    point = fit.points[
        int(np.argmax([point.level * share for point, share in zip(fit.points, fit.weights, strict=True)]))
    ]
    fit.hydraulics.simulate(point.regime, point.boundaries)
    lps_per_m_s = np.pi / 4 * network.diameter_mm[pipes] ** 2 / 1000
    flow_lps = np.abs(site.solver.solution().flow_lps[pipes])
    # A throttled pipe's flow is small however much head it loses, and its loss must be matched at that flow.
    flow_lps = np.maximum(flow_lps, np.where(factor > aged, 1e-3, LEAST_SPEED_M_S) * lps_per_m_s)
    velocity_head_m = (flow_lps / lps_per_m_s) ** 2 / (2 * GRAVITY_M_S2)
    minor_loss = network.minor_loss[pipes] * aged + (factor - aged) * pipe_loss_m(network, flow_lps) / velocity_head_m
    roughness, bore = _roughness(network, aged, flow_lps)
    return Corrections(
        roughness=dict(zip(ids, roughness.tolist(), strict=True)),
        diameter_factors=dict(zip(ids[bore != 1], bore[bore != 1].tolist(), strict=True)),
        minor_loss=dict(zip(ids[minor_loss > 0], minor_loss[minor_loss > 0].tolist(), strict=True)),
        closed=tuple(ids[[valve.pipe for valve in fit.valves if valve.shut]]),
    )


def _roughness(network: Network, factor: Floats, flow_lps: Floats) -> tuple[Floats, Floats]:
    """Each pipe's roughness for this factor on its friction, and the factor on its bore where no roughness will do."""
    old, same = network.roughness[network.pipes], np.ones(len(factor))
    if network.headloss != "D-W":
        return old * factor ** (-1 / HAZEN_WILLIAMS_POWER if network.headloss == "H-W" else 0.5), same

    def friction_m(roughness: Floats) -> Floats:
        values = network.roughness.copy()
        values[network.pipes] = roughness
        return pipe_loss_m(replace(network, roughness=values, minor_loss=0 * network.minor_loss), flow_lps)

    wanted_m, low, high = factor * friction_m(old), old / ROUGHNESS_RANGE, old * ROUGHNESS_RANGE
    high = np.maximum(np.minimum(high, network.diameter_mm[network.pipes] / 20), old)  # where the formula holds
    for _ in range(30):
        middle = np.sqrt(low * high)
        rougher = friction_m(middle) < wanted_m
        low, high = np.where(rougher, middle, low), np.where(rougher, high, middle)
    bore = (friction_m(low) / wanted_m) ** (1 / 5)
    return low, np.where(np.abs(bore - 1) < 1e-3, 1.0, bore)
