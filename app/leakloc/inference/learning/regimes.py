"""Which regimes a row of readings may be in. Ten pumps have a thousand, so they are searched and never listed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.switches import EMPTY, FULL, IN_USE, OPEN, SHUT, Regime
from leakloc.inference import settings
from leakloc.inference.model.grouping import equal_rows
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.model.tanks import tank_levels_m

RUNNING_LPS = 0.05  # a pump's meter shows more than this, and more than its own noise, only when it runs
# In chi-square: of a setting that the model's own controls give at times, and of one that they never do.
USUAL_COST, RARE_COST = 2.0, -2 * np.log(settings.RARE_ODDS)


class Options:
    """Each setting that one switch or tank may have, and the rows whose meters and levels allow it."""

    def __init__(self, site: Site, values: Floats) -> None:
        options = [(slot, setting) for slot in range(len(site.regimes[0])) for setting in _settings_of(site, slot)]
        self._site, self._options = site, options
        self._slots, self._settings = np.array([slot for slot, _ in options]), np.array([each for _, each in options])
        self._is_rare = ~(np.array(site.regimes)[:, self._slots] == self._settings).any(axis=0)
        self._costs = np.where(self._is_rare, RARE_COST, USUAL_COST)
        self._allowed = np.ones((len(values), len(options)), bool)
        if not site.exact:
            self._follow_meters(values)
            self._follow_levels(values)

    def _follow_meters(self, values: Floats) -> None:
        site, pumps = self._site, self._site.network.pumps.tolist()
        for sensor, link in zip(site.gauges.on_links, site.gauges.links, strict=True):
            if link in pumps:
                read, own = np.isfinite(values[:, sensor]), self._slots == pumps.index(link)
                runs = values[read, sensor] > max(5 * site.sensor_noise[sensor], RUNNING_LPS)
                self._allowed[np.ix_(read, own)] = runs[:, None] == (self._settings[own] != SHUT)

    def _follow_levels(self, values: Floats) -> None:
        site = self._site
        _, lowest, highest = site.network.tank_levels_m.T
        levels_m, near_m = tank_levels_m(site.network, site.gauges, values), settings.NEAR_LIMIT * (highest - lowest)
        for state, far in ((FULL, levels_m < highest - near_m), (EMPTY, levels_m > lowest + near_m)):
            self._allowed[:, (self._slots >= site.switch_count) & (self._settings == state)] = ~far

    @property
    def near_limits(self) -> Flags:
        """The rows in which some tank may be full or empty."""
        return self._allowed[:, (self._slots >= self._site.switch_count) & (self._settings != IN_USE)].any(axis=1)

    def usual(self) -> dict[Regime, Ints]:
        """The rows to try in each regime: those of the model's own that need the fewest changes to be allowed."""
        known, tried = np.array(self._site.regimes), {}
        for rows in equal_rows(self._allowed):
            allowed, regimes = self._allowed[rows[0]], known.copy()
            for slot in np.unique(self._slots[~allowed]).tolist():
                choices = self._settings[allowed & (self._slots == slot)]
                regimes[~np.isin(known[:, slot], choices), slot] = choices[0]
            changes = (regimes != known).sum(axis=1)
            for regime in dict.fromkeys(map(tuple, regimes[changes == changes.min()].tolist())):
                tried[regime] = np.union1d(tried.get(regime, rows), rows)
        return tried

    def better(
        self, hydraulics: Hydraulics, point: OperatingPoint, rows: Ints, whitened: Floats, whitening: Floats
    ) -> Iterator[tuple[int, Regime, float]]:
        """Each row for which another regime promises better, that regime, and the cost of its changes.

        The switches' effects are taken to add up. Rare settings are tried only for rows that fit poorly.
        """
        untried = self._allowed[rows] & (self._settings != np.array(point.regime)[self._slots])
        untried &= (whitened**2).sum(axis=1)[:, None] > self._costs + self._is_rare * whitened.shape[1]
        effects = np.zeros((len(self._options), whitening.shape[1]))
        for option in np.flatnonzero(untried.any(axis=0)).tolist():
            effects[option] = hydraulics.switching(point, *self._options[option]) @ whitening
        for row, left, open_to in zip(rows.tolist(), whitened, untried, strict=True):
            if thrown := self._best_options(left, effects, open_to):
                changes = dict(self._options[option] for option in thrown)
                regime = tuple(changes.get(slot, setting) for slot, setting in enumerate(point.regime))
                yield row, regime, float(self._costs[thrown].max())

    def _best_options(self, left: Floats, effects: Floats, open_to: Flags) -> list[int]:
        thrown: list[int] = []
        while (gains := open_to * (((2 * left - effects) * effects).sum(axis=1) - self._costs)).max() > 0:
            thrown.append(best := int(gains.argmax()))
            left, open_to = left - effects[best], open_to & (self._slots != self._slots[best])
        return thrown


def _settings_of(site: Site, slot: int) -> list[float]:
    """Those of the model's own run, the usual one first. An operator may also start or stop what never was."""
    if slot >= site.switch_count:
        return [IN_USE, FULL, EMPTY]
    seen = [regime[slot] for regime in site.regimes if regime[slot] != SHUT]
    return [*dict.fromkeys(seen or [1.0 if slot < len(site.network.pumps) else OPEN]), SHUT]
