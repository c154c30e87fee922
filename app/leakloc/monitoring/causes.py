"""All that may differ from the baseline and last, as one vector of a few hundred numbers with a prior of N(0, 1).

Sensors cannot tell every junction and parameter apart, so outflows and the model's errors are kept in the few
combinations that the sensors see best. A leak is a direction among the outflows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.area import leak_junctions
from leakloc.inference.hypotheses import Family, rival_count
from leakloc.inference.learning.baseline import Baseline, Pools
from leakloc.inference.model.clock import SPELLS_PER_DAY, Clock
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site
from leakloc.inference.settings.monitor import HABIT_DRIFT, UNKNOWN_LEAKAGE, WEEKEND_CHANGE
from leakloc.inference.whitening import gram, whitener

MOST_POINTS, MOST_OUTFLOWS, MOST_ERRORS, MOST_DRIFTS = 8, 80, 50, 30  # the work of a day grows with their cubes
FAINTEST = 0.003  # the weakest combination kept, in standard deviations of one row
USUAL_SCATTER = np.array([settings.PROFILE_SCATTER])
SEASONAL = ("level", "night_flow", "group")  # disturbances whose monthly drift is certain, and need not be shown


@dataclass(frozen=True)
class Bases:
    pressure_m: Floats  # of each junction in the reference; a leak's size is its flow at this pressure
    outflows: Floats  # (junctions, combinations), orthonormal
    errors: Floats  # (parameters, combinations)
    drift: Floats  # (directions, causes): a day's step of the random walk
    unseen_drift: Floats  # the same for a day without readings, when no faulty sensor would have been noticed

    @classmethod
    def of(cls, baseline: Baseline) -> Bases:
        site, disturbances, blocks = baseline.site, baseline.disturbances, baseline.site.parameters.blocks
        points, whitening = usual_points(baseline, MOST_POINTS)
        regime = max(baseline.usual_regimes, key=lambda regime: regime == site.usual.regime)
        middle = baseline.hydraulics.point(regime, baseline.usual_boundaries.mean(axis=0))
        pressure_m = np.maximum(middle.junction_pressure_m, 1.0)

        def whitened(effects: list[Floats]) -> Floats:
            return np.hstack(effects) @ whitening

        spread, extra = site.parameters.spread.copy(), max(0, len(site.sensors) - 40) // 2
        spread[blocks["outflow"]] = spread[blocks["sensor_offset"]] = 0.0  # they have entries of their own
        outflows = _leading(
            whitened([_leak_effects(site, p, pressure_m) * _outflow_sd(site) for p in points]), MOST_OUTFLOWS + extra
        )
        errors = _leading(whitened([site.parameters.effects(p) * spread[:, None] for p in points]), MOST_ERRORS + extra)
        bases = cls(pressure_m, outflows, errors * spread[:, None], np.empty(0), np.empty(0))

        # The disturbances' drift, as the combination of causes that has the same effect.
        causes = Causes(site, bases)
        design = whitened([causes.design(point) for point in points])
        design[causes.habits] = whitened([p.to_state[:1] * p.level for p in points]) * settings.UNUSUAL_DEMAND
        design[causes.habits] /= SPELLS_PER_DAY
        to_causes = np.linalg.solve(gram(design.T) + FAINTEST * np.eye(causes.size), design).T
        effects = whitened([disturbances.effects([point], USUAL_SCATTER) for point in points])
        habits = np.eye(causes.size)[causes.habits] * HABIT_DRIFT / settings.UNUSUAL_DEMAND / settings.MONTH_DAYS**0.5

        def directions(variances: Floats, most: int) -> Floats:
            scaled = effects * np.sqrt(np.maximum(variances, 0.0))[disturbances.component, None]
            return _leading(scaled, most).T @ scaled @ to_causes

        unseen = disturbances.drift(0 * baseline.variances, 1.0) * ~np.isin(disturbances.kind, SEASONAL)
        drift = directions(disturbances.drift(baseline.variances, 1.0) - unseen, MOST_DRIFTS)
        return replace(bases, drift=np.vstack([drift, habits]), unseen_drift=directions(unseen, len(site.sensors) + 10))


class Causes:
    """The vector runs: outflows, sensors' offsets, heads of supplies, the demand in each spell of the day, what
    weekends add to that, and the model's errors.
    """

    def __init__(self, site: Site, bases: Bases) -> None:
        self.site, self.bases = site, bases
        self.supply_boundaries = np.flatnonzero(site.space.is_supply)
        sizes = [bases.outflows.shape[1], len(site.sensors), len(self.supply_boundaries), SPELLS_PER_DAY]
        edges = np.cumsum([0, *sizes, SPELLS_PER_DAY, bases.errors.shape[1]]).tolist()
        self.outflows, self.offsets, self.supplies, self.habits, weekends, self.errors = map(slice, edges, edges[1:])
        self.size, self.levels = edges[-1], slice(self.habits.start, weekends.stop)
        flows_lps = settings.FAULT_SHARE * (np.abs(site.usual.values) + 1)
        self.offset_units = np.where(site.gauges.is_flow, flows_lps, settings.FAULT_M)
        self.pipe_ends = leak_junctions(site.network)
        self.at_junctions = bases.outflows / _outflow_sd(site)  # (junctions, outflows), of 1 L/s
        self.at_pipes = self.at_junctions[self.pipe_ends].mean(axis=1)

    def design(self, point: OperatingPoint) -> Floats:
        """(causes, sensors): what each does to the readings. The spells' demand acts through `habit_levels`."""
        site, supplies = self.site, self.supply_boundaries
        return np.vstack(
            [
                self.bases.outflows.T @ _leak_effects(site, point, self.bases.pressure_m) * _outflow_sd(site),
                np.diag(self.offset_units),
                point.to_state[1 + supplies] * site.space.units[supplies, None] * settings.FAULT_M,
                np.zeros((2 * SPELLS_PER_DAY, len(site.sensors))),
                self.bases.errors.T @ site.parameters.effects(point),
            ]
        )

    def along(self, pipe: int, fraction: float) -> Floats:
        """(outflows,): 1 L/s from this point of a pipe."""
        return np.array([1 - fraction, fraction]) @ self.at_junctions[self.pipe_ends[pipe]]

    def entries(self, cause: str, index: int) -> range:
        """Those of a sensor, of the boundary of a supply, or of the demand."""
        if cause == "demand":
            return range(self.habits.start, self.habits.stop)
        supply = self.supplies.start + int(self.supply_boundaries.searchsorted(index))
        first = self.offsets.start + index if cause == "sensor" else supply
        return range(first, first + 1)

    def families(self) -> list[Family]:
        """The rivals of a leak, numbered as in `inference.hypotheses`, as directions among the causes."""
        each, sensors = np.eye(self.habits.stop), len(self.site.sensors)
        habits = each[self.habits]
        demand = np.vstack([habits.sum(axis=0), (habits - habits.mean(axis=0)) / 2])
        return [
            Family(np.arange(sensors), each[self.offsets, None], settings.FAULT_ODDS),
            Family(sensors + self.supply_boundaries, each[self.supplies, None], settings.SUPPLY_ODDS),
            Family(np.array([rival_count(self.site) - 1]), demand[None], settings.DEMAND_ODDS, False),
        ]


