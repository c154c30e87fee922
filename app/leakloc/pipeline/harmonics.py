"""The power criterion: a leak that opens distorts the hydraulic power (Zagirnyak et al.)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from leakloc.arrays import Floats
from leakloc.pipeline import meters
from leakloc.pipeline.columns import Measurements, TableSource, rounded
from leakloc.pipeline.finding import Finding, Plot, Series
from leakloc.pipeline.pipe import Pipe, PipeSource, read_pipe
from leakloc.pipeline.record import Record
from leakloc.pipeline.timing import Station, time_the_wave

HARMONICS = 20
_ALARM_RATIO = 2.0  # of the baseline's distortion
_QUIETEST = 1e-4  # the least distortion credited to a baseline
_PLAIN_DISTORTION = 0.002  # more than a steady pump makes
_LIKE_POWER = 1.25  # a reference within this factor has much the same noise, as a share of its power
_HEADER = "time_s,head_m,flow_lps"


@dataclass(frozen=True, eq=False)
class Spectra:
    """The Fourier series of the power over each of a run of windows. Arrays are (windows, orders from 0)."""

    start_s: Floats
    cosine_w: Floats
    sine_w: Floats

    @property
    def amplitude_w(self) -> Floats:
        return np.hypot(self.cosine_w, self.sine_w)

    @property
    def coefficient(self) -> Floats:
        """The paper's: harmonics 2 to 20 over the first. In a steady pipe it is noise over noise, or NaN."""
        mean, first = self.amplitude_w[:, 0], self.amplitude_w[:, 1]
        return np.linalg.norm(self.amplitude_w[:, 2:], axis=1) / np.where(first > 1e-9 * mean, first, np.nan)

    @property
    def distortion(self) -> Floats:
        """Harmonics 2 to 20 over the mean power, which does vanish in a steady pipe."""
        return np.linalg.norm(self.amplitude_w[:, 2:], axis=1) / max(float(np.median(self.amplitude_w[:, 0])), 1e-9)


