"""Each sensor's readings beside the model's, for tables and plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.checking.check import STEP_ROWS, Check
from leakloc.checking.comparison import Comparison, sample_rows
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.settings import MISPLACED_M
from leakloc.readings import Readings, Sensor
from leakloc.readings.records import Times
from leakloc.readings.wording import listed

FAR_SHARE = 0.5  # of a meter's mean flow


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
        if not self.rows:
            return "no readings"
        return ", ".join(words) or ("far from the model" if self.is_far_off else "no fault found")

    @property
    def is_far_off(self) -> bool:
        if not len(apart := (self.measured - self.modelled)[np.isfinite(self.measured + self.modelled)]):
            return False
        flow_lps = max(*np.nanmean(np.abs([self.measured, self.modelled]), axis=1).tolist(), 1.0)
        return bool(np.sqrt(np.mean(apart**2)) > (FAR_SHARE * flow_lps if self.sensor.kind == "flow" else MISPLACED_M))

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


def closing_remarks(site: Site, sensors: Sequence[SensorSeries], check: Check) -> list[str]:
    """What the findings, or the lack of any, do not cover."""
    texts = []
    if far := [series.sensor.tag for series in sensors if series.is_far_off and not series.faults]:
        texts.append(
            f"No fault of their own was found in {listed(far)}, but they are far from the model as drawn. "
            "Check the model's supplies, valves, demands and roughness."
        )
    elif not check.findings:
        texts.append("No fault was found in the readings.")
    if pairs := [
        " and ".join(site.tags[sensor] for sensor in pair.sensors) for pair in check.unsettled if pair.log_odds <= 0
    ]:
        texts.append(f"The readings are too alike to rule out a swap between {listed(pairs)}.")
    return texts
