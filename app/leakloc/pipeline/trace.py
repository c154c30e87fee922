"""A valve-closure trace: reading it, finding the closure in it, and judging whether it can be used."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from leakloc.arrays import Floats
from leakloc.errors import ReadingsError
from leakloc.pipeline.columns import Column, Measurements, TableSource, rounded
from leakloc.pipeline.physics import VAPOUR_HEAD_M
from leakloc.pipeline.pipe import Pipe

MIN_SAMPLES_PER_TRIP = 25
SPEED_TOLERANCE = 0.2  # how far the round trip may differ from the pipe's


@dataclass(frozen=True, eq=False)
class Trace:
    """The pressure head at the valve, evenly sampled."""

    time_s: Floats
    head_m: Floats
    source: str = "trace"
    warnings: tuple[str, ...] = ()

    @property
    def step_s(self) -> float:
        return float((self.time_s[-1] - self.time_s[0]) / (len(self.time_s) - 1))

    def between(self, start_s: float, end_s: float) -> Floats:
        return self.head_m[(self.time_s >= start_s) & (self.time_s <= end_s)]

    def resampled(self, time_s: Floats) -> Floats:
        """Return the head at evenly spaced times, averaged over their spacing so that noise does not alias."""
        width = int((time_s[1] - time_s[0]) / self.step_s) // 2 * 2 + 1
        return np.interp(time_s, self.time_s, uniform_filter1d(self.head_m, width, mode="nearest"))

    def error(self, message: str) -> ReadingsError:
        return ReadingsError(f"{self.source}: {message}")


@dataclass(frozen=True)
class Closure:
    """The first wave of a trace, measured without a model."""

    steady_head_m: float
    rise_m: float
    middle_s: float  # when half of the rise is reached
    duration_s: float
    noise_m: float  # before the closure
    round_trips_s: tuple[float, ...]  # delays of the strongest falls near 2L/a, likeliest first


def read_trace(source: TableSource, pipe: Pipe) -> Trace:
    found = Measurements.read(source, pipe)
    columns = found.find(flow=False)
    if not columns and len(found.table.columns) == 1:
        columns = [Column(0, "pressure", None)]
    head = found.values(found.only(columns, "the head at the valve", "time_s,head_m"))
    time, (head,) = found.sampled_evenly(head)
    return Trace(time, _without_spikes(head), found.table.source, tuple(found.warnings))


def _without_spikes(head: Floats) -> Floats:
    """Replace single wild samples. A median of three leaves every step and ramp as it is."""
    smooth = median_filter(head, 3, mode="mirror")
    return np.where(np.abs(head - smooth) > 0.05 * np.ptp(smooth), smooth, head)


def cavitation_onset_s(trace: Trace, pipe: Pipe) -> float | None:
    """Return when the water column first parts, if it does.

    The head then reaches vapour pressure. A gauge that reads too high there still shows a flat floor below
    atmospheric pressure that outlasts the half period for which an unbroken column can stay low.
    """
    head = trace.head_m
    if head.max() <= 0:
        return None
    if head.min() <= VAPOUR_HEAD_M + 1.5:
        return float(trace.time_s[np.argmax(head <= VAPOUR_HEAD_M + 1.5)])
    floor = head < min(0.0, head.min() + 0.02 * np.ptp(head))
    starts, ends = np.flatnonzero(np.diff(floor, prepend=False, append=False)).reshape(-1, 2).T
    long = (starts > 0) & ((ends - starts) * trace.step_s > 1.5 * round_trip_s(pipe))
    return float(trace.time_s[starts[long][0]]) if long.any() else None


def round_trip_s(pipe: Pipe) -> float:
    return 2 * pipe.length_m / pipe.nominal_speed_m_s


def find_closure(trace: Trace, pipe: Pipe) -> Closure:
    """Measure the closure, or say what to record instead."""
    trip, time, step = round_trip_s(pipe), trace.time_s, trace.step_s
    advice = (
        f"Record at {rounded(100 / trip)} Hz or faster, from {trip:.2g} s before until {3 * trip:.2g} s after "
        f"shutting the valve within {trip / 10:.2g} s."
    )
    if trip / step < MIN_SAMPLES_PER_TRIP:
        raise trace.error(
            f"{rounded(1 / step)} Hz is too slow for this pipe, whose echoes all return within {trip:.3g} s. {advice}"
        )
    if time[-1] - time[0] < trip:
        raise trace.error(f"the trace is too short: {time[-1] - time[0]:.3g} s for echoes of {trip:.3g} s. {advice}")
    head = uniform_filter1d(trace.head_m, int(trip / step / 400) * 2 + 1, mode="nearest")
    first = float(np.median(head[: max(3, int(0.05 * trip / step))]))
    height = head.max() - first
    crossing = int(np.argmax(head > first + 0.3 * height))
    lead = trace.head_m[max(0, crossing - int(2 * trip / step)) : crossing]
    steady = float(np.median(lead)) if len(lead) else first
    noise = 1.4826 * float(np.median(np.abs(lead - steady))) if len(lead) else 0.0
    no_closure = f"there is no valve closure in the trace: the head never jumps clear of its noise. {advice}"
    dip = first - head[: crossing + 1].min()
    if dip > max(0.3 * height, 20 * np.median(np.abs(np.diff(head))), 0.05):
        raise trace.error(f"the head falls before it rises, so the trace does not begin with a closure. {advice}")
    if height < max(12 * noise, 0.05) or crossing == 0:
        raise trace.error(no_closure)

    low = _last_below(time[: crossing + 1], head[: crossing + 1], steady + 0.1 * height)
    top = _end_of_front(head, crossing, max(1, round((time[crossing] - low) / step)), int(trip / step))
    rise = float(head[top] - steady)
    if rise < max(10 * noise, 0.05):
        raise trace.error(no_closure)
    early, middle, late = (_last_below(time[: top + 1], head[: top + 1], steady + k * rise) for k in (0.1, 0.5, 0.9))
    duration = max((late - early) / 0.7, step)
    if duration > 0.45 * trip:
        raise trace.error(f"the valve took about {duration:.2g} s to shut, so the echoes overlap the closure. {advice}")
    if middle - duration - time[0] < max(4 * step, 0.03 * trip):
        raise trace.error(f"the trace is too short: it has no steady stretch before the closure. {advice}")
    if time[-1] < middle + duration + 1.1 * trip:
        raise trace.error(f"the trace is too short: it ends before the echo of the far end is back. {advice}")
    if steady <= 0:
        raise trace.error(f"the steady head is {steady:.3g} m. Give the gauge pressure of a pipe under pressure.")
    return Closure(steady, rise, middle, duration, noise, _round_trips(trace, middle, duration, rise, trip))


def _last_below(time: Floats, head: Floats, level: float) -> float:
    """Return when the head last rises through a level."""
    below = np.flatnonzero(head[:-1] < level)
    if not len(below):
        return float(time[0])
    return float(np.interp(level, head[below[-1] : below[-1] + 2], time[below[-1] : below[-1] + 2]))


def _end_of_front(head: Floats, crossing: int, lag: int, limit: int) -> int:
    """Return the first sample after which the head has all but stopped rising."""
    ahead = head[crossing - min(lag, crossing) : crossing + limit]
    gain = ahead[lag:] - ahead[:-lag]
    stalled = gain < 0.15 * np.maximum.accumulate(gain)
    if not stalled.any():
        return min(crossing + limit, len(head)) - 1
    start = crossing - min(lag, crossing) + int(stalled.argmax())
    return crossing + int(head[crossing : max(start, crossing) + lag + 1].argmax())


def _round_trips(trace: Trace, middle: float, duration: float, rise: float, nominal: float) -> tuple[float, ...]:
    """Return the delays at which the front comes back inverted: from the far end, or a large leak close to it."""
    delays = nominal * np.linspace(1 - SPEED_TOLERANCE, 1 + SPEED_TOLERANCE, 401)
    offsets = np.linspace(-0.75, 0.75, 31) * max(duration, nominal / 200)
    slope = np.diff(np.interp(middle + offsets, trace.time_s, trace.head_m))
    later = np.diff(np.interp(middle + delays[:, None] + offsets, trace.time_s, trace.head_m), axis=1)
    fall = -(later @ slope) / (slope @ slope)
    peaks = np.flatnonzero((fall[1:-1] >= fall[:-2]) & (fall[1:-1] > fall[2:]) & (fall[1:-1] > 0.1)) + 1
    if not len(peaks):
        raise trace.error(
            f"no echo of the far end comes within {SPEED_TOLERANCE:.0%} of {nominal:.3g} s after the {rise:.3g} m "
            "rise. Check the pipe's length and wave speed; the far end must be a tank or a much larger main."
        )
    likelihood = fall[peaks] / (1 + ((delays[peaks] / nominal - 1) / 0.06) ** 2)
    order = np.argsort(-likelihood)[:3]
    return tuple(float(delays[peaks[k]]) for k in order if likelihood[k] > 0.1 * likelihood.max())
