"""The rows that night flow is taken from. A fit needs only a sample, but the least of sampled flows is too low."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Ints
from leakloc.inference.learning.screening import dead_readings, stuck_readings
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.site import Site
from leakloc.readings import Readings
from leakloc.readings.records import average_groups
from leakloc.readings.timezones import milliseconds
from leakloc.surveying.fit import SurveyFit

QUARTER_HOUR_MS = 900_000


def meter_rows(fit: SurveyFit, checked: Readings, logged: Readings | None) -> Readings:
    """The fit's days, in rows to which every sound reading of a flow meter counts.

    `checked` is what the data check left of the rows. If those were aligned, `logged` has the readings as they were.
    """
    site, rows = fit.site, checked.take(np.isin(Clock.of(checked.times, len(checked.values)).day, fit.rows.clock.day))
    bad = dead_readings(site, rows.values) | stuck_readings(site, rows)
    rows = replace(rows, values=np.where(bad, np.nan, rows.values))
    step_ms = float(np.median(np.diff(instants_ms(rows))))
    if logged is not None:
        rows = _with_fast_meters(site, rows, logged, step_ms)
    return _by_quarter_hour(rows) if 2 * step_ms <= QUARTER_HOUR_MS else rows


def instants_ms(readings: Readings) -> Ints:
    """On a clock that neither repeats nor skips an hour, if the readings have a time zone."""
    instants = readings.instants()
    assert instants is not None
    return milliseconds(instants)


def _with_fast_meters(site: Site, rows: Readings, logged: Readings, step_ms: float) -> Readings:
    """A meter that is read more often than the loggers gives each row the mean of its readings around then."""
    values, at_ms, logged_ms = rows.values.copy(), instants_ms(rows), instants_ms(logged)
    row = (at_ms + step_ms / 2).searchsorted(logged_ms, "right").clip(max=len(at_ms) - 1)
    near = np.abs(logged_ms - at_ms[row]) <= step_ms / 2
    row, raw = row[near], site.widened(logged.take(near)).values
    sound = np.isfinite(raw) & ~dead_readings(site, raw)
    for meter in site.gauges.on_links.tolist():
        groups, flows = row[sound[:, meter]], raw[sound[:, meter], meter]
        counts, sums = np.bincount(groups, minlength=len(values)), np.bincount(groups, flows, len(values))
        several = (counts > 1) & np.isfinite(values[:, meter])
        values[several, meter] = sums[several] / counts[several]
    return replace(rows, values=values)


def _by_quarter_hour(rows: Readings) -> Readings:
    """So that the result does not depend on how often the loggers read."""
    quarters, since_ms = np.divmod(instants_ms(rows), QUARTER_HOUR_MS)
    _, first, group = np.unique(quarters, return_index=True, return_inverse=True)
    means = replace(rows.take(first), values=average_groups(rows.values, group, len(first)), known_at=None)
    assert means.times is not None
    return replace(means, times=means.times - since_ms[first].astype("timedelta64[ms]"))
