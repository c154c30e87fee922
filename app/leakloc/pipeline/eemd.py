"""Find a leak's echo by ensemble empirical mode decomposition and the Hilbert transform (Amin's thesis).

Times here are in measured round trips from the middle of the front, so the far end's echo is at 1, and an echo at
t comes from (1 - t) of the length. That corrects the wave speed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks, hilbert

from leakloc.arrays import Flags, Floats
from leakloc.pipeline.finding import Z90, Finding, Plot, Series, interval_within
from leakloc.pipeline.fitting import leak_area_mm2
from leakloc.pipeline.physics import jet_velocity_m_s
from leakloc.pipeline.pipe import Pipe
from leakloc.pipeline.trace import Closure, Trace

_TRIALS = 20
_MODES = 5
_CYCLES_PER_CLOSURE = (0.08, 1.2)  # the band that holds an echo; above is noise, below is creep and friction
_SMALLEST_FALL = 0.015  # of the rise; creep and friction can bend the plateau by less
_NOISE_MULTIPLE = 5.0
_SMEAR = 0.01
_TIMING_ERROR = 0.003  # friction and creep delay the two echoes unequally


@dataclass(frozen=True, eq=False)
class Plateau:
    """The first wave in units of the rise. Its plateau lies between the front and the far end's echo."""

    time: Floats
    head: Floats
    front: tuple[float, float]  # when the front begins and ends

    @property
    def width(self) -> float:
        return self.front[1] - self.front[0]

    @property
    def clear(self) -> Flags:
        return (self.time >= self.front[1]) & (self.time <= 1 + self.front[0])

    def at(self, time: Floats) -> Floats:
        return np.interp(time, self.time, self.head)


@dataclass(frozen=True)
class Echo:
    delay: float
    fall: float  # as a share of the rise
    fall_deviation: float
    delay_deviation: float


def locate_by_eemd(pipe: Pipe, trace: Trace, closure: Closure) -> Finding:
    trip_s, length = closure.round_trips_s[0], pipe.length_m
    plateau = _plateau(trace, closure)
    time, slope = plateau.time[plateau.clear], np.gradient(plateau.head[plateau.clear])
    modes = decompose(slope)
    amplitude, frequency = hilbert_spectrum(modes)
    frequency /= time[1] - time[0]
    usual = (amplitude**2 * frequency).sum(axis=1) / np.maximum((amplitude**2).sum(axis=1), 1e-30) * plateau.width
    chosen = (usual > _CYCLES_PER_CLOSURE[0]) & (usual < _CYCLES_PER_CLOSURE[1])
    # Bare instantaneous frequency spikes wherever a mode is faint, so it is weighted by the amplitude.
    activity = (amplitude * np.maximum(frequency, 0))[chosen].sum(axis=0)
    peaks = find_peaks(np.pad(activity, 1), distance=max(1, plateau.width / 2 / (time[1] - time[0])))[0] - 1
    echoes = [_measure_echo(plateau, time[peak]) for peak in peaks[np.argsort(-activity[peaks])][:4]]
    clear = [echo for echo in echoes if _stands_out(plateau, echo)]
    echo = max(clear, key=lambda echo: echo.fall, default=None)

    def seconds(trips: Floats | float) -> Floats:
        return np.asarray(closure.middle_s + trips * trip_s)

    marks = {"leak's echo": float(seconds(echo.delay))} if echo else {}
    head = Series("Measured", seconds(plateau.time), closure.steady_head_m + closure.rise_m * plateau.head)
    ends = {"closure": closure.middle_s, "far end's echo": closure.middle_s + trip_s}
    spectrum = Series("Chosen modes", seconds(time), activity / max(activity.max(), 1e-30))
    blind_m = plateau.width * length
    finding = Finding(
        method="eemd",
        verdict="no_leak",
        wave_speed_m_s=2 * length / trip_s,
        details={
            "rise_m": closure.rise_m,
            "mode_frequencies_hz": usual / plateau.width / trip_s,
            "chosen_modes": np.flatnonzero(chosen) + 1,
            "blind_zone_m": blind_m,
        },
        evidence=(
            Plot("Head at the valve", "Time (s)", "Head (m)", (head,), marks | ends),
            Plot("Instantaneous frequency times amplitude", "Time (s)", "Share of the peak", (spectrum,), marks),
        ),
    )
    blind = f"Within {blind_m:.3g} m of either end this method is unsure, as echoes merge. The inverse method is not."
    if echo is None:
        return replace(finding, warnings=(blind,))
    half_width = Z90 * np.hypot(echo.delay_deviation, _TIMING_ERROR)
    merged = not plateau.width < echo.delay < 1 - plateau.width
    position, fall = (1 - echo.delay) * length, min(echo.fall, 1.8)
    area = float(
        leak_area_mm2(pipe, fall / (2 - fall), 2 * length / trip_s, closure.steady_head_m + closure.rise_m / 2)
    )
    return replace(
        finding,
        verdict="leak",
        position_m=position,
        position_interval_m=interval_within(position, (half_width + merged * plateau.width / 3) * length, length),
        flow_lps=area * float(jet_velocity_m_s(closure.steady_head_m)) / 1000,
        effective_area_mm2=area,
        details={**finding.details, "echo_delay_s": echo.delay * trip_s, "echo_m": echo.fall * closure.rise_m},
        warnings=(blind,) if merged else (),
    )


