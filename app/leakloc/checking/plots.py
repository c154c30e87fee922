"""A plot for each sensor, of its readings against the model's: on a page, or in a picture file."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from leakloc.arrays import Floats
from leakloc.checking.finding import DataFault
from leakloc.checking.sensor_fits import SensorSeries
from leakloc.reporting.axes import Axis, axis_around, axis_to, time_axis
from leakloc.reporting.charts import DASHED, Chart, Pen
from leakloc.reporting.pages import render
from leakloc.reporting.svg import BLUE, RED, data_url

MOST_PLOTS = 60  # in a picture each takes about a tenth of a second, and nobody reads more
COLUMNS, SIZE_IN = 3, (5.0, 2.3)
MEASURED, MODELLED, FAULTY = BLUE, "#e08a1e", RED
LEAST_SPAN = 0.5  # m or L/s, so that noise does not fill a plot
FEW_ROWS = 30  # below this, each is marked


def worth_plotting(sensors: Sequence[SensorSeries]) -> list[SensorSeries]:
    """Those with readings, the faulty ones first."""
    return sorted((series for series in sensors if series.rows), key=lambda series: not series.faults)[:MOST_PLOTS]


def picture(sensors: Sequence[SensorSeries], findings: Sequence[DataFault], form: str) -> bytes:
    """The plots side by side, as "png", "svg" or "pdf"."""
    from matplotlib.figure import Figure

    columns = min(COLUMNS, len(sensors))
    rows = -(-len(sensors) // columns)
    top, bottom = 0.33 / SIZE_IN[1], 0.48 / SIZE_IN[1]
    figure = Figure(figsize=(SIZE_IN[0] * columns, SIZE_IN[1] * rows))
    for index, series in enumerate(sensors):
        row, column = divmod(index, columns)
        place = (column + 0.12) / columns, (rows - row - 1 + bottom) / rows, 0.85 / columns, (1 - top - bottom) / rows
        axes = figure.add_axes(place)
        _draw(axes, series, findings)
        title, colour = f"{series.sensor.tag}: {series.status}", FAULTY if series.faults else "black"
        axes.set_title(title, fontsize=10, loc="left", color=colour, parse_math=False)
    figure.axes[0].legend(fontsize=8, ncols=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a tag in a script that the font lacks
        figure.savefig(content := io.BytesIO(), format=form, dpi=130)
    return content.getvalue()


def _draw(axes: Any, series: SensorSeries, findings: Sequence[DataFault]) -> None:
    x, across, up = _axes(series)
    few = len(series.measured) < FEW_ROWS
    # Lines need neighbours, which a slow logger among fast ones lacks.
    sparse = few or np.isfinite(series.measured).mean() < 0.6
    axes.plot(x, series.modelled, color=MODELLED, lw=1, marker="." * few, label="modelled", clip_on=False)
    axes.plot(
        x, series.measured, color=MEASURED, lw=0.9, marker="." * int(sparse), ms=3, label="measured", clip_on=False
    )
    for time in _step_times(findings):
        axes.axvline(time, color=FAULTY, lw=1, ls="--")
    for side, axis in ((axes.xaxis, across), (axes.yaxis, up)):
        side.set_ticks(list(axis.ticks), list(axis.ticks.values()))
        side.set_label_text(axis.title, fontsize=8)
    axes.axis((across.low, across.high, up.low, up.high))
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def page(
    title: str,
    about: str,
    remarks: Sequence[str],
    sensors: Sequence[SensorSeries],
    findings: Sequence[DataFault],
    conclusions: Sequence[str],
) -> str:
    """One HTML file that needs no other."""
    plots = [(series, data_url(_chart(series, findings))) for series in worth_plotting(sensors)]
    texts = {"title": title, "about": about, "remarks": remarks, "findings": findings, "conclusions": conclusions}
    colours = {"measured": MEASURED, "modelled": MODELLED, "faulty": FAULTY}
    return render("checking/page.html", sensors=sensors, plots=plots, **texts, **colours)


def _chart(series: SensorSeries, findings: Sequence[DataFault]) -> Markup:
    x, across, up = _axes(series)
    chart = Chart(across, up, (420, 200))
    for values, colour in ((series.modelled, MODELLED), (series.measured, MEASURED)):
        chart.line(x, values, Pen(colour))
        if len(x) < FEW_ROWS:
            chart.dots(x, values, colour, radius=2)
    for time in _step_times(findings):
        chart.upright(time, Pen(FAULTY, dashes=DASHED))
    return chart.svg(series.sensor.tag)


def _axes(series: SensorSeries) -> tuple[Floats, Axis, Axis]:
    """The moments as seconds or row numbers, their axis, and that of the values."""
    has_times = series.moments.dtype.kind == "M"
    x = (series.moments.astype("datetime64[s]") if has_times else series.moments).astype(float)
    across = time_axis(x[0], x[-1]) if has_times else axis_to(max(x[-1], 5), "row")  # 5 keeps the ticks whole
    return x, across, axis_around([series.measured, series.modelled], LEAST_SPAN, series.unit)


def _step_times(findings: Sequence[DataFault]) -> Floats:
    times = [finding.time[:19] for finding in findings if finding.time and finding.kind in ("burst", "repair")]
    return np.array(times, "datetime64[s]").astype(float)
