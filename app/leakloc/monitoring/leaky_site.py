"""The network as the monitor believes it to be: with background leakage and every known leak running."""

from __future__ import annotations

from ctypes import byref, c_double

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.hydraulics.network import Network
from leakloc.locating.site import RUNGS, Regime, Site, level_at

SOLVED_LEVELS = 13  # a spline in the square root of the level fills the ladder between them
ACCURACY = 1e-4  # of Newton's last step, which leaves an error far smaller
ABSURD_RISE_M = 20.0
STEADY_PATTERN = b"leakloc-steady"


class LeakySolver(Solver):
    """Leaks are emitters. Background leakage, and a leak that stopped before it was ever seen, are fixed outflows."""

    def __init__(self, site: Site, network: Network, background_lps: Floats, usual_pressure_m: Floats) -> None:
        self._background_lps, self._usual_pressure_m = background_lps, usual_pressure_m
        self._leaks_lps: Floats = np.zeros(len(background_lps))
        self._closed: tuple[int, ...] = ()
        super().__init__(network, site.sensors, ACCURACY)

    def _prepare(self) -> None:
        project, junctions = self._project, range(1, len(self._leaks_lps) + 1)
        project.call("addpattern", STEADY_PATTERN)
        self._steady = project.integer("getpatternindex", STEADY_PATTERN)
        for number, flow in zip(junctions, self._background_lps.tolist(), strict=True):
            project.call("adddemand", number, flow / self._lps, STEADY_PATTERN, b"")
        self._own_emitters = project.reader("getnodevalue", junctions, en.EMITTER)()

    def set_state(self, state: State) -> None:
        super().set_state(state)
        undo_level = c_double(1 / (state.level * self._file_multiplier))
        self._project.call("setpattern", self._steady, byref(undo_level), 1)

    def set_closed(self, pipes: tuple[int, ...]) -> None:
        for pipe in set(pipes) ^ set(self._closed):
            for code in (en.INITIAL_STATUS, en.STATUS):
                self._set_link(int(self.network.pipes[pipe]) + 1, code, pipe not in pipes)
        self._closed = pipes

    def set_leaks(self, leaks_lps: Floats) -> None:
        """Each junction's leakage at its usual pressure."""
        project, network = self._project, self.network
        for junction in np.flatnonzero(leaks_lps != self._leaks_lps).tolist():
            flow, number = float(leaks_lps[junction]), junction + 1
            head = (self._usual_pressure_m[junction] / network.pressure_unit_m) ** network.emitter_exponent
            emitter = self._own_emitters[junction] + max(flow, 0.0) / self._lps / head
            project.call("setnodevalue", number, en.EMITTER, float(emitter))
            steady = float(self._background_lps[junction] + min(flow, 0.0)) / self._lps
            project.call("setbasedemand", number, project.integer("getnumdemands", number), steady)
        self._leaks_lps = leaks_lps


class LeakySite(Site):
    """Several may share one solver. What each computes depends on its own leaks and closed pipes alone."""

    def __init__(self, site: Site, solver: LeakySolver, leaks_lps: Floats, closed: tuple[int, ...] = ()) -> None:
        super().__init__(solver.network, site.sensors, False, site.regimes, site.tank_mean_m)
        self._plain, self._shared, self.leaks_lps, self.closed = site, solver, leaks_lps, closed

    @property
    def solver(self) -> LeakySolver:
        self._shared.set_leaks(self.leaks_lps)
        self._shared.set_closed(self.closed)
        return self._shared

    def has(self, leaks_lps: Floats, closed: tuple[int, ...]) -> bool:
        return closed == self.closed and np.array_equal(leaks_lps, self.leaks_lps)

    def _solve_ladder(self, regime: Regime) -> Floats:
        from scipy.interpolate import CubicSpline

        solver, wanted = self.solver, np.sqrt(level_at(np.arange(-1.0, RUNGS + 1)))
        roots = wanted[0] + np.linspace(0, 1, SOLVED_LEVELS) ** 1.3 * (wanted[-1] - wanted[0])
        solver.set_state(self.state(regime, 1.0))
        solver.restart()
        values = np.array([solver.simulate(self.state(regime, level)) for level in (roots**2).tolist()])
        # At the least demands, a negative background outflow can shut a zone's valve and send its heads sky-high.
        highest = self._plain.ladder(regime).max(axis=0) + ABSURD_RISE_M
        solved = np.isfinite(values).all(axis=1) & ((values < highest) | self.gauges.is_flow).all(axis=1)
        if solved.sum() < 2:  # no network could have such leaks, and the readings will show as much
            return self._plain.ladder(regime)
        return CubicSpline(roots[solved], values[solved])(wanted)
