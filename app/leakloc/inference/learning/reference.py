"""Learn a baseline from readings that count as normal, be they a handful of rows or a year."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.errors import ReadingsError
from leakloc.hydraulics.epanet.solver import State
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.calibration import MOST_READINGS, calibrate
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.misfit import missed_shares
from leakloc.inference.learning.profile import Profile, learn_profile
from leakloc.inference.learning.rows import Rows, refit
from leakloc.inference.learning.screening import dead_readings, medians, spikes, stuck_readings
from leakloc.inference.learning.variances import learn_lasting_noise, learn_row_noise
from leakloc.inference.model.grouping import Clusters, equal_rows
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.model.state import AVERAGE_DAY
from leakloc.progress import Progress, silent
from leakloc.readings import Readings
from leakloc.readings.records import Times

MOST_ROWS, MOST_DAYS = 1500, 14  # beyond these, drift and not noise limits what a reference can tell
MOST_POINTS = 9  # operating points of one regime
UNTIMED_POINTS = 3  # without times, the rows of an extreme level are those with the oddest errors
ROUGH_STEPS, FINE_STEPS = 8, 10  # of calibration: before the noise is known, and after
STAGE, STEPS = "Learning from the reference", ROUGH_STEPS + FINE_STEPS + 3
UNMEASURED_TRANSFER = 0.5  # of its usual flow: how far it may be from the model's timetable while calibrating


def exact_baseline(site: Site) -> Baseline:
    """Readings from the model itself differ from it only by their own noise and by the solver's rounding."""
    solver, solved, values = site.solver, [], site.usual.values
    for level in np.linspace(0.9, 1.1, 24).tolist():
        solver.simulate(State.scaled(site.network, level))
        solved.append(solver.simulate(State()))
    rounding = np.nan_to_num(np.array(solved) - values) * ~site.usual.blind / np.sqrt(len(solved))
    own = np.diag(0.1 * np.linalg.norm(rounding, axis=0))  # 24 solves do not show every direction of it
    return replace(Baseline.assumed(site.as_drawn), solver_noise=np.vstack([2 * rounding, own]))


