"""The falls of a step test, from the meters' own log."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError

SETTLING_DAYS = 2 / 1440  # for shutting a valve, and for the main behind it to drain
LONGEST_STEP_DAYS = 3 / 24
NO_METERS = "The district's meters do not give its net inflow. Enter the falls as they were read."


def step_spans(shut_at: Sequence[float]) -> list[tuple[float, float]]:
    """The time before the first step, and that of each step. The last of `shut_at` is when the valves were reopened."""
    lengths = np.diff(shut_at)
    if not len(lengths) or not ((lengths > SETTLING_DAYS) & (lengths <= LONGEST_STEP_DAYS)).all():
        raise InputError(
            "Give the time at which each step's valves were shut, and then the time at which they were opened again. "
            "Each must lie between 2 minutes and 3 hours after the one before."
        )
    before = shut_at[0] - float(np.median(lengths)), shut_at[0] - SETTLING_DAYS
    return [before, *((start + SETTLING_DAYS, end - SETTLING_DAYS / 2) for start, end in pairwise(shut_at))]


def logged_falls(days: Floats, inward_lps: Floats, shut_at: Sequence[float]) -> list[float | None]:
    """`inward_lps` is (times, meters), and NaN where a meter has no reading. A step without one has no fall."""

    def level(start: float, end: float) -> float:
        rows = inward_lps[(days >= start - 1e-9) & (days <= end + 1e-9)]
        return float(np.nanmedian(rows, axis=0).sum()) if np.isfinite(rows).any(axis=0).all() else np.nan

    falls = -np.diff([level(*span) for span in step_spans(shut_at)])
    if np.isnan(falls).all():
        raise InputError(
            "The meters have no readings within those steps. Check the times, log the inflow every minute or so, or "
            "enter the falls as they were read."
        )
    return [round(fall, 3) if np.isfinite(fall) else None for fall in falls.tolist()]
