"""What an answer rests on. An all-clear is worth no more than that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from leakloc.arrays import Flags
from leakloc.readings import Readings
from leakloc.readings.wording import counted, listed

DAY = np.timedelta64(1, "D")
FEWEST_ROWS = 0.1  # of the rows with any reading: a sensor with fewer has hardly taken part
GAP_DAYS, GAP_STEPS = 0.25, 3  # a gap in the whole feed is at least so long, and so many of its usual intervals
OLD_DAYS = 180  # a reference from another season: demand, valves and the loggers' zeros have moved since


@dataclass(frozen=True, kw_only=True)
class Coverage:
    sensors: int  # that the model has
    missing: tuple[str, ...]  # tags of those that gave nothing that was believed
    first: str | None  # the times of the readings, if they have any
    last: str | None
    gaps: tuple[tuple[str, str], ...]  # without any reading, the longest first
    has_reference: bool
    reference_age_days: float | None  # from its middle to the last reading; negative if it is later

    @classmethod
    def of(cls, tags: list[str], readings: Readings, believed: Flags, reference_day: float | None) -> Coverage:
        """For readings in time order. `reference_day` counts from 1970; it is NaN for a reference without times."""
        rows, counts = np.flatnonzero(believed.any(axis=1)), believed.sum(axis=0).tolist()
        missing = tuple(tag for tag, count in zip(tags, counts, strict=True) if count <= FEWEST_ROWS * len(rows))
        first = last = age = None
        gaps = []
        if readings.times is not None and len(rows):
            first, last = readings.format_time(rows[0]), readings.format_time(rows[-1])
            days = (readings.times[rows] - np.datetime64(0, "ms")) / DAY
            if reference_day is not None and np.isfinite(reference_day):
                age = round(float(days[-1] - reference_day), 1)
            if len(steps := np.diff(days)):
                long = np.flatnonzero(steps >= max(GAP_DAYS, GAP_STEPS * float(np.median(steps))))
                for at in sorted(long, key=lambda at: -steps[at]):
                    gaps.append((str(readings.format_time(rows[at])), str(readings.format_time(rows[at + 1]))))
        about: dict[str, Any] = {"first": first, "last": last, "gaps": tuple(gaps), "reference_age_days": age}
        return cls(sensors=len(tags), missing=missing, has_reference=reference_day is not None, **about)

    def to_dict(self) -> dict[str, Any]:
        lists = {"missing": list(self.missing), "gaps": [list(gap) for gap in self.gaps]}
        return vars(self) | lists | {"summary": self.summary()}

    def summary(self) -> str:
        sensors = f"{self._reporting} (not {listed(self.missing)})" if self.missing else "every sensor"
        period = f" from {_plain(self.first)} to {_plain(self.last)}" if self.first != self.last else ""
        return f"This rests on {sensors}{period}, and on {self._reference}."

    def missing_warnings(self) -> list[str]:
        if not self.missing:
            return []
        return [
            f"Only {self._reporting} gave usable readings. Without {listed(self.missing)}, "
            "a leak must be larger to be found."
        ]

    def time_warnings(self) -> list[str]:
        texts = []
        if self.gaps:
            (start, end), others = self.gaps[0], len(self.gaps) - 1
            more = f", nor in {counted(others, 'shorter gap')}" if others else ""
            texts.append(
                f"There are no readings from {_plain(start)} to {_plain(end)}{more}. That time was not judged."
            )
        if abs(self.reference_age_days or 0.0) >= OLD_DAYS:
            texts.append(
                f"These readings are compared with {self._reference}. Demand, valves and loggers change in such a "
                "time, which can hide a leak or pass for one. Give a recent reference."
            )
        return texts

    @property
    def _reporting(self) -> str:
        return f"{self.sensors - len(self.missing):,} of the {counted(self.sensors, 'sensor')}"

    @property
    def _reference(self) -> str:
        if self.reference_age_days is None:
            return "a reference of unknown age" if self.has_reference else "the model alone, with no reference"
        days = abs(self.reference_age_days)
        age = f"{days / 365.25:.1f} years" if days >= 365 else counted(max(round(days), 1), "day")
        return f"a reference from about {age} {'before' if self.reference_age_days >= 0 else 'later'}"


def _plain(time: str | None) -> str:
    return str(time).replace("T", " ")
