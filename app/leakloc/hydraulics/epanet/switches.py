"""Links whose status changes in operation: pumps, and whatever a control or a rule acts on.

A snapshot has no past, so controls cannot say how these links stand. Their settings are part of the state instead,
one number a link: a pump's speed, a valve's setting in the file's units, or SHUT or OPEN. A regime is these, and then
one number a tank: FULL or EMPTY if it is shut at that limit, or else IN_USE.

EPANET shuts a tank at a limit one way only, so a little more demand may open it again. The readings of one regime must
change smoothly, so a tank that hangs from a single pipe is shut both ways. Any other keeps its outlet or its inlet.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from ctypes import byref, c_double, c_int, c_long
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.network import DAY_S, FCV, GPV, LPS_PER_FLOW_UNIT, PIPE, PUMP, Network, metres_per_length_unit

Regime = tuple[float, ...]

SHUT, OPEN = -math.inf, math.inf
EMPTY, IN_USE, FULL = -1.0, 0.0, 1.0
MOST_REGIMES = 12  # from which the search for a reading's own starts
LEAST_SETTING = 1e-3  # EPANET takes no negative speed or setting
MOST_STEPS = 3000
TANK_MARGIN = 0.01  # of its range, which the level of a tank in use keeps from the ends


def switches_apart(regimes: Sequence[Regime], others: Sequence[Regime]) -> Floats:
    """(regimes, others): how many switches and tanks stand differently."""
    return (np.array(regimes)[:, None] != np.array(others)).sum(axis=2, dtype=float)


class Switches:
    """Reads and sets the switched links of one project. Pumps come first, in the network's order."""

    def __init__(self, project: en.Project, network: Network) -> None:
        self._project, self._kinds = project, network.link_kinds
        pumps = network.pumps.tolist()
        self.links = pumps + sorted(_controlled_links(project) - set(pumps))
        self._regulators = network.regulators.tolist()
        self._tank_links = [np.flatnonzero((network.link_nodes == tank).any(axis=1)).tolist() for tank in network.tanks]
        self._only_pipes = {
            tank: links[0] for tank, links in enumerate(self._tank_links) if self._kinds[links].tolist() == [PIPE]
        }
        self._file_settings = {link: self._setting(link) for link in (*self._regulators, *self._only_pipes.values())}
        self._applied: dict[int, float] = {}
        kinds, lps = network.link_kinds[network.regulators], LPS_PER_FLOW_UNIT[network.flow_units]
        per_metre = network.specific_gravity / network.pressure_unit_m
        self._file_units = np.select([kinds == PUMP, kinds == FCV], [1.0, 1 / lps], per_metre)

    def read(self) -> Regime:
        return tuple(self._setting(link) for link in self.links)

    def shut_tanks(self) -> Flags:
        """Those with a link that EPANET has shut for the moment."""
        return np.array([en.SHUT_BY_TANK in map(self._state, links) for links in self._tank_links], bool)

    def _state(self, link: int) -> float:
        return self._project.number("getlinkvalue", link + 1, en.LINK_STATE)

    def _setting(self, link: int) -> float:
        state, setting = self._state(link), self._project.number("getlinkvalue", link + 1, en.SETTING)
        kind = self._kinds[link]
        if kind == PUMP:
            return setting if setting and state != en.CLOSED else SHUT
        if PIPE < kind < GPV and (setting or state == en.ACTIVE):
            return setting
        return SHUT if state == en.CLOSED else OPEN

    def take_over(self) -> None:
        """Remove what would override `set`. Rules act only between time steps, so they can stay."""
        for control in range(self._project.integer("getcount", en.CONTROL_COUNT), 0, -1):
            self._project.call("deletecontrol", control)
        for link in self.links:
            if self._kinds[link] == PUMP:
                self._project.call("setlinkvalue", link + 1, en.LINK_PATTERN, 0.0)

    def set(self, regime: Regime, adjustments: Floats) -> bool:
        """Add to each regulator's setting its adjustment, in m, L/s or speed. Says whether anything changed."""
        settings = self._file_settings | dict(zip(self.links, regime[: len(self.links)], strict=True))
        for tank, state in enumerate(regime[len(self.links) :]):
            if state != IN_USE and tank in self._only_pipes:
                settings[self._only_pipes[tank]] = SHUT
        for link, change in zip(self._regulators, (adjustments * self._file_units).tolist(), strict=True):
            if change and math.isfinite(settings[link]):
                settings[link] = max(settings[link] + change, LEAST_SETTING)
        changed = {link: setting for link, setting in settings.items() if setting != self._applied.get(link)}
        for link, setting in changed.items():
            fixed = math.isinf(setting)
            for code in (en.INITIAL_STATUS, en.STATUS) if fixed else (en.INITIAL_SETTING, en.SETTING):
                self._project.call("setlinkvalue", link + 1, code, float(setting > 0 if fixed else setting))
        self._applied = settings
        return bool(changed)


def _controlled_links(project: en.Project) -> set[int]:
    links = set()
    link, other, number = c_int(), c_int(), c_double()
    for control in range(1, project.integer("getcount", en.CONTROL_COUNT) + 1):
        project.call("getcontrol", control, byref(other), byref(link), byref(number), byref(other), byref(number))
        links.add(link.value - 1)
    for rule in range(1, project.integer("getcount", en.RULE_COUNT) + 1):
        then_count, else_count = c_int(), c_int()
        project.call("getrule", rule, byref(other), byref(then_count), byref(else_count), byref(number))
        for function, count in (("getthenaction", then_count), ("getelseaction", else_count)):
            for action in range(1, count.value + 1):
                project.call(function, rule, action, byref(link), byref(other), byref(number))
                links.add(link.value - 1)
    return links


@dataclass(frozen=True)
class Operation:
    """How the model runs by itself over time."""

    regimes: list[Regime]  # that occur: time zero's, then the longest held first
    tank_mean_m: Floats


def observe_operation(network: Network) -> Operation:
    """Run the model with its own controls for its duration, but at least a day and at most a week."""
    project = en.Project(network.text)
    try:
        switches = Switches(project, network)
        if not switches.links and not len(network.tanks):
            return Operation([()], np.empty(0))
        duration = min(max(project.seconds(en.DURATION), DAY_S), 7 * DAY_S)
        project.call("settimeparam", en.DURATION, c_long(duration))
        heads = project.reader("getnodevalue", network.tanks + 1, en.HEAD)
        metres, (_, low, high) = metres_per_length_unit(network.flow_units), network.tank_levels_m.T
        project.call("openH")
        project.call("initH", en.RESET_FLOWS)
        held: Counter[Regime] = Counter()
        level_time, clock, step = np.zeros(len(network.tanks)), c_long(), c_long(1)
        for _ in range(MOST_STEPS):
            if not step.value or (project.lib.EN_runH(project.handle, byref(clock)) >= en.FIRST_ERROR and held):
                break
            levels = heads() * metres - network.elevation_m[network.tanks]
            tanks = np.where(switches.shut_tanks(), np.where(levels > (low + high) / 2, FULL, EMPTY), IN_USE)
            regime = (*switches.read(), *tanks.tolist())
            project.call("nextH", byref(step))
            held[regime] += max(step.value, 1)
            level_time += levels * max(step.value, 1)
        first = next(iter(held))
        others = [regime for regime, _ in held.most_common() if regime != first]
        margin = TANK_MARGIN * (high - low)
        levels = np.clip(level_time / held.total(), low + margin, high - margin)
        return Operation([first, *others][:MOST_REGIMES], levels)
    finally:
        project.close()
