"""Clocks that are hours off: of one sensor against the others, or of the whole file against the model's day."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.checking.comparison import Comparison, correlation
from leakloc.checking.finding import DataFault
from leakloc.inference.learning.screening import medians
from leakloc.inference.model.clock import Clock
from leakloc.readings.wording import listed

SLOTS = 48  # in a day; time zones differ by whole or half hours
LEAST_COVER = 0.75  # of the day's hours, without which a shift cannot be told from another shape
ALIKE = 0.85  # the correlation that the shifted profiles must reach
BETTER = 3.0  # and the factor by which the shift must cut what is left, one less the correlation
SENSOR_HOURS = 1.0  # summer time
PATTERN_HOURS = 2.5  # a real district may rise an hour or two from its model's pattern
PEERS_ALIKE, FEWEST_PEERS, MOST_PEERS = 0.97, 3, 20  # the correlation in the model; with three, one may be late itself
REMEDY = "Check the clock and the time zone: write the offset in the time's heading, as in 'Time (UTC)'."


def daily_profile(clock: Clock, values: Floats) -> Floats:
    """The mean at each half hour of the day. All NaN unless most hours have readings."""
    read = np.isfinite(values)
    slot = (clock.hour[read] * SLOTS / 24 + 1e-6).astype(int) % SLOTS
    if len(np.unique(slot * 24 // SLOTS)) < 24 * LEAST_COVER:
        return np.full(SLOTS, np.nan)
    counts = np.bincount(slot, minlength=SLOTS)
    means = np.bincount(slot, values[read], SLOTS)[counts > 0] / counts[counts > 0]
    return np.interp(np.arange(SLOTS), np.flatnonzero(counts), means, period=SLOTS)


def hours_late(clock: Clock, values: Floats, model: Floats, least_hours: float) -> float:
    """How much later in the day `values` do what `model` does; 0 unless that is plain."""
    absent = np.isnan(values + model)
    values, model = (daily_profile(clock, np.where(absent, np.nan, series)) for series in (values, model))
    if correlation(values, model) > 0.99 or np.isnan(values).any():
        return 0.0
    fits = [correlation(np.roll(values, -shift), model) for shift in range(SLOTS)]
    best = int(np.argmax(fits))
    hours = (best * 24 / SLOTS + 12) % 24 - 12
    # A mirror image, as of a reversed meter, also looks like a shift of about half a day.
    plain = fits[best] > ALIKE and 1 - abs(fits[0]) > BETTER * (1 - fits[best])
    return hours if plain and abs(hours) >= least_hours else 0.0


def sensor_clocks(comparison: Comparison, sensors: Flags) -> list[DataFault]:
    site, late = comparison.site, dict[float, list[str]]()
    if not comparison.clock.timed:
        return []
    for sensor in np.flatnonzero(sensors).tolist():
        measured, modelled = comparison.measured[:, sensor], comparison.modelled[:, sensor]
        if np.isnan(measured + modelled).all():
            continue
        # The fit follows a late sensor half-way, and other faults bend it, so its peers are the better witness.
        if (course := _course_of_peers(comparison, sensor, sensors)) is None:
            course, swings = modelled, (np.nanstd(measured), np.nanstd(modelled))
            # A sensor that moves far more or less than the model has it is following something else.
            if min(swings) <= max(swings) / BETTER:
                continue
        moves = np.nanstd(measured) > 3 * site.sensor_noise[sensor]
        if moves and (hours := hours_late(comparison.clock, measured, course, SENSOR_HOURS)):
            late.setdefault(hours, []).append(site.tags[sensor])
    return [
        DataFault(
            "clock",
            tuple(tags),
            f"The clock of {listed(tags)} seems to be {_off(hours)} that of the other sensors. {REMEDY}",
            left_out=True,
        )
        for hours, tags in late.items()
    ]


def _course_of_peers(comparison: Comparison, sensor: int, sensors: Flags) -> Floats | None:
    """The median course of the sensors that the model moves in step with this one, or against it. None if too few."""
    others, courses = np.flatnonzero(sensors & (np.arange(len(sensors)) != sensor)), []
    for other in others[:: -(-len(others) // MOST_PEERS) or 1].tolist():
        alike, read = correlation(*comparison.modelled[:, [sensor, other]].T), comparison.measured[:, other]
        if (
            abs(alike) > PEERS_ALIKE
            and np.isfinite(read).any()
            and np.nanstd(read) > 3 * comparison.site.sensor_noise[other]
        ):
            courses.append(np.sign(alike) * (read - np.nanmean(read)) / np.nanstd(read))
    return medians(np.array(courses)) if len(courses) >= FEWEST_PEERS else None


def file_clock(comparison: Comparison, usual_levels: Floats) -> list[DataFault]:
    if not comparison.clock.timed or np.ptp(usual_levels) < 0.3:
        return []
    if not (hours := hours_late(comparison.clock, comparison.levels, usual_levels, PATTERN_HOURS)):
        return []
    message = (
        f"The clock seems to be {_off(hours)} local time: demand rises and falls that much "
        f"{'later' if hours > 0 else 'earlier'} than the model's. {REMEDY} Give the network's zone with --timezone."
    )
    return [DataFault("clock", (), message)]


def _off(hours: float) -> str:
    return f"{abs(hours):g} h {'ahead of' if hours > 0 else 'behind'}"