def usual_points(baseline: Baseline, most: int) -> tuple[list[OperatingPoint], Floats]:
    """Some that stand for the reference and the other regimes, and the whitening of one row at a random one of them."""
    from scipy.linalg import block_diag

    site, usual = baseline.site, list(zip(baseline.usual_regimes, baseline.usual_boundaries, strict=True))
    usual = usual[:: -(-len(usual) // most)]
    usual += [(regime, site.space.mean) for regime in site.regimes[:4] if regime not in baseline.usual_regimes]
    points, whitenings = [baseline.hydraulics.point(*each) for each in usual], []
    for point in points:
        seen = ~point.blind & ~baseline.misfiled
        whitenings.append(
            whitener(baseline.noise_covariance(Pools([point], seen[None] * 1.0, USUAL_SCATTER, True)), seen)
        )
    return points, block_diag(*whitenings) / len(points) ** 0.5


def habit_levels(clock: Clock, usual_levels: Floats, night_level: float) -> Floats:
    """(rows, 2 * spells): what one unit of each cause among `Causes.levels` adds to each row's demand level."""
    apart = np.abs((clock.hour[:, None] / settings.SPELL_HOURS - np.arange(SPELLS_PER_DAY) + 4) % SPELLS_PER_DAY - 4)
    shares, consumed = np.maximum(1 - apart, 0.0), np.maximum(usual_levels - night_level, 0.0)[:, None]
    is_weekend = clock.weekend[:, None]
    return np.hstack(
        [shares * usual_levels[:, None] * settings.UNUSUAL_DEMAND, shares * consumed * is_weekend * WEEKEND_CHANGE]
    )


def _leak_effects(site: Site, point: OperatingPoint, usual_m: Floats) -> Floats:
    """(junctions, sensors), of a leak that loses 1 L/s at its usual pressure."""
    spill = (np.maximum(point.junction_pressure_m, 0.0) / usual_m) ** site.network.emitter_exponent
    return point.to_outflow * spill[:, None]


def _outflow_sd(site: Site) -> float:
    return UNKNOWN_LEAKAGE * max(site.space.mean_demand_lps, 1.0) / len(site.network.junctions) ** 0.5


def _leading(effects: Floats, most: int) -> Floats:
    axes, strengths, _ = np.linalg.svd(effects, full_matrices=False)
    return np.ascontiguousarray(axes[:, : np.clip((strengths > FAINTEST).sum(), 1, most)])
