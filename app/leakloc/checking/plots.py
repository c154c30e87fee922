"""A plot for each sensor, of its readings against the model's."""

from __future__ import annotations

import base64
import importlib
import io
import warnings
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from leakloc.checking.finding import Finding
from leakloc.checking.sensor_fits import SensorSeries

MOST_PLOTS = 60  # each takes about a tenth of a second, and nobody reads more
COLUMNS, SIZE_IN = 3, (5.0, 2.3)
MEASURED, MODELLED, FAULTY = "#0b63b5", "#e08a1e", "#b3261e"
LEAST_SPAN = 0.5  # m or L/s, so that noise does not fill a plot


def worth_plotting(sensors: Sequence[SensorSeries]) -> list[SensorSeries]:
    """Those with readings, the faulty ones first."""
    return sorted((series for series in sensors if series.rows), key=lambda series: not series.faults)[:MOST_PLOTS]


def picture(sensors: Sequence[SensorSeries], findings: Sequence[Finding], form: str, titled: bool = True) -> bytes:
    """The plots side by side, as "png", "svg" or "pdf"."""
    from matplotlib.figure import Figure

    columns = min(COLUMNS, len(sensors))
    rows = -(-len(sensors) // columns)
    top, bottom = (0.33 if titled else 0.08) / SIZE_IN[1], 0.42 / SIZE_IN[1]
    figure = Figure(figsize=(SIZE_IN[0] * columns, SIZE_IN[1] * rows))
    for index, series in enumerate(sensors):
        row, column = divmod(index, columns)
        place = (column + 0.12) / columns, (rows - row - 1 + bottom) / rows, 0.85 / columns, (1 - top - bottom) / rows
        axes = figure.add_axes(place)
        _draw(axes, series, findings)
        if titled:
            title, colour = f"{series.sensor.tag}: {series.status}", FAULTY if series.faults else "black"
            axes.set_title(title, fontsize=10, loc="left", color=colour, parse_math=False)
    if titled:
        figure.axes[0].legend(fontsize=8, ncols=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a tag in a script that the font lacks
        figure.savefig(content := io.BytesIO(), format=form, dpi=130)
    return content.getvalue()


def _draw(axes: Any, series: SensorSeries, findings: Sequence[Finding]) -> None:
    dates: Any = importlib.import_module("matplotlib.dates")  # it has no type annotations

    # Lines need neighbours, which a slow logger among fast ones lacks.
    sparse = len(series.measured) < 30 or np.isfinite(series.measured).mean() < 0.6
    axes.plot(
        series.moments,
        series.modelled,
        color=MODELLED,
        lw=1,
        marker="." * (len(series.measured) < 30),
        label="modelled",
    )
    axes.plot(series.moments, series.measured, color=MEASURED, lw=0.9, marker="." * int(sparse), ms=3, label="measured")
    if series.moments.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        axes.xaxis.get_offset_text().set_fontsize(8)
        for finding in findings:
            if finding.time and finding.kind in ("burst", "repair"):
                axes.axvline(np.datetime64(finding.time[:19]), color=FAULTY, lw=1, ls="--")
    else:
        axes.set_xlabel("row", fontsize=8, labelpad=1)
    low, high = axes.get_ylim()
    margin = max(LEAST_SPAN - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    axes.set_ylabel(series.unit, fontsize=8)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def page(
    title: str, about: str, remarks: Sequence[str], sensors: Sequence[SensorSeries], findings: Sequence[Finding]
) -> str:
    """One HTML file that needs no other."""
    import jinja2

    plots = [
        (series, base64.b64encode(picture([series], findings, "png", titled=False)).decode())
        for series in worth_plotting(sensors)
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    colours = {"measured": MEASURED, "modelled": MODELLED, "faulty": FAULTY}
    return template.render(
        title=title, about=about, remarks=remarks, sensors=sensors, findings=findings, plots=plots, **colours
    )