def learn_baseline(start: Hydraulics, reference: Readings, progress: Progress = silent) -> tuple[Baseline, list[str]]:
    """Alternate between the rows' states, the noise and the parameters. Also returns warnings.

    The prior is centred on `start`, so what an earlier reference taught stays unless this one says otherwise.
    """
    site, done = start.site, count()

    def report() -> None:
        progress(STAGE, next(done), STEPS)

    report()
    values, times, warnings = usable_rows(site, site.widened(reference).in_time_order())
    most = UNTIMED_POINTS if times is None else MOST_POINTS
    grouping = Clusters(max(2, min(most, MOST_READINGS // (len(site.sensors) * min(len(site.regimes), 2)))))
    baseline, rows = first_estimate(start, values, times, grouping)
    measured, blank = measured_boundaries(site, values), baseline.profile
    report()
    baseline, rows = calibrate(learn_row_noise(baseline, rows), rows, start.vector, ROUGH_STEPS, report)

    misfiled = misfiled_loggers(baseline.hydraulics)
    values = np.where(misfiled | spikes(baseline, rows), np.nan, values)
    rows = estimate(baseline, values, times, grouping, in_series=True)
    baseline = learn_noise(baseline, rows, measured)
    report()
    baseline, rows = calibrate(replace(baseline, profile=blank), rows, start.vector, FINE_STEPS, report)
    baseline = learn_noise(baseline, fitted := refit(baseline, rows), measured)
    progress(STAGE, STEPS, STEPS)

    usual = sorted(equal_rows(rows.regime, rows.anchors), key=lambda same: -np.sum(rows.regime == rows.regime[same[0]]))
    baseline = replace(
        baseline,
        rows=len(rows),
        middle_day=float(rows.clock.days.mean()) if rows.clock.timed else np.nan,
        misfiled=misfiled,
        missed=missed_shares(site, rows.clock, fitted.values, np.where(fitted.present, fitted.residual, np.nan)),
        usual_regimes=[rows.regimes[rows.regime[same[0]]] for same in usual],
        usual_boundaries=np.array([rows.boundaries(site)[same].mean(axis=0) for same in usual]),
    )
    return baseline, warnings


def first_estimate(start: Hydraulics, values: Floats, times: Times | None, grouping: Clusters) -> tuple[Baseline, Rows]:
    """Each row's state before any calibration, on the weekday that suits the patterns."""
    baseline = uncalibrated(with_gross_offsets(start, values), measured_boundaries(start.site, values))
    rows = estimate(baseline, values, times, grouping, in_series=True)
    if times is not None and (weekday := find_weekday(baseline, rows, times)) != AVERAGE_DAY:
        baseline = replace(baseline, weekday=weekday)
        rows = estimate(baseline, values, times, grouping, in_series=True)
    return baseline, rows


def uncalibrated(start: Hydraulics, free: Flags) -> Baseline:
    """The `free` boundaries follow the readings. Other transfers may be far from the model's timetable."""
    space = start.site.space
    scatter = np.where(free, space.free_spread, UNMEASURED_TRANSFER * space.units * space.is_transfer)
    return replace(Baseline.assumed(start), profile=Profile.blank(scatter, len(start.site.sensors)))


def measured_boundaries(site: Site, values: Floats) -> Flags:
    return site.space.measured_by @ np.isfinite(values).any(axis=0)


def misfiled_loggers(hydraulics: Hydraulics) -> Flags:
    site = hydraulics.site
    offsets_m = hydraulics.vector[site.parameters.blocks["sensor_offset"]] * ~site.gauges.is_flow
    return np.abs(offsets_m) > settings.MISFILED_M


def learn_noise(baseline: Baseline, rows: Rows, measured: Flags) -> Baseline:
    profile, left_out = learn_profile(rows.clock, rows.states, rows.residual, rows.present, measured)
    baseline, rows = replace(baseline, profile=profile), replace(rows, expected=left_out)
    return learn_lasting_noise(learn_row_noise(baseline, rows), rows)


def usable_rows(site: Site, reference: Readings) -> tuple[Floats, Times | None, list[str]]:
    bad = dead_readings(site, reference.values) | stuck_readings(site, reference)
    warnings = list(reference.warnings)
    if bad.any():
        tags = ", ".join(site.tags[sensor] for sensor in np.flatnonzero(bad.any(axis=0)))
        warnings.append(f"{reference.source}: stuck or zeroed readings were left out of the reference: {tags}.")
    values, times = np.where(bad, np.nan, reference.values), reference.times
    rows = np.flatnonzero(np.isfinite(values).any(axis=1))
    if not len(rows):
        raise ReadingsError(f"{reference.source}: holds no usable reading. Give readings from a time without the leak.")
    if times is not None and len(rows) > MOST_ROWS:
        dates = times[rows].astype("datetime64[D]")
        rows = rows[dates >= np.unique(dates)[-MOST_DAYS:][0]]
    rows = rows[:: -(-len(rows) // MOST_ROWS)]
    return values[rows], None if times is None else times[rows], warnings


def with_gross_offsets(start: Hydraulics, values: Floats) -> Hydraulics:
    """Start from the offsets that no demand could explain, so that these do not drag the rows' states along."""
    site, space = start.site, start.site.space
    point = start.point(site.usual.regime, space.mean)
    loggers = ~site.gauges.is_flow & ~point.blind
    away = np.where(loggers, medians(values) - start.readings(point, space.mean[None])[0], np.nan)
    if not np.isfinite(away).any():
        return start
    away = np.nan_to_num(away - np.nanmedian(away))  # what all share is a supply's head
    gross = np.abs(away) > settings.MISFILED_M + np.abs(point.to_state[0, loggers]).max()
    vector = start.vector.copy()
    vector[site.parameters.blocks["sensor_offset"]] += away * gross
    return start.with_parameters(vector) if gross.any() else start


def find_weekday(baseline: Baseline, rows: Rows, times: Times) -> int:
    """An `.inp` does not say on which weekday its patterns start: take the one that leaves the least scatter."""
    space = baseline.site.space
    options = [AVERAGE_DAY, *range(7)]
    changes = np.array([space.nominal(times, day) - rows.nominal for day in options])
    if np.ptp(rows.clock.days) < 2 or np.allclose(changes, 0):
        return AVERAGE_DAY
    changes *= np.where(space.is_consumer, rows.states[:, :1], 1.0)
    misfit = np.zeros(len(options))
    for members, point in rows.alike(baseline):
        _, whitening = baseline.gain(point, rows.present[members[0]], timed=True)
        left = (rows.innovations(point, members) - changes[:, members] @ point.to_state[1:]) @ whitening
        misfit += (left**2).sum(axis=(1, 2))
    misfit[1:] *= 1.02  # the average day stands unless another is clearly better
    return options[int(misfit.argmin())]
