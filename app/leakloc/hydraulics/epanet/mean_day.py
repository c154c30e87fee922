"""What sensors would show if a file were run in EPANET just as it is."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import byref, c_long

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.extended import HYDRAULIC_STEP, REPORT_STEP
from leakloc.hydraulics.epanet.switches import MOST_STEPS
from leakloc.hydraulics.gauges import Gauge, Gauges
from leakloc.hydraulics.network import HOUR_S, WEEK_S, Network, metres_per_length_unit

SHORTEST_STEP_S = 300


def mean_day_m(network: Network, sensors: Sequence[Gauge]) -> Floats:
    """(24, sensors on nodes): each hour's mean from midnight, over a week at most. NaN for hours that are not run."""
    project, gauges = en.Project(network.text), Gauges(network, sensors)
    sums, seconds = np.zeros((24, len(gauges.nodes))), np.zeros((24, 1))
    try:
        project.call("settimeparam", en.DURATION, c_long(min(project.seconds(en.DURATION), WEEK_S)))
        for parameter in (REPORT_STEP, HYDRAULIC_STEP):
            project.call(
                "settimeparam", parameter, c_long(min(max(project.seconds(parameter), SHORTEST_STEP_S), HOUR_S))
            )
        heads = project.reader("getnodevalue", gauges.nodes + 1, en.HEAD)
        project.call("openH")
        project.call("initH", en.RESET_FLOWS)
        clock, step = c_long(), c_long(1)
        for _ in range(MOST_STEPS):
            if not step.value or project.lib.EN_runH(project.handle, byref(clock)) >= en.FIRST_ERROR:
                break
            hour, past_s = divmod(network.start_clock_s + clock.value, HOUR_S)
            values = (heads() * metres_per_length_unit(network.flow_units) - gauges.datum_m) * gauges.scale
            if project.lib.EN_nextH(project.handle, byref(step)) >= en.FIRST_ERROR:
                break
            within_s = min(step.value, HOUR_S - past_s)
            for each, held_s in ((hour, within_s), (hour + 1, step.value - within_s)):
                sums[each % 24] += held_s * values
                seconds[each % 24] += held_s
    finally:
        project.close()
    return sums / np.where(seconds, seconds, np.nan)
