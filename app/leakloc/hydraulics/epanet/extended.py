"""EPANET's extended-period simulation, in which the model's own controls act and its tanks fill and drain."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import byref, c_double, c_long

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.solver import FIELD_ACCURACY, LOOSEST_ACCURACY, MIN_TRIALS
from leakloc.hydraulics.gauges import Gauge, Gauges
from leakloc.hydraulics.network import LPS_PER_FLOW_UNIT, WEEK_S, Network, metres_per_length_unit

HYDRAULIC_STEP, REPORT_STEP = 1, 5  # codes of time parameters
LEAST_EMITTER = 1e-7  # in the file's units; a cleared emitter would keep its last flow


class ExtendedRun:
    """Goes `steps` times `step_s` onward from `elapsed_s` into the model's run. The caller sets all demands.

    Until then the model runs as the file has it, so its timers, clock times, rules and tanks stand as in EPANET.
    """

    def __init__(self, network: Network, sensors: Sequence[Gauge], elapsed_s: int, step_s: int, steps: int) -> None:
        self._network, self._gauges, self._step_s = network, Gauges(network, sensors), step_s
        self._lps, self._metres = LPS_PER_FLOW_UNIT[network.flow_units], metres_per_length_unit(network.flow_units)
        self._project = project = en.Project(network.text)
        for parameter in (en.DURATION, REPORT_STEP):  # EPANET would stop for each report
            project.call("settimeparam", parameter, c_long(elapsed_s + steps * step_s))
        for option, value in (
            (en.TRIALS, max(MIN_TRIALS, project.number("getoption", en.TRIALS))),
            (en.UNBALANCED, 10),  # a few more trials and then go on, where the default would end the run
            (en.ACCURACY, FIELD_ACCURACY),
        ):
            project.call("setoption", option, float(value))
        self._restart_patterns_weekly()
        self._clock, self._ahead = c_long(), c_long()
        project.call("openH")
        project.call("initH", en.RESET_FLOWS)
        if elapsed_s:
            project.call("runH", byref(self._clock))
            self._run_until(elapsed_s)
        project.call("setoption", en.DEMAND_MULTIPLIER, 1.0)
        project.call("setoption", en.EMITTER_EXPONENT, float(network.emitter_exponent))
        for number in (network.junctions + 1).tolist():
            for category in range(project.integer("getnumdemands", number), 0, -1):
                project.call("deletedemand", number, category)
            project.call("adddemand", number, 0.0, b"", b"")
        self._heads = project.reader("getnodevalue", self._gauges.nodes + 1, en.HEAD)
        self._flows = project.reader("getlinkvalue", self._gauges.links + 1, en.FLOW)
        self._emitters: Floats = np.zeros(len(network.junctions))
        self._resistance: Floats = np.ones(len(network.pipes))

    def _restart_patterns_weekly(self) -> None:
        """As the demands do. Otherwise a pump's pattern of two days would be a day off in the second week."""
        network, step_s = self._network, self._network.pattern_step_s
        for number, pattern in enumerate(network.patterns[1:], 1):
            if WEEK_S % (len(pattern) * step_s) and not WEEK_S % step_s:
                first, steps = network.pattern_start_s // step_s, WEEK_S // step_s
                week = np.roll(pattern[(first + np.arange(steps)) % len(pattern)], first)
                self._project.call("setpattern", number, np.ctypeslib.as_ctypes(week), steps)

    def scale_pipes(self, diameter: Floats, roughness: Floats) -> None:
        """Multiply each pipe's bore and roughness coefficient."""
        for pipe, bore, rough in zip(self._network.pipes.tolist(), diameter, roughness, strict=True):
            for code, factor in ((en.DIAMETER, bore), (en.ROUGHNESS, rough)):
                value = self._project.number("getlinkvalue", pipe + 1, code) * factor
                self._project.call("setlinkvalue", pipe + 1, code, float(value))

    def solve(self, demand_lps: Floats, emitters: Floats, resistance: Floats) -> Floats:
        """What the sensors show now; NaN if EPANET does not converge. The last two are as in `Network`."""
        network, project = self._network, self._project
        set_demand = project.lib.EN_setbasedemand
        for number, base in enumerate((demand_lps / self._lps).tolist(), 1):
            set_demand(project.handle, number, 1, c_double(base))
        for junction in np.flatnonzero(emitters != self._emitters).tolist():
            in_file_units = emitters[junction] * network.pressure_unit_m**network.emitter_exponent / self._lps
            project.call("setnodevalue", junction + 1, en.EMITTER, max(float(in_file_units), LEAST_EMITTER))
        for pipe in np.flatnonzero(resistance != self._resistance).tolist():
            link, factor = int(network.pipes[pipe]), float(resistance[pipe])
            project.call("setlinkvalue", link + 1, en.LENGTH, float(network.length_m[link]) * factor / self._metres)
            project.call("setlinkvalue", link + 1, en.MINOR_LOSS, max(float(network.minor_loss[link]) * factor, 1e-30))
        self._emitters, self._resistance = emitters.copy(), resistance.copy()
        project.call("runH", byref(self._clock))
        gauges, values = self._gauges, np.full(len(self._gauges), np.nan)
        if project.number("getstatistic", en.RELATIVE_ERROR) <= LOOSEST_ACCURACY:
            values[gauges.on_nodes] = (self._heads() * self._metres - gauges.datum_m) * gauges.scale
            values[gauges.on_links] = self._flows() * self._lps
        return values

    def pressure_m(self, junction: int) -> float:
        return self._project.number("getnodevalue", junction + 1, en.PRESSURE) * self._network.pressure_unit_m

    def advance(self) -> None:
        """Go to the next reading."""
        self._run_until(self._clock.value + self._step_s)

    def _run_until(self, end_s: int) -> None:
        """From the moment last solved, through any at which a control acts or a tank fills."""
        project = self._project
        while True:
            project.call("settimeparam", HYDRAULIC_STEP, c_long(min(self._step_s, end_s - self._clock.value)))
            project.call("nextH", byref(self._ahead))
            if not self._ahead.value or self._clock.value + self._ahead.value >= end_s:
                return
            project.call("runH", byref(self._clock))

    def close(self) -> None:
        self._project.close()
