"""Fit the simulator to a trace. The inverse method and the CNN's verification both stand on this."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from leakloc.arrays import Floats
from leakloc.pipeline.finding import Plot, Series
from leakloc.pipeline.physics import GRAVITY, jet_velocity_m_s
from leakloc.pipeline.pipe import Pipe
from leakloc.pipeline.simulator import Scenario, Values, simulate
from leakloc.pipeline.trace import Closure, Trace


class P(IntEnum):
    """The unknowns, each of order one. Heads are in units of the rise, and times in round trips."""

    HEAD = 0
    RISE = 1
    END = 2  # of the closure, after the middle of the front
    DURATION = 3  # logarithm, of the multiple of the measured one
    POWER = 4  # logarithm
    EASE = 5  # logarithm
    TRIP = 6
    FRICTION = 7  # Darcy's factor
    SHEAR = 8
    INERTIA = 9
    FAST_CREEP = 10
    CREEP = 11
    SLOW_CREEP = 12
    RETARDATION = 13  # logarithm, of the multiple of the usual times
    POSITION = 14  # share of the length
    STRENGTH = 15  # see `leak_area_mm2`


INTACT = tuple(P)[: P.POSITION]
LOWER = np.array([-0.2, 0.5, -0.2, -1.2, -0.7, -0.7, 0.75, 0.005, 0, 0, 0, 0, 0, -1, 0, 0])
UPPER = np.array([0.2, 2.5, 0.6, 1.5, 2.3, 1.6, 1.3, 0.15, 3, 0.1, 0.5, 1, 2, 1, 1, 5])
_SCALE = np.array([0.01, 0.01, 0.002, 0.1, 0.2, 0.2, 0.002, 0.02, 0.5, 0.01, 0.02, 0.02, 0.05, 0.3, 0.005, 0.01])
_CREEP_TRIPS = (0.05, 0.3, 2.0)  # retardation times that span what a few round trips can show
_TRIPS_FITTED = 2.2
_SAMPLES_PER_TRIP = 400
MODEL_ERROR = 0.001  # of the rise: no simulation of a real pipe is better
MAX_MISFIT = 0.05  # of the rise: beyond it, the simulation does not describe the pipe


def leak_area_mm2(pipe: Pipe, strength: Values, speed_m_s: Values, head_m: Values) -> Floats:
    """Return the effective area of a leak that reflects strength / (1 + strength) of a small wave."""
    return 2e6 * strength * pipe.area_m2 * jet_velocity_m_s(head_m) / speed_m_s


@dataclass(frozen=True, eq=False)
class TraceFit:
    parameters: Floats
    residuals: Floats  # measured less simulated, in units of the rise

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def independent_samples(self) -> float:
        """How many independent values the residuals are worth, given their autocorrelation."""
        centred = self.residuals - self.residuals.mean()
        correlation = np.correlate(centred, centred, "full")[len(centred) - 1 :] / max(centred @ centred, 1e-30)
        positive = correlation[: max(1, int(np.argmax(correlation < 0)))]
        return len(centred) / max(1.0, 2 * float(positive.sum()) - 1)


class TraceModel:
    """The first round trips of one trace, and simulations sampled and smoothed in just the same way."""

    def __init__(self, pipe: Pipe, trace: Trace, closure: Closure, until_s: float | None = None) -> None:
        self.pipe, self.closure, self.trip_s = pipe, closure, closure.round_trips_s[0]
        self.reaches = int(np.clip(12 * self.trip_s / closure.duration_s, 80, 200))
        start = max(trace.time_s[0], closure.middle_s - closure.duration_s - 0.3 * self.trip_s)
        end = min(trace.time_s[-1], closure.middle_s + _TRIPS_FITTED * self.trip_s, until_s or np.inf)
        stride = max(1, round(self.trip_s / _SAMPLES_PER_TRIP / trace.step_s))
        self.time_s = trace.time_s[(trace.time_s >= start) & (trace.time_s <= end)][::stride]
        # Smoothing both sides over a time step hides the grid, which is coarser than a sharp closure's corners.
        self._blur = 1.5 * self.trip_s / (2 * self.reaches) / (stride * trace.step_s)
        self.measured = self._scaled(trace.resampled(self.time_s))

    def _scaled(self, head_m: Floats) -> Floats:
        smooth = gaussian_filter1d(head_m, self._blur, axis=-1, mode="nearest")
        return (smooth - self.closure.steady_head_m) / self.closure.rise_m

    def first_guess(self) -> Floats:
        end = 0.4 * self.closure.duration_s / self.trip_s
        return np.array([0, 1, end, 0.1, 0.5, 0.1, 1, 0.03, 0.3, 0.005, 0.002, 0.005, 0.005, 0, 0.5, 0])

    def speed_m_s(self, parameters: Floats) -> Floats:
        return 2 * self.pipe.length_m / (parameters[..., P.TRIP] * self.trip_s)

    def area_mm2(self, parameters: Floats) -> Floats:
        strength = parameters[..., P.STRENGTH]
        return leak_area_mm2(self.pipe, strength, self.speed_m_s(parameters), self.closure.steady_head_m)

    def closure_time_s(self, parameters: Floats) -> Floats:
        return self.closure.duration_s * np.exp(parameters[..., P.DURATION])

    def simulated(self, parameters: Floats, *, coarse: bool = False) -> Floats:
        """Return (batch, samples) for parameters (batch, unknowns)."""
        p, closure, reaches = parameters.T, self.closure, 40 if coarse else self.reaches
        speed, duration = self.speed_m_s(parameters), self.closure_time_s(parameters)
        # The closure ends on a time step, so that moving it slides the trace without changing its shape.
        step = self.pipe.length_m / reaches / speed
        shut = (np.ceil(duration / step) + 1) * step
        origin = closure.middle_s + p[P.END] * self.trip_s - shut
        slowness_s = self.trip_s * np.exp(p[P.RETARDATION])
        scenario = Scenario(
            head_m=np.maximum(closure.steady_head_m + p[P.HEAD] * closure.rise_m, 0.01),
            velocity_m_s=p[P.RISE] * closure.rise_m * GRAVITY / speed,
            closure_start_s=shut - duration,
            closure_time_s=duration,
            closure_shape=(np.exp(p[P.POWER]), np.exp(p[P.EASE])),
            leak_position_m=np.clip(p[P.POSITION], 0, 1) * self.pipe.length_m,
            leak_area_mm2=self.area_mm2(parameters),
            wave_speed_m_s=speed,
            friction_factor=p[P.FRICTION],
            unsteady_friction=0.0 if coarse else p[P.SHEAR],
            brunone_coefficient=p[P.INERTIA],
            creep=[(p[P.FAST_CREEP + k], trips * slowness_s) for k, trips in enumerate(_CREEP_TRIPS)],
        )
        run = simulate(self.pipe, scenario, float(self.time_s[-1] - origin.min()), reaches=reaches)
        heads = [np.interp(self.time_s - o, t, h) for o, t, h in zip(origin, run.time_s, run.head_m, strict=True)]
        # Absurd trial values can make explicit friction unstable; they must only score badly.
        return np.clip(np.nan_to_num(self._scaled(np.array(heads)), nan=10), -10, 10)

    def jacobian(self, parameters: Floats, free: Sequence[P], *, coarse: bool = False) -> Floats:
        """Return the derivatives of the simulated trace, (samples, free)."""
        steps = 0.02 * _SCALE[list(free)]
        trials = np.tile(parameters, (len(free) + 1, 1))
        trials[np.arange(len(free)), list(free)] += steps
        heads = self.simulated(trials, coarse=coarse)
        return (heads[:-1] - heads[-1]).T / steps

    def fit(self, start: Floats, free: Sequence[P], *, coarse: bool = False) -> TraceFit:
        """Adjust the free parameters by bounded least squares."""
        index = list(free)

        def whole(values: Floats) -> Floats:
            parameters = start.copy()
            parameters[index] = values
            return parameters

        solution = least_squares(
            lambda values: self.simulated(whole(values)[None], coarse=coarse)[0] - self.measured,
            np.clip(start, LOWER + 0.05 * _SCALE, UPPER - 0.05 * _SCALE)[index],
            lambda values: self.jacobian(whole(values), free, coarse=coarse),
            bounds=(LOWER[index], UPPER[index]),
            x_scale=_SCALE[index],
            ftol=1e-3,
            max_nfev=12 if coarse else 30,
        )
        return TraceFit(whole(solution.x), -solution.fun)

    def fit_intact(self) -> TraceFit:
        return self.fit(self.fit(self.first_guess(), INTACT, coarse=True).parameters, INTACT)

    def rival_intact(self, intact: TraceFit, leaking: TraceFit) -> TraceFit:
        """Give the intact pipe a second start from all else that the leak's fit found, so the contest is fair."""
        if leaking.misfit < 0.2 * intact.misfit:
            return intact
        start = leaking.parameters.copy()
        start[P.STRENGTH] = 0
        return min(intact, self.fit(start, INTACT), key=lambda fit: fit.misfit)

    def position_deviation_m(self, fit: TraceFit) -> float:
        """Return the standard deviation of the position, with every other parameter unknown too."""
        slopes = self.jacobian(fit.parameters, tuple(P))
        variance = max(fit.misfit, MODEL_ERROR) ** 2 * len(fit.residuals) / fit.independent_samples
        information = slopes.T @ slopes / variance + np.diag(12 / (UPPER - LOWER) ** 2)
        return float(np.sqrt(np.linalg.inv(information)[P.POSITION, P.POSITION]) * self.pipe.length_m)

    def plot(self, intact: TraceFit, leaking: TraceFit | None) -> Plot:
        def in_metres(name: str, scaled: Floats) -> Series:
            return Series(name, self.time_s, self.closure.steady_head_m + scaled * self.closure.rise_m)

        series = [in_metres("Measured", self.measured), in_metres("Best intact pipe", self.measured - intact.residuals)]
        marks = {}
        if leaking is not None:
            series.append(in_metres("With the leak", self.measured - leaking.residuals))
            delay = (1 - leaking.parameters[P.POSITION]) * leaking.parameters[P.TRIP] * self.trip_s
            marks["leak's echo"] = self.closure.middle_s + delay
        return Plot("Head at the valve, measured and simulated", "Time (s)", "Head (m)", tuple(series), marks)


def fit_evidence(worse: TraceFit, better: TraceFit) -> float:
    """Return twice the log likelihood ratio of two fits, counting correlated residuals once."""
    gain = (worse.misfit**2 + MODEL_ERROR**2) / (better.misfit**2 + MODEL_ERROR**2)
    return float(better.independent_samples * np.log(gain))
