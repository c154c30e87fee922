"""Each sensor's readings beside the model's, for tables and plots."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.checking.check import STEP_ROWS, Check
from leakloc.checking.comparison import Comparison, sample_rows
from leakloc.inference.model.site import Hydraulics
from leakloc.readings import Readings, Sensor
from leakloc.readings.records import Times


@dataclass(frozen=True, eq=False)
class SensorSeries:
    """In m or L/s. `modelled` is the uncalibrated model, at the demand and settings that the sound sensors show."""

    sensor: Sensor
    rows: int  # with a reading, in the whole file
    used: bool
    faults: tuple[str, ...]  # the kinds of the findings that name it
    moments: Times | Floats = field(repr=False)  # times, or else row numbers
    measured: Floats = field(repr=False)
    modelled: Floats = field(repr=False)

    @property
    def unit(self) -> str:
        return "L/s" if self.sensor.kind == "flow" else "m"

    @property
    def status(self) -> str:
        words = [fault.replace("_", " ") for fault in self.faults] + ["not used"] * (not self.used)
        return ", ".join(words) or "no fault found" if self.rows else "no readings"

    def to_dict(self) -> dict[str, Any]:
        both = np.isfinite(self.measured + self.modelled)
        measured, modelled = self.measured[both], self.modelled[both]
        figures: dict[str, float | None] = dict.fromkeys(("measured_mean", "modelled_mean", "rmse"))
        if both.any():
            found = measured.mean(), modelled.mean(), np.sqrt(np.mean((measured - modelled) ** 2))
            figures = {name: round(float(value), 4) for name, value in zip(figures, found, strict=True)}
        about = {"tag": self.sensor.tag, "kind": self.sensor.kind, "unit": self.unit, "rows": self.rows}
        return about | {"used": self.used, "faults": list(self.faults), **figures}


def sensor_series(start: Hydraulics, readings: Readings, check: Check) -> list[SensorSeries]:
    """`readings` are those that were checked, in time order."""
    rows = sample_rows(readings, STEP_ROWS)
    times, used = readings.take(rows).times, ~check.unusable
    in_other_unit = {tag for finding in check.findings if finding.kind == "units" for tag in finding.tags}
    fitted = used & [tag not in in_other_unit for tag in start.site.tags]
    modelled = Comparison.fit(start, check.readings.values[rows], times, fitted).modelled
    return [
        SensorSeries(
            sensor=sensor,
            rows=int(np.isfinite(readings.values[:, index]).sum()),
            used=bool(used[index]),
            faults=tuple(dict.fromkeys(finding.kind for finding in check.findings if sensor.tag in finding.tags)),
            moments=rows + 1.0 if times is None else times,
            measured=readings.values[rows, index],
            modelled=modelled[:, index],
        )
        for index, sensor in enumerate(start.site.installed)
    ]
