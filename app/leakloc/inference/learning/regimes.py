"""Which regimes a row of readings may be in. Ten pumps have a thousand, so they are searched and never listed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.switches import EMPTY, FULL, IN_USE, OPEN, SHUT, Regime
from leakloc.inference import settings
from leakloc.inference.model.grouping import equal_rows
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.model.tanks import tank_levels_m

RUNNING_LPS = 0.05  # a pump's meter shows more than this, and more than its own noise, only when it runs
MOST_STEPS = 5  # of a search
# In chi-square: of a setting that the model's own controls give at times, and of one that they never do.
USUAL_COST, RARE_COST = 2.0, -2 * np.log(settings.RARE_ODDS)


class Proposal(NamedTuple):
    row: int
    regime: Regime
    cost: float  # by which it must beat the row's present one


class Options:
    """Each setting that one switch or tank may have, and the rows whose meters and levels allow it."""

    def __init__(self, site: Site, values: Floats) -> None:
        options = [(slot, setting) for slot in range(len(site.regimes[0])) for setting in _settings_of(site, slot)]
        self._site, self._options = site, options
        self._slots, self._settings = np.array([slot for slot, _ in options]), np.array([each for _, each in options])
        self._is_rare = ~(np.array(site.regimes)[:, self._slots] == self._settings).any(axis=0)
        self._zones = site.switch_zones[self._slots]
        self._allowed = np.ones((len(values), len(options)), bool)
        if not site.exact:
            self._follow_meters(values)
            self._follow_levels(values)

    def _follow_meters(self, values: Floats) -> None:
        site = self._site
        for sensor in site.pump_meters:
            own = self._slots == site.network.pumps.searchsorted(site.gauges.elements[sensor])
            read = np.isfinite(values[:, sensor])
            runs = values[read, sensor] > max(5 * site.sensor_noise[sensor], RUNNING_LPS)
            self._allowed[np.ix_(read, own)] = runs[:, None] == (self._settings[own] != SHUT)

    def _follow_levels(self, values: Floats) -> None:
        site = self._site
        _, lowest, highest = site.network.tank_levels_m.T
        levels_m, near_m = tank_levels_m(site.network, site.gauges, values), settings.NEAR_LIMIT * (highest - lowest)
        for state, far in ((FULL, levels_m < highest - near_m), (EMPTY, levels_m > lowest + near_m)):
            self._allowed[:, (self._slots >= site.switch_count) & (self._settings == state)] = ~far

    def usual(self) -> Iterator[Proposal]:
        """For each row, those of the model's own regimes that need the fewest changes to be allowed."""
        known = np.array(self._site.regimes)
        for rows in equal_rows(self._allowed):
            allowed, regimes = self._allowed[rows[0]], known.copy()
            for slot in np.unique(self._slots[~allowed]).tolist():
                choices = self._settings[allowed & (self._slots == slot)]
                regimes[~np.isin(known[:, slot], choices), slot] = choices[0]
            changes = (regimes != known).sum(axis=1)
            for regime in dict.fromkeys(map(tuple, regimes[changes == changes.min()].tolist())):
                yield from (Proposal(row, regime, 0.0) for row in rows.tolist())

    def search(
        self, hydraulics: Hydraulics, point: OperatingPoint, rows: Ints, whitened: Floats, whitening: Floats
    ) -> Iterator[Proposal]:
        """Throw switches for as long as that brings a row nearer to EPANET's readings at this point's boundaries."""

        def effect(regime: Regime) -> Floats:
            return hydraulics.switching(point, regime) @ whitening

        # Rare settings are many, and are tried only for rows that fit poorly.
        allowed = self._allowed[rows] & (~self._is_rare | fits_poorly(whitened)[:, None])
        found, moving = [point.regime] * len(rows), np.arange(len(rows))
        for _ in range(MOST_STEPS):
            before = found.copy()
            for regime in dict.fromkeys(before[row] for row in moving):
                alike = [row for row in moving if before[row] == regime]
                for row, better in zip(alike, self._step(regime, whitened[alike], allowed[alike], effect), strict=True):
                    found[row] = better
            moving = np.flatnonzero([now != then for now, then in zip(found, before, strict=True)])
        for row, regime in zip(rows.tolist(), found, strict=True):
            if regime != point.regime:
                yield self._proposal(row, point.regime, regime)

    def _step(
        self, regime: Regime, whitened: Floats, allowed: Flags, effect: Callable[[Regime], Floats]
    ) -> Iterator[Regime]:
        """For each row, after its best move in each zone. Those in different zones are taken to add up."""
        moves = self._moves(regime)
        open_to = ~(~allowed @ moves.T)  # (rows, moves)
        moves, open_to = moves[open_to.any(axis=0)], open_to[:, open_to.any(axis=0)]
        zones, now = self._zones[moves.argmax(axis=1)], effect(regime)
        effects = np.reshape([effect(self._changed(regime, move)) - now for move in moves], (len(moves), len(now)))
        for left, possible in zip(whitened - now, open_to, strict=True):
            made = np.zeros(len(self._options), bool)
            while (gains := possible * (((2 * left - effects) * effects).sum(axis=1) - USUAL_COST)).max(initial=0) > 0:
                best = gains.argmax()
                made, left, possible = made | moves[best], left - effects[best], possible & (zones != zones[best])
            yield self._changed(regime, made)

    def at_limits(self, regime: Regime, rows: Ints, tank: int) -> Iterator[Proposal]:
        """The other state of one tank, for the rows in which its level is read near a limit."""
        own = self._slots == self._site.switch_count + tank
        for row in rows[self._allowed[np.ix_(rows, own)].sum(axis=1) == 2].tolist():
            other = own & self._allowed[row] & (self._settings != regime[self._site.switch_count + tank])
            yield self._proposal(row, regime, self._changed(regime, other))

    def _moves(self, regime: Regime) -> Flags:
        """(moves, options): one other setting; or a pump starts, while another stops or a tank shuts in its zone."""
        now, each = np.array(regime)[self._slots], np.eye(len(self._options), dtype=bool)
        other, is_pump = self._settings != now, self._slots < len(self._site.network.pumps)
        starts = other & is_pump & (now == SHUT)
        beside = other & np.where(is_pump, self._settings == SHUT, self._slots >= self._site.switch_count)
        first, second = np.nonzero(starts[:, None] & beside & (self._zones[:, None] == self._zones))
        return np.vstack([each[other], each[first] | each[second]])

    def _proposal(self, row: int, regime: Regime, changed: Regime) -> Proposal:
        """Once a row has one rare setting, the controls are overridden, and further ones are no surprise."""
        before, after = (
            (np.array(each)[self._slots] == self._settings)[self._is_rare].any() for each in (regime, changed)
        )
        return Proposal(row, changed, RARE_COST if after and not before else USUAL_COST)

    def _changed(self, regime: Regime, options: Flags) -> Regime:
        changes = dict(self._options[option] for option in np.flatnonzero(options))
        return tuple(changes.get(slot, setting) for slot, setting in enumerate(regime))


def fits_poorly(whitened: Floats) -> Flags:
    return np.asarray((whitened**2).sum(axis=1) > whitened.shape[1] + RARE_COST)


def _settings_of(site: Site, slot: int) -> list[float]:
    """Those of the model's own run, the usual one first. An operator may also start or stop what never was."""
    if slot >= site.switch_count:
        return [IN_USE, FULL, EMPTY]
    seen = [regime[slot] for regime in site.regimes if regime[slot] != SHUT]
    return [*dict.fromkeys(seen or [1.0 if slot < len(site.network.pumps) else OPEN]), SHUT]
