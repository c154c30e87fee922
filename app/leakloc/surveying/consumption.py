"""What customers are expected to use at each hour. What flows beyond that, day and night alike, is leakage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.network import DAY_S, WEEK_S
from leakloc.inference.model.site import Site
from leakloc.inference.settings import SPELL_HOURS
from leakloc.inference.settings import survey as settings

HOURS = (np.arange(96) + 0.5) / 4
# Of households, from midnight: a quarter of the mean at night, and peaks at breakfast and in the evening.
TYPICAL_DAY = np.array([8, 6, 5, 5, 6, 11, 23, 33, 32, 28, 25, 24, 23, 22, 21, 21, 23, 27, 30, 30, 26, 22, 17, 12]) / 20
FLAT = 0.8  # of its mean; a pattern that never falls below this has no night


@dataclass(frozen=True)
class DailyUse:
    """Demand levels at `HOURS`, in two parts."""

    given: Floats  # the user's night use, or 0
    scaled: Floats  # the rest, which is as unsure as the model's total demand
    spread: float  # of the shape
    basis: str  # of the night use: "given", "pattern" or "typical"

    @classmethod
    def of(cls, site: Site, night_use_lps: float | None, junctions: Flags | bool = True) -> DailyUse:
        shape, spread, basis = pattern_lps(site, junctions), settings.PATTERN, "pattern"
        if shape.min() >= FLAT * shape.mean():
            shape, spread, basis = TYPICAL_DAY[HOURS.astype(int)], settings.NO_PATTERN, "typical"
        if night_use_lps is None:
            return cls(np.zeros(len(HOURS)), shape / shape.mean(), spread, basis)
        night, by_day = night_use_lps / site.space.mean_demand_lps, shape - shape.min()
        scaled = by_day / by_day.mean() * max(1 - night, settings.TOTAL_DEMAND)
        return cls(np.full(len(HOURS), night), scaled, settings.PATTERN, "given")

    def at_level(self, level: float) -> DailyUse:
        """With this mean, as a model's demands may be several times what the meters show."""
        return replace(self, scaled=self.scaled / self.scaled.mean() * max(level - self.given.mean(), level / 10))

    @property
    def level(self) -> Floats:
        return self.given + self.scaled

    @property
    def night_ratio(self) -> float:
        """The use in the least hour, as a share of the mean."""
        return float(_rolling(self.level, 1).min() / self.level.mean())

    @property
    def night_hour(self) -> float:
        """The middle of the spell of least use."""
        return float((_rolling(self.level, SPELL_HOURS).argmin() * 24 / len(HOURS) + SPELL_HOURS / 2) % 24)

    def errors(self) -> Floats:
        """(3, hours): the level if all use is larger, if the day runs late, and if its changes are more gradual."""
        steps = round(settings.PATTERN_SHIFT_HOURS * len(HOURS) / 24)
        late, early = np.roll(self.scaled, steps), np.roll(self.scaled, -steps)
        return np.array([settings.TOTAL_DEMAND * self.scaled, (late - early) / 2, late + early - 2 * self.scaled])


def _rolling(values: Floats, hours: int) -> Floats:
    """The mean over this long, from each of `HOURS` on."""
    return np.mean([np.roll(values, -step) for step in range(hours * len(HOURS) // 24)], axis=0)


def slot_of(hours: Floats) -> Ints:
    """The index into `HOURS` of each time of day."""
    return np.minimum((hours * len(HOURS) / 24 + 1e-6).astype(int), len(HOURS) - 1)


def mean_day(values: Floats, slots: Ints) -> Floats:
    """The mean at each of `HOURS`, of values read in these slots. An empty slot lies between its neighbours."""
    counts, sums = np.bincount(slots, minlength=len(HOURS)), np.bincount(slots, values, len(HOURS))
    return np.interp(HOURS, HOURS[counts > 0], sums[counts > 0] / counts[counts > 0], period=24)


def correlation() -> Floats:
    """(hours, hours): of a departure from the pattern, around the clock."""
    chord = np.abs(np.sin(np.pi * (HOURS[:, None] - HOURS) / 24)) * 24 / np.pi
    return np.exp(-chord / settings.PATTERN_HOURS)


def pattern_lps(site: Site, junctions: Flags | bool = True) -> Floats:
    """The model's consumption at these junctions and at `HOURS`, averaged over a week."""
    network, space = site.network, site.space
    consumers = space.shares[space.is_consumer[space.groups]].any(axis=0) & junctions
    by_pattern = np.maximum(network.base_demand_lps[:, network.junctions], 0.0) @ consumers
    seconds = (HOURS * 3600).astype(int) + DAY_S * np.arange(7)[:, None] - network.start_clock_s
    return network.multipliers_at(seconds % WEEK_S).mean(axis=0) @ by_pattern
