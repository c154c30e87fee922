"""The latest rows as they came, kept so that a late one can still take its place among them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.errors import ReadingsError
from leakloc.monitoring.clock import MINUTE, days_of
from leakloc.readings import Readings
from leakloc.readings.records import average_groups

SHORTEST_STEP = 4.5 * MINUTE


def merged(tail: Readings | None, rows: Readings) -> Readings:
    """In time order and without exact repeats; the same however the rows were cut into chunks or shuffled."""
    if tail is not None:
        if (tail.utc_offsets_s is None) != (rows.utc_offsets_s is None):
            now, before = ("no", "one") if rows.utc_offsets_s is None else ("a", "none")
            raise ReadingsError(
                f"{rows.source}: the times have {now} UTC offset, but those before had {before}. Write all alike."
            )
        parts = ((getattr(tail, name), getattr(rows, name)) for name in ("values", "times", "utc_offsets_s"))
        rows = Readings(*(None if old is None else np.concatenate([old, new]) for old, new in parts))  # type: ignore[arg-type]
    days = days_of(rows)
    if (np.diff(days) > 0).all():
        return rows
    keys = np.column_stack([days, np.nan_to_num(rows.values, nan=np.inf)])
    return rows.take(np.unique(keys, axis=0, return_index=True)[1])


def thinned(rows: Readings, after: float) -> Readings:
    """The rows later than `after`, with those of one time, or too close in time, averaged.

    A row far enough from the one before is complete at once, so that no alarm waits for a later reading.
    """
    rows = rows.take(days_of(rows) > after)
    days, ends, start = days_of(rows), [], 0
    if (np.diff(days, prepend=after) >= SHORTEST_STEP).all():
        return rows
    while (last := max(int(np.searchsorted(days, after + SHORTEST_STEP)), start)) < len(days):
        if last > start and days[last] - days[last - 1] >= SHORTEST_STEP:
            last -= 1  # these belong to the scan before
        start, after = int(np.searchsorted(days, days[last], "right")), float(days[last])
        ends.append(start)
    group = np.searchsorted(ends, np.arange(start), "right")
    means = average_groups(rows.values[:start], group, len(ends))
    return replace(rows.take(np.array(ends, int) - 1), values=means)
