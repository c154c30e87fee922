"""Inspect a network and, if there are any, check its readings as training would."""

from __future__ import annotations

import os
import textwrap
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.api.train import check_sensor_count
from leakloc.checking import DataFault, check_readings, plots
from leakloc.checking.finding import moment
from leakloc.checking.learning import calibrate_checked
from leakloc.checking.sensor_fits import SensorSeries, closing_remarks, sensor_series
from leakloc.errors import ReadingsError
from leakloc.files import picture_format, write_whole
from leakloc.hydraulics.epanet.loading import NetworkSource, load_network
from leakloc.hydraulics.inspection import Inspection, bullets, inspect_network
from leakloc.inference.model.site import Site
from leakloc.inference.threads import one_thread
from leakloc.inputs import Columns, ReadingsSource, SensorsSource
from leakloc.readings import read_readings, read_sensors_with_warnings
from leakloc.readings.wording import counted


@dataclass(frozen=True)
class ReadingsInspection(Inspection):
    """Its `warnings` hold the network's, those from reading the files, and last the text of each finding."""

    source: str
    rows: int
    period: str
    findings: tuple[DataFault, ...]
    sensors: tuple[SensorSeries, ...]
    conclusions: tuple[str, ...] = ()  # what the findings, or the lack of any, do not cover

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "readings": {"source": self.source, "rows": self.rows},
            "findings": [finding.to_dict() for finding in self.findings],
            "conclusions": list(self.conclusions),
            "sensors": [series.to_dict() for series in self.sensors],
        }

    def to_text(self) -> str:
        width = max(len("sensor"), *(len(series.sensor.tag) for series in self.sensors))
        lines = [*self.summary_lines(), "", f"{self.source}: {self._extent}"]
        lines.append(f"  {'sensor':<{width}}  readings  measured  modelled      RMSE")
        for series in self.sensors:
            about = series.to_dict()
            figures = (about[name] for name in ("measured_mean", "modelled_mean", "rmse"))
            cells = "".join(" " * 10 if value is None else f"{value:10.2f}" for value in figures)
            lines.append(f"  {about['tag']:<{width}}  {series.rows:8,}{cells} {series.unit:<3}  {series.status}")
        lines += bullets("Notes", self.notes) + bullets("Warnings", self._remarks)
        lines += bullets("Findings", [finding.text for finding in self.findings])
        return "\n".join(lines + [f"\n{textwrap.fill(text, 100)}" for text in self.conclusions])

    def to_html(self) -> str:
        """A page with the findings and a plot for each sensor."""
        about = f"{self.name} · {self._extent}"
        return plots.page(
            f"Check of {Path(self.source).name}", about, self._remarks, self.sensors, self.findings, self.conclusions
        )

    def save_plot(self, path: str | os.PathLike[str]) -> None:
        """Draw a plot for each sensor into one PNG, SVG or PDF file."""
        form = picture_format(path)
        write_whole(Path(path), plots.picture(plots.worth_plotting(self.sensors), self.findings, form))

    @property
    def _extent(self) -> str:
        return counted(self.rows, "row") + (f", {self.period}" if self.period else "")

    @property
    def _remarks(self) -> tuple[str, ...]:
        return self.warnings[: len(self.warnings) - len(self.findings)]


def inspect(
    network: NetworkSource,
    *,
    sensors: SensorsSource | None = None,
    readings: ReadingsSource | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    columns: Columns | None = None,
) -> Inspection:
    """Describe an `.inp` file or a WNTR model. A network that opens but cannot be solved gets warnings, no error.

    With `readings`, check them as `train` checks a reference; the other arguments are as there. The result then also
    has `findings`, `sensors`, `to_html()` and `save_plot(path)`.
    """
    opened = load_network(network)
    if readings is not None:
        return inspect_readings(opened, sensors, readings, timezone=timezone, dayfirst=dayfirst, columns=columns)
    _, of_sensors = read_sensors_with_warnings(sensors, opened)
    plain = inspect_network(opened)
    return replace(plain, warnings=(*plain.warnings, *of_sensors))


def inspect_readings(
    network: NetworkSource, sensors: SensorsSource | None, readings: ReadingsSource, **options: Any
) -> ReadingsInspection:
    """`options` are those of `read_readings`."""
    opened = load_network(network)
    gauges, of_sensors = read_sensors_with_warnings(sensors, opened)
    check_sensor_count(opened, gauges)
    table = read_readings(readings, gauges, **options).in_time_order()
    if not np.isfinite(table.values).any():
        raise ReadingsError(f"{table.source}: holds no readings.")
    plain = inspect_network(opened)
    with one_thread():
        start = Site(opened, gauges).as_drawn
        check = check_readings(start, table)
        warnings = list(table.warnings)
        if np.isfinite(check.readings.values).any():
            _, check, warnings = calibrate_checked(start, check)
        series = sensor_series(start, table, check)
    about: dict[str, Any] = {field.name: getattr(plain, field.name) for field in fields(plain)}
    about["warnings"] = (*plain.warnings, *of_sensors, *warnings, *check.warnings)
    return ReadingsInspection(
        **about,
        source=table.source,
        rows=len(table.values),
        period="" if table.times is None else f"{moment(table, 0)} to {moment(table, len(table.values) - 1)}",
        findings=tuple(check.findings),
        sensors=tuple(series),
        conclusions=tuple(closing_remarks(start.site, series, check)),
    )
