"""All that may be wrong with the model, as one vector of a few hundred numbers, each with a prior of N(0, 1).

Sensors cannot tell every junction and pipe apart, so outflows, and errors of resistance and demand, are kept in the
few combinations that the sensors see best. A leak is a direction among the outflows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.locating import noise
from leakloc.locating.calibration import BORE_POWER, FARTHEST
from leakloc.locating.normalise import Metric, Normaliser
from leakloc.locating.reference import DATUM_ERROR_M
from leakloc.locating.site import UNIT_RUNG, Rung, Site
from leakloc.monitoring.leaky_site import LeakySolver

BACKGROUND_SHARE = 0.1  # of the mean demand: the standard deviation of all leakage that the model does not hold
SAMPLED_RUNGS = (-18, -9, -3, 2, 7)  # from the mean demand
MOST_OUTFLOWS, MOST_ERRORS = 80, 90
FAINTEST = 0.003  # the weakest combination kept, in standard deviations of one reading


@dataclass(frozen=True)
class Bases:
    outflows: Floats  # (junctions, combinations), orthonormal
    errors: Floats  # (pipes then junctions, combinations), orthonormal
    pressure_m: Floats  # of each junction at mean demand; a leak's size is its flow at this pressure

    @classmethod
    def of(cls, normaliser: Normaliser) -> Bases:
        site, outflows, errors = normaliser.site, [], []
        for regime in site.regimes[:4]:
            for step in SAMPLED_RUNGS:
                rung = site.rung(regime, UNIT_RUNG + step)
                covariance = normaliser.baseline.noise_covariance(site, rung, timed=True)
                whitener = Metric.of(covariance, noise.free_factors(site, rung), ~rung.blind).whitener
                outflows.append(_outflow_effects(site, rung) @ whitener * _background_sd(site))
                errors.append(np.vstack(noise.model_factors(site, rung)) @ whitener)
        extra = max(0, len(site.sensors) - 40)
        pressure_m = _junction_pressures(site, site.rung(site.regimes[0], UNIT_RUNG))
        return cls(_leading(outflows, MOST_OUTFLOWS + extra), _leading(errors, MOST_ERRORS + extra), pressure_m)


class Unknowns:
    """The vector runs: outflows, heads of supplies, sensors' offsets, meters' gains, errors of the network."""

    def __init__(self, site: Site, bases: Bases) -> None:
        self.site, self.bases = site, bases
        sizes = [bases.outflows.shape[1], sum(map(len, site.supplies)), len(site.sensors), len(site.gauges.on_links)]
        edges = np.cumsum([0, *sizes, bases.errors.shape[1]]).tolist()
        self.outflows, self.supplies, self.offsets, self.gains, self.errors = map(slice, edges, edges[1:])
        self.size = edges[-1]
        self.background_sd = _background_sd(site)
        self.offset_sd = np.where(site.gauges.is_flow, 5 * np.sqrt(noise.declared_variance(site)), DATUM_ERROR_M)

    @cached_property
    def pipe_ends(self) -> Ints:
        """(pipes, 2): the junctions that share a pipe's leak. An end at a tank or reservoir leaves it to the other."""
        network = self.site.network
        ends = network.link_nodes[network.pipes]
        ends = np.where(ends < len(network.junctions), ends, ends[:, ::-1])
        return np.minimum(ends, len(network.junctions) - 1)

    @cached_property
    def pipe_directions(self) -> Floats:
        """(pipes, outflows): 1 L/s from the middle of each pipe."""
        return self.bases.outflows[self.pipe_ends].mean(axis=1) / self.background_sd

    def design(self, site: Site, rung: Rung) -> Floats:
        """(sensors, unknowns): what each does to the readings at this rung."""
        (reservoirs, devices), response = site.supplies, rung.response
        at_devices = response.to_link[devices] * ~response.shut[devices, None]
        parts = [
            self.bases.outflows.T @ self.leak_effects(site, rung) * self.background_sd,
            np.vstack([response.to_node[reservoirs], at_devices]) * noise.SUPPLY_ERROR_M,
            np.diag(self.offset_sd),
            np.diag(rung.values * noise.METER_ERROR)[site.gauges.on_links],
            self.bases.errors.T @ np.vstack(noise.model_factors(site, rung)),
        ]
        return np.ascontiguousarray(np.vstack(parts).T)

    def leak_effects(self, site: Site, rung: Rung) -> Floats:
        """(junctions, sensors), of a leak that loses 1 L/s at its usual pressure."""
        spill = (_junction_pressures(site, rung) / self.bases.pressure_m) ** site.network.emitter_exponent
        return _outflow_effects(site, rung) * spill[:, None]

    def solvable(self, vector: Floats) -> Floats:
        """The part of a vector that goes into EPANET, shrunk where it would make an absurd network."""
        part = np.zeros(self.size)
        part[self.outflows] = vector[self.outflows]
        largest = np.abs(self.bases.errors @ vector[self.errors]).max(initial=0.0)
        part[self.errors] = vector[self.errors] / max(1.0, largest / (2 * FARTHEST))
        return part

    def solver(self, calibration: Floats) -> LeakySolver:
        network = self.site.network
        resistance, demand = np.split(self.bases.errors @ calibration[self.errors], [len(network.pipes)])
        bores, demands = np.exp(noise.RESISTANCE_ERROR * resistance / BORE_POWER), np.exp(noise.DEMAND_ERROR * demand)
        corrected = network.calibrated(bores, demands)
        if network.bore_factors is not None and network.demand_factors is not None:  # training's own corrections
            bores, demands = bores * network.bore_factors, demands * network.demand_factors
        corrected = replace(corrected, bore_factors=bores, demand_factors=demands)
        background_lps = self.bases.outflows @ calibration[self.outflows] * self.background_sd
        return LeakySolver(self.site, corrected, background_lps, self.bases.pressure_m)


def _background_sd(site: Site) -> float:
    demand_lps = float(site.multipliers @ np.abs(site.pattern_totals_lps))
    return BACKGROUND_SHARE * max(demand_lps, 1.0) / len(site.network.junctions) ** 0.5


def _outflow_effects(site: Site, rung: Rung) -> Floats:
    junctions = site.network.junctions
    return rung.response.to_node[junctions] * ~rung.response.cut_off[junctions, None]


def _junction_pressures(site: Site, rung: Rung) -> Floats:
    network = site.network
    pressure_m = np.zeros(len(network.node_ids))
    pressure_m[network.link_nodes[network.pipes]] = rung.pressure_m
    return np.maximum(pressure_m[network.junctions], 1.0)


def _leading(effects: Sequence[Floats], most: int) -> Floats:
    axes, strengths, _ = np.linalg.svd(np.hstack(effects) / len(effects) ** 0.5, full_matrices=False)
    return np.ascontiguousarray(axes[:, : np.clip((strengths > FAINTEST).sum(), 1, most)])