def decompose(signal: Floats) -> Floats:
    """Return the intrinsic modes (modes, samples), fastest first, without the trend."""
    from PyEMD import EEMD

    # Wu and Huang's advice: noise of a fifth of the signal's deviation, and a fixed number of sifts.
    spread = float(np.ptp(signal))
    if spread < 1e-12:
        return np.zeros((1, len(signal)))
    ensemble = EEMD(_TRIALS, 0.2 * signal.std() / spread, parallel=False, separate_trends=True, FIXE=6)
    ensemble.noise_seed(0)
    with np.errstate(all="ignore"):
        return ensemble.eemd(signal / spread, max_imf=_MODES)[:-1] * spread


def hilbert_spectrum(modes: Floats) -> tuple[Floats, Floats]:
    """Return each mode's instantaneous amplitude, and its frequency in cycles per sample."""
    samples = modes.shape[1]
    analytic = hilbert(np.pad(modes, ((0, 0), (samples, samples)), "reflect"))[:, samples:-samples]
    return np.abs(analytic), np.gradient(np.unwrap(np.angle(analytic)), axis=1) / (2 * np.pi)


def _plateau(trace: Trace, closure: Closure) -> Plateau:
    trip_s = closure.round_trips_s[0]
    duration = closure.duration_s / trip_s
    step = max(duration / 10, 1 / 500, trace.step_s / trip_s)
    time = np.arange(-duration - 0.1, 1.1 + duration, min(step, 1 / 100))
    head = (trace.resampled(closure.middle_s + time * trip_s) - closure.steady_head_m) / closure.rise_m
    begins = time[(time < 0) & ((head < 0.03) | (time == time[0]))][-1]
    ends = time[(time > 0) & ((head > 0.97) | (time > duration))][0]
    margin = 0.05 * duration + step / 2
    # Creep and friction smear the far end's echo, so that it begins sooner than the front did.
    return Plateau(time, head, (max(float(begins - margin - _SMEAR), -0.45), min(float(ends + margin), 0.4)))


def _stands_out(plateau: Plateau, echo: Echo) -> bool:
    """Compare an echo with the noise around it, and with how the plateau moves elsewhere, as it does with hum."""
    time, width = plateau.time, plateau.width
    away = (time + width < echo.delay + plateau.front[0]) | (time > echo.delay + plateau.front[1])
    starts = time[plateau.clear & (time + width <= 1 + plateau.front[0]) & away]
    changes = plateau.at(starts + width) - plateau.at(starts)
    restless = 1.4826 * np.median(np.abs(changes - np.median(changes))) if len(starts) > 10 else 0.0
    return bool(echo.fall > max(_SMALLEST_FALL, _NOISE_MULTIPLE * echo.fall_deviation, 4 * restless))


def _measure_echo(plateau: Plateau, near: float) -> Echo:
    """Fit a delayed, inverted copy of the front, on a sloping base, to the plateau around a peak."""
    width, step = plateau.width, plateau.time[1] - plateau.time[0]
    around = plateau.clear & (np.abs(plateau.time - near) < max(2 * width, 10 * step))
    time, head = plateau.time[around], plateau.head[around]
    delays = np.clip(near + np.linspace(-0.6, 0.6, 121) * width, 0.6 * width, 1 - 0.6 * width)
    copies = plateau.at(np.clip(time - delays[:, None], *plateau.front))
    base, _ = np.linalg.qr(np.stack([np.ones_like(time), time], axis=1))
    copies, head = copies - copies @ base @ base.T, head - head @ base @ base.T
    energy = np.maximum((copies**2).sum(axis=1), 1e-12)
    best = int(np.argmax(-(copies @ head) / np.sqrt(energy)))
    fall = float(-(copies[best] @ head) / energy[best])
    # Neighbouring samples of noise are alike, so only about one in three counts.
    noise = np.sqrt(3 * np.sum((head + fall * copies[best]) ** 2) / max(len(head) - 4, 1))
    sharpness = abs(fall) * np.linalg.norm(np.gradient(copies[best], step))
    return Echo(float(delays[best]), fall, noise / np.sqrt(energy[best]), noise / max(float(sharpness), 1e-12))