def power_spectra(station: Station, period_s: float, starts_s: Floats | None = None) -> Spectra:
    """Decompose the power over windows of one period; by default they follow each other a quarter period apart."""
    time, samples = station.time_s, round(period_s / station.step_s)
    if starts_s is None:
        firsts = np.arange(0, len(time) - samples + 1, samples // 4)
    else:
        firsts = np.clip(np.searchsorted(time, starts_s), 0, len(time) - samples)
    windows = np.lib.stride_tricks.sliding_window_view(station.power_w, samples)[firsts]
    series = np.fft.rfft(windows)[:, : HARMONICS + 1] / samples
    return Spectra(time[firsts], series.real, -series.imag)


def power(
    pipe: PipeSource, record: TableSource, *, reference: TableSource | None = None, dayfirst: bool | None = None
) -> Finding:
    """Find a leak that opens during a fast record of head and flow, at one point or at both ends.

    The baseline is `reference`, a leak-free record, or else the record's own first period.
    """
    pipe = read_pipe(pipe)
    tables = [Measurements.read(source, pipe, dayfirst) for source in (record, reference) if source is not None]
    stations, *earlier = (_read_stations(table) for table in tables)
    station, period_s = stations[0], _period_s(pipe, stations[0].position_m)
    spectra = power_spectra(station, period_s)
    quiet, referenced = power_spectra(station, period_s, station.time_s[:1]), False
    if earlier:
        given = power_spectra(earlier[0][0], period_s)
        if referenced := _suits_as_baseline(given, quiet, tables[1]):
            quiet = given
    limit = _alarm_level(quiet)
    alarms = np.flatnonzero(spectra.distortion > limit)

    finding = Finding(method="power", verdict="no_leak")
    shown_s = spectra.start_s[np.argmax(spectra.distortion)]
    if _starts_disturbed(station, spectra, limit if referenced else None):
        warning = f"The record is disturbed from its start. Give one with {period_s:.3g} s of steady flow first."
        finding = replace(finding, verdict="unexplained", warnings=(warning,))
    elif len(alarms):
        finding = time_the_wave(pipe, stations, spectra.start_s[alarms[0]], period_s)
        shown_s = finding.details.get("arrival_s", shown_s) - 0.05 * period_s
        if finding.verdict == "leak" and len(stations) == 2 and _gains_water(stations, finding, period_s):
            warning = "After the wave, more water leaves than enters, so it is no leak. The ends may be swapped."
            finding = Finding(method="power", verdict="unexplained", evidence=finding.evidence, warnings=(warning,))
    else:
        warning = "The power criterion sees a leak only as it opens. For one that was there already, use the balance."
        finding = replace(finding, warnings=(warning,))

    shown = power_spectra(station, period_s, np.array([shown_s]))
    details = {
        "period_s": period_s,
        "distortion": shown.distortion[0],
        "baseline_distortion": np.median(quiet.distortion),
        "distortion_coefficient": shown.coefficient[0],
        "baseline_distortion_coefficient": np.median(quiet.coefficient),
        "mean_power_w": shown.cosine_w[0, 0],
        "cosine_w": shown.cosine_w[0, 1:],
        "sine_w": shown.sine_w[0, 1:],
    }
    warnings = (*(warning for table in tables for warning in table.warnings), *finding.warnings)
    return replace(
        finding,
        details={**details, **finding.details},
        evidence=(*_plots(station, spectra, shown, limit, period_s), *finding.evidence),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _alarm_level(baseline: Spectra) -> float:
    return _ALARM_RATIO * max(float(np.quantile(baseline.distortion, 0.9)), _QUIETEST)


def _suits_as_baseline(reference: Spectra, first_period: Spectra, found: Measurements) -> bool:
    """A restless reference would hide a leak, and one at another operating point has another level of noise."""
    ratio = float(np.median(reference.cosine_w[:, 0]) / max(first_period.cosine_w[0, 0], 1e-9))
    if not 1 / _LIKE_POWER < ratio < _LIKE_POWER:
        fault = f"is at another operating point, or in other units: it has {rounded(ratio)} times the record's power"
    elif _alarm_level(reference) > _ALARM_RATIO * _alarm_level(first_period):
        fault = "is far less steady than the start of the record"
    else:
        return True
    found.warn(f"this reference {fault}. The record's first period is the baseline instead.")
    return False


def _gains_water(stations: list[Station], leak: Finding, period_s: float) -> bool:
    """Say whether the imbalance fell by a good part of what the leak should have added to it."""
    inlet, outlet = stations
    imbalance, since_s = inlet.flow_lps - outlet.flow_lps, inlet.time_s - leak.details["arrival_s"]
    before, after = imbalance[since_s <= 0], imbalance[(since_s >= 0) & (since_s < period_s)]
    return bool(after.mean() - before.mean() < -(leak.flow_lps or 0) / 4)


def _starts_disturbed(station: Station, spectra: Spectra, limit: float | None) -> bool:
    """Say whether waves run from the start, so that the first of them was missed and no baseline can be taken."""
    first_period = station.power_w[: int(np.searchsorted(station.time_s, spectra.start_s[:5][-1]))]
    if limit is not None:  # with a reference, a short steady lead is enough
        lead = first_period[: len(first_period) // 4]
        return bool(spectra.distortion[0] > limit and lead.std() > 5 * max(_jitter(lead), limit * lead.mean() / 2))
    return bool(spectra.distortion[0] > _PLAIN_DISTORTION and first_period.std() > 5 * _jitter(first_period))


def _jitter(values: Floats) -> float:
    """Return the deviation of the noise alone, from samples far enough apart to have escaped the same filter."""
    return 1.05 * float(np.median(np.abs(values[5:] - values[:-5])))


def _period_s(pipe: Pipe, position_m: float) -> float:
    """Return the time for a wave to reach the farther end and come back."""
    return 2 * max(position_m, pipe.length_m - position_m) / pipe.nominal_speed_m_s


def _read_stations(found: Measurements) -> list[Station]:
    pipe = found.pipe
    ends: dict[str | None, float] = {"in": 0.0, "out": pipe.length_m}
    places: dict[str | None, float] = {None: pipe.sensor_position_m}
    if all(found.find(flow=flow, end=end) for flow in (False, True) for end in ends):
        places = ends
    series = [
        found.values(found.only(found.find(flow=flow, end=end), f"the {'flow' if flow else 'head'}", _HEADER))
        for end in places
        for flow in (False, True)
    ]
    time, even = found.sampled_evenly(*series)
    period_s, rate = _period_s(pipe, next(iter(places.values()))), 1 / (time[1] - time[0])
    needed = (2 * HARMONICS + 1) / period_s
    if rate < needed:
        raise found.error(
            f"{rounded(rate)} Hz is too slow for this pipe. Its waves return in {period_s:.3g} s, and {HARMONICS} "
            f"harmonics of that need {rounded(needed)} Hz. Record at {rounded(2.5 * needed)} Hz or faster, "
            "or use the balance."
        )
    if time[-1] - time[0] < 2 * period_s:
        raise found.error(
            f"the record is too short: {time[-1] - time[0]:.3g} s. Record steady flow for {period_s:.3g} s or more "
            f"before the event, and {2 * period_s:.3g} s after it."
        )
    # A median of five drops a meter's spikes and leaves steps alone.
    clean = [median_filter(values, 5, mode="mirror") for values in even]
    stations = [Station(place, time, *clean[2 * k : 2 * k + 2]) for k, place in enumerate(places.values())]
    if len(stations) == 2:
        stations = _checked_ends(stations[0], stations[1], found, round(period_s * rate))
    if not np.median(stations[0].power_w) > 0 or np.median(stations[0].head_m) <= 0:
        raise found.error(
            "the head or the flow is not positive. Record a pipe under pressure, with flow downstream. If the meter "
            "is reversed, turn its sign."
        )
    return stations


def _checked_ends(inlet: Station, outlet: Station, found: Measurements, steady_rows: int) -> list[Station]:
    """Check the two ends against each other over the first rows, in which the leak has yet to open."""
    pipe = found.pipe
    heights = pipe.elevations_m
    pressures = [found.find(flow=False, end=end)[0].kind == "pressure" for end in ("in", "out")]
    head_in, head_out = (s.head_m + z * p for s, z, p in zip((inlet, outlet), heights, pressures, strict=True))
    as_read = Record(head_in, head_out, inlet.flow_lps, outlet.flow_lps).take(slice(steady_rows))
    steady = meters.flowing_forward(as_read, found, reverse_outlet=True)
    ratio = float(np.median(steady.flow_out)) / max(float(np.median(steady.flow_in)), 1e-9)
    if meters.disagree(ratio, pipe):
        found.warn(
            f"at the start, {meters.ratio_in_words(ratio, pipe)}. Either the pipe leaked already, or a meter is "
            "mis-scaled, and then so is the size of any leak."
        )
    if meters.head_rises(steady, pipe):
        found.warn("the head rises along the flow. The gauges may be swapped, or their elevations or units wrong.")
    turned = (steady.flow_in @ as_read.flow_in < 0, steady.flow_out @ as_read.flow_out < 0)
    return [replace(s, flow_lps=-s.flow_lps) if turn else s for s, turn in zip((inlet, outlet), turned, strict=True)]


def _plots(station: Station, spectra: Spectra, shown: Spectra, limit: float, period_s: float) -> tuple[Plot, ...]:
    start = float(shown.start_s[0])
    near = np.abs(station.time_s - start - period_s) < 3 * period_s
    orders, ends = np.arange(1.0, HARMONICS + 1), spectra.start_s + period_s
    watts = (Series("Measured", station.time_s[near], station.power_w[near]),)
    terms = (Series("Cosine", orders, shown.cosine_w[0, 1:]), Series("Sine", orders, shown.sine_w[0, 1:]))
    levels = (Series("Record", ends, spectra.distortion), Series("Alarm level", ends[[0, -1]], np.full(2, limit)))
    return (
        Plot("Hydraulic power", "Time (s)", "Power (W)", watts, {"period begins": start, "ends": start + period_s}),
        Plot("Its harmonics over that period", "Order", "Amplitude (W)", terms),
        Plot("Distortion against the leak-free baseline", "End of the period (s)", "Share of the mean power", levels),
    )
