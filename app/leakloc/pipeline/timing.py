"""Place a leak that has just opened by the timing of its pressure wave.

Head and flow at one point separate into the wave that runs downstream, H + BQ, and the one that runs upstream,
H - BQ. The fall comes first in the one that runs away from the leak. The leak sends the same fall the other way,
and its echo from that end follows after twice the leak's distance from the end.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from leakloc.arrays import Floats
from leakloc.pipeline import physics
from leakloc.pipeline.finding import Finding, Plot, Series, interval_within
from leakloc.pipeline.pipe import Pipe

SPEED_ERROR = 0.03  # a 90 % bound on a stated wave speed
_FAINTEST_ECHO = 0.25  # of the first fall


@dataclass(frozen=True, eq=False)
class Station:
    """An evenly sampled record at one point of the pipe."""

    position_m: float
    time_s: Floats
    head_m: Floats
    flow_lps: Floats

    @property
    def step_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    @property
    def power_w(self) -> Floats:
        return physics.DENSITY * physics.GRAVITY * self.head_m * self.flow_lps / 1000


@dataclass(frozen=True)
class Edge:
    time_s: float
    change_m: float
    width_s: float


def time_the_wave(pipe: Pipe, stations: list[Station], alarm_s: float, period_s: float) -> Finding:
    """Explain the disturbance that began in the period from `alarm_s`."""
    speed, length, here = pipe.nominal_speed_m_s, pipe.length_m, stations[0].position_m
    impedance = speed / (physics.GRAVITY * pipe.area_m2) / 1000
    time = stations[0].time_s
    near = (time >= alarm_s - period_s) & (time <= alarm_s + 3.5 * period_s)
    time = time[near]

    def wave(station: Station, direction: int) -> Floats:
        values = (station.head_m + direction * impedance * station.flow_lps)[near] / 2
        return values - np.median(values[: max(3, len(values) // 20)])

    waves = {"Running upstream": wave(stations[0], -1), "Running downstream": wave(stations[-1], 1)}
    upward, downward = (_edges(time, values, period_s) for values in waves.values())
    plot = Plot("The two waves", "Time (s)", "Head (m)", tuple(Series(n, time, v) for n, v in waves.items()))
    unexplained = Finding(method="power", verdict="unexplained", evidence=(plot,))
    # At an end, only the wave that arrives is news; the other is its reflection.
    if len(stations) == 1 and here in (0, length):
        upward, downward = (upward, []) if here == 0 else ([], downward)
    if not upward and not downward:
        return replace(unexplained, warnings=("The power is distorted, but by no clear pressure wave.",))
    downstream = bool(upward) and (not downward or upward[0].time_s <= downward[0].time_s)
    (first, *later), other = (upward, downward) if downstream else (downward, upward)
    unexplained = replace(unexplained, details={"arrival_s": first.time_s})
    if first.change_m > 0:
        return replace(unexplained, warnings=("The first wave is a rise, as from a valve or a pump. A leak's falls.",))
    # A wave that passes a point runs one way. It seems to run both ways if head and flow are out of proportion.
    if len(stations) == 1 and other and min(here, length - here) > speed * first.width_s:
        twin = other[0]
        if twin.time_s - first.time_s < first.width_s / 2 and abs(twin.change_m / first.change_m) > _FAINTEST_ECHO:
            warning = (
                "A fall in pressure passed, but head and flow did not change in the proportion that a wave has in "
                "this pipe. Check their units, the bore and the wave speed. If those are right, a leak has opened "
                "beside the sensor."
            )
            return replace(unexplained, warnings=(warning,))

    # A wave from beyond an end, as of a change in demand, is followed by another after the whole pipe's length.
    whole_s = (1 - SPEED_ERROR) * length / speed
    if len(stations) == 2:
        echoes, reach, most_s = other[:1], length / 2, whole_s
    else:
        reach = length - here if downstream else here
        echoes, most_s = later, min(2 * (1 + SPEED_ERROR) * reach / speed, 2 * whole_s - first.width_s)
    echoes = [edge for edge in echoes if edge.time_s - first.time_s < most_s]
    echo = max(echoes, key=lambda edge: abs(edge.change_m), default=None)
    if echo is None or abs(echo.change_m) < _FAINTEST_ECHO * abs(first.change_m):
        warning = (
            f"A fall in pressure came from {'downstream' if downstream else 'upstream'}, with no second wave to place "
            "it on the pipe. It may be a change of demand or of pumping, or a leak at the very end; the record may "
            "also stop too soon."
        )
        return replace(unexplained, warnings=(warning,))

    distance = min(speed * (echo.time_s - first.time_s) / 2, reach)
    if len(stations) == 2:
        position = reach - distance if downstream else reach + distance
    else:
        position = length - distance if downstream else distance
    merged = len(stations) == 1 and echo.time_s - first.time_s < 2 * first.width_s
    timing_s = max(stations[0].step_s, first.width_s * (1 if merged else 0.2))
    half_width = np.hypot(SPEED_ERROR * distance, speed / 2 * timing_s)
    # The hole draws the wave's flow at the lowered head, and more once the head is back.
    head = float(np.median(stations[0].head_m[near][time <= first.time_s]))
    jet, steady_jet = physics.jet_velocity_m_s(np.maximum([head + first.change_m, head], 0.1))
    area_mm2 = float(-2000 * first.change_m / impedance / jet)
    return Finding(
        method="power",
        verdict="leak",
        position_m=position,
        position_interval_m=interval_within(position, half_width, length),
        flow_lps=area_mm2 * steady_jet / 1000,
        effective_area_mm2=area_mm2,
        details={"arrival_s": first.time_s, "echo_delay_s": echo.time_s - first.time_s},
        evidence=(replace(plot, marks={"first wave": first.time_s, "second": echo.time_s}),),
    )


def _edges(time: Floats, wave: Floats, period_s: float) -> list[Edge]:
    """Return the steps of a wave in order of time, at the finest scale that shows them clear of the noise."""
    step_s = time[1] - time[0]
    edges: list[Edge] = []
    for share in (0.005, 0.01, 0.02, 0.05):
        width = max(2, round(share * period_s / step_s))
        smooth = uniform_filter1d(wave, 2 * (width // 2) + 1, mode="reflect")
        padded = np.pad(smooth, width, "edge")
        change = padded[2 * width :] - padded[: -2 * width]
        noise, strongest = 1.4826 * np.median(np.abs(change[: len(change) // 3])), np.abs(change).max()
        edges = []
        for sign in (-1, 1):
            least = max(6 * noise, 0.15 * strongest, 1e-6)
            _, found = find_peaks(sign * change, height=least, prominence=least, width=1)
            for left, right in zip(found["left_ips"], found["right_ips"], strict=True):
                span = right - left
                before, after = np.interp([left - span / 4, right + span / 4], np.arange(len(time)), smooth)
                edges.append(Edge(float(time[0] + (left + right) / 2 * step_s), after - before, span * step_s))
        if strongest > 40 * noise:
            break
    return sorted(edges, key=lambda edge: edge.time_s)
