"""What moves readings when nothing leaks, as covariances built from the network's sensitivities.

The sizes here are what is assumed of a utility's model until a reference says otherwise.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.locating.site import SEPARATE_PATTERNS, Rung, Site

# Standard deviations of what changes from one reading to the next.
SENSOR_NOISE = 0.02  # m or L/s, where the sensors file gives none
METER_NOISE = 0.005  # of a flow reading
DEMAND_NOISE = 0.15  # of each junction's demand
PATTERN_NOISE = 0.1  # of all demand that follows one pattern
SUPPLY_NOISE_M = 0.02  # of reservoirs, pumps and valves
LEVEL_SPREAD = 1.0  # of the log demand level: as good as unknown
TANK_SPREAD = 0.3  # of a tank's range

# Standard deviations of what stays wrong.
SENSOR_OFFSET_M = 0.2
METER_ERROR = 0.02
DEMAND_ERROR = 0.15
RESISTANCE_ERROR = 0.2  # 10 % in a Hazen-Williams coefficient, or 4 % in a bore
SUPPLY_ERROR_M = 0.3

SOURCES = SEPARATE_PATTERNS + 4  # demand groups, patterns, supplies, meters


def gram(factors: Floats) -> Floats:
    return factors.T @ factors


def compact(factors: Floats) -> Floats:
    """No more rows than columns, with the same Gram matrix."""
    return np.asarray(np.linalg.qr(factors, "r")) if len(factors) > factors.shape[1] else factors


def declared_variance(site: Site, default: float = SENSOR_NOISE) -> Floats:
    return np.where(np.isnan(site.declared_sigma), default, site.declared_sigma) ** 2


def noise_factors(site: Site, rung: Rung) -> list[Floats]:
    """For each of the SOURCES of noise, a matrix whose rows are independent disturbances of the readings."""
    demands = [_demand_factors(rung, group) * DEMAND_NOISE for group in site.demand_groups]
    consumers = site.multipliers * site.network.base_demand_lps.any(axis=1)
    return [
        *demands,
        rung.pattern_effects * consumers[:, None] * PATTERN_NOISE,
        _supply_factors(site, rung) * SUPPLY_NOISE_M,
        _meter_factors(site, rung) * METER_NOISE,
    ]


def free_factors(site: Site, rung: Rung) -> Floats:
    """Directions in which readings may move freely: first the demand level, then each tank's level."""
    return np.vstack(
        [rung.slope * LEVEL_SPREAD, rung.response.to_node[site.network.tanks] * tank_spreads_m(site)[:, None]]
    )


def tank_spreads_m(site: Site) -> Floats:
    return TANK_SPREAD * np.maximum(np.ptp(site.network.tank_levels_m, axis=1), 1.0)


def timeless_factors(site: Site, rung: Rung) -> Floats:
    """How the patterns move the readings apart from the level, which is noise if a reading has no time."""
    deviations = pattern_deviations(site)
    return compact(deviations / np.sqrt(len(deviations))) @ rung.pattern_effects


def pattern_deviations(site: Site) -> Floats:
    """(times, patterns): how far the patterns are from their means over time, at the mean total demand."""
    network = site.network
    period = max(len(pattern) for pattern in network.patterns) * network.pattern_step_s
    times = np.linspace(0, period, 199, endpoint=False).astype(int)
    return relative_multipliers(site, network.multipliers_at(times)) - site.multipliers


def relative_multipliers(site: Site, multipliers: Floats) -> Floats:
    """Scale each row's demand patterns so that the total demand is the model's mean."""
    totals = np.abs(site.pattern_totals_lps)
    mean = site.multipliers @ totals
    scale = mean / np.maximum(multipliers @ totals, 0.02 * mean + 1e-12)
    return np.where(totals > 0, multipliers * scale[:, None], multipliers)


def model_error(site: Site, rung: Rung) -> Floats:
    """Covariance of the error that wrong resistances, demands and meter gains leave in the readings."""
    by_pipe, by_junction = model_factors(site, rung)
    return gram(by_pipe) + gram(by_junction) + gram(_meter_factors(site, rung)) * METER_ERROR**2


def model_factors(site: Site, rung: Rung) -> tuple[Floats, Floats]:
    """What one standard deviation of each pipe's resistance, and of each junction's demand, does to the readings."""
    response, network = rung.response, site.network
    demands = rung.level * site.multipliers @ network.base_demand_lps * ~response.cut_off
    return (
        response.to_link[network.pipes] * response.headloss_m[network.pipes, None] * RESISTANCE_ERROR,
        response.to_node[network.junctions] * demands[network.junctions, None] * DEMAND_ERROR,
    )


def offset_error(site: Site, rung: Rung) -> Floats:
    """Covariance of the error that does not depend on demand: sensors' datums and the heads of supplies."""
    offsets = np.where(site.gauges.is_flow, declared_variance(site), SENSOR_OFFSET_M**2)
    return np.diag(offsets) + gram(_supply_factors(site, rung)) * SUPPLY_ERROR_M**2


def _demand_factors(rung: Rung, demands_lps: Floats) -> Floats:
    served = np.flatnonzero(demands_lps * ~rung.response.cut_off)
    return rung.response.to_node[served] * (rung.level * demands_lps[served, None])


def _supply_factors(site: Site, rung: Rung) -> Floats:
    reservoirs, devices = site.supplies
    return np.vstack([rung.response.to_node[reservoirs], rung.response.to_link[devices]])


def _meter_factors(site: Site, rung: Rung) -> Floats:
    meters = site.gauges.on_links
    factors = np.zeros((len(meters), len(site.sensors)))
    factors[np.arange(len(meters)), meters] = rung.values[meters]
    return factors
