"""What moves the readings when nothing leaks: independent disturbances, each with a variance at three time scales.

A disturbance's effect comes from the Jacobian, so the noise follows the operating point. Disturbances of one
*component* share their variances, and components belong to the kinds of `settings.VARIATIONS`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site

ROW, SPELL, DAY = range(3)


class Disturbances:
    """Those that move the state come first. Variances are arrays of shape (3 scales, components)."""

    def __init__(self, site: Site, night_level: float = 0.0) -> None:
        """`night_level` is the least demand of a usual day. It is mostly leakage, which no weather changes."""
        self._night_level = night_level
        self._site, space, gauges = site, site.space, site.gauges
        self._consumers = np.flatnonzero(space.is_consumer)
        self._groups, self._served = np.nonzero(space.shares[self._consumers])
        members = {  # for each disturbance of a kind, the number of its component within that kind
            "level": np.zeros(1, int),
            "timing": np.zeros(1, int),
            "night_flow": np.arange(len(space.shares)),
            "group": np.arange(len(self._consumers)),
            "transfer": np.arange(space.is_transfer.sum()),
            "supply": np.arange(space.is_supply.sum()),
            "area": np.arange(len(site.parameters.areas)),
            "junction": self._groups,
            "outflow": np.zeros(len(site.network.junctions), int),
            "logger": np.arange(len(gauges.on_nodes)),
            "meter": np.arange(gauges.is_flow.sum()),
            "meter_gain": np.arange(gauges.is_flow.sum()),
        }
        sizes = [int(numbers.max(initial=-1)) + 1 for numbers in members.values()]
        firsts = np.cumsum([0, *sizes[:-1]])
        self.component = np.concatenate(
            [first + numbers for first, numbers in zip(firsts, members.values(), strict=True)]
        )
        self.kind = np.repeat(np.array(list(members)), sizes)
        row, lasting, monthly = np.repeat([settings.VARIATIONS[kind] for kind in members], sizes, axis=0).T
        monthly[self.kind == "logger"] = settings.LOGGER_DRIFT_M / site.sensor_noise[gauges.on_nodes]
        self._row, self._lasting, self._monthly = row**2, lasting**2, monthly**2

    def assumed(self, row: Floats | None = None) -> Floats:
        """The variances before any reference, or once it has shown those from row to row."""
        if self._site.exact:
            return np.outer([1.0, 0.0, 0.0], np.isin(self.kind, ("logger", "meter")))
        row = self._row if row is None else row
        return np.array([row, settings.SPELL_SHARE * row + self._lasting, settings.DAY_SHARE * row + self._lasting])

    def drift(self, variances: Floats, age_days: float) -> Floats:
        """Each component's variance after a random walk from the time of the reference."""
        slow = variances[DAY] * (self.kind != "timing") / settings.DRIFT_DAYS
        return age_days * (slow + self._monthly / settings.MONTH_DAYS)

    def sensor_noise(self, variances: Floats) -> Floats:
        """Each sensor's own standard deviation, in m or L/s, for one variance per component."""
        gauges, own = self._site.gauges, self._site.sensor_noise.copy()
        own[gauges.on_nodes] *= np.sqrt(variances[self.kind == "logger"])
        own[gauges.is_flow] *= np.sqrt(variances[self.kind == "meter"])
        return own

    def loadings(self, point: OperatingPoint, level_scatter: float) -> Floats:
        """(disturbances of the state, states): what one unit of each does to the state."""
        space, consumers = self._site.space, self._consumers
        each = np.eye(1 + space.size)
        level, boundary = each[:1], each[1:]
        demand_lps = point.boundaries[consumers, None]
        return np.vstack(
            [
                level * max(point.level - self._night_level, 0.0),
                level * level_scatter,
                (boundary * space.units[:, None])[space.groups],
                demand_lps * (boundary[consumers] - level / space.mean_demand_lps),  # the total stays
                (boundary * point.boundaries[:, None])[space.is_transfer],
                (boundary * space.units[:, None])[space.is_supply],
            ]
        )

    def effects(self, points: Sequence[OperatingPoint], level_scatter: Floats) -> Floats:
        """(disturbances, points * sensors): what one unit of each does to the readings at these points."""
        return np.hstack([self._effects(*pair) for pair in zip(points, level_scatter.tolist(), strict=True)])

    def _effects(self, point: OperatingPoint, level_scatter: float) -> Floats:
        site, space, gauges = self._site, self._site.space, self._site.gauges
        groups = self._consumers[self._groups]
        junction_lps = point.boundaries[groups] * space.shares[groups, self._served]
        outflow_lps = space.mean_demand_lps * np.sqrt(site.parameters.mains_share)
        own = np.diag(site.sensor_noise)
        # These only move demand about. What all draw together belongs to the level and the night flow.
        moved = point.to_outflow - point.to_state[0] / space.mean_demand_lps
        return np.vstack(
            [
                self.loadings(point, level_scatter) @ point.to_state,
                site.parameters.areas * point.consumption_lps @ moved,
                moved[self._served] * junction_lps[:, None],
                moved * outflow_lps[:, None],
                own[gauges.on_nodes],
                own[gauges.is_flow],
                np.diag(point.values)[gauges.is_flow],
            ]
        )

    def covariance(self, effects: Floats, variances: Floats) -> Floats:
        """Of the readings, for one variance per component."""
        spread = np.sqrt(variances[self.component])
        scaled = effects[spread > 0] * spread[spread > 0, None]
        return scaled.T @ scaled
