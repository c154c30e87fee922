"""Charts of a mean day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from leakloc.reporting.axes import Axis, axis_around
from leakloc.reporting.charts import DASHED, Chart, Pen
from leakloc.reporting.svg import INK, MUTED

Day = Sequence[float | None]  # one value for each hour

PENS = {"before": Pen("#8b98a5", 1.4, DASHED), "measured": Pen(INK, 2.6), "after": Pen("#f08c00", 1.3)}
LEAKAGE, USE = "#e8837c", "#a9cdee"
_HOURS = Axis(0, 24, {hour: f"{hour} h" for hour in range(0, 25, 6)})
_LEAST_SPAN = 0.01  # m or L/s


def sensor_chart(tag: str, days: Mapping[str, Day]) -> Markup:
    chart = Chart(_HOURS, axis_around(np.array(list(days.values()), float), _LEAST_SPAN), (250, 130))
    for name, pen in PENS.items():
        _draw(chart, days[name], pen)
    return chart.svg(f"The mean day of {tag}")


def night_flow_chart(inflow_lps: Day, leakage_lps: float, use_lps: float, night_hour: float) -> Markup:
    """The inflow, over bands for night leakage and for night use."""
    night_lps = leakage_lps + use_lps
    chart = Chart(_HOURS, axis_around(np.array([0, night_lps, *inflow_lps], float), _LEAST_SPAN), (420, 230))
    chart.band(0, leakage_lps, LEAKAGE)
    chart.band(leakage_lps, night_lps, USE)
    _draw(chart, inflow_lps, PENS["measured"])
    chart.dots([night_hour], [night_lps], MUTED, radius=4)
    return chart.svg("The mean day's inflow, with night leakage and night use")


def _draw(chart: Chart, day: Day, pen: Pen) -> None:
    """The line joins the hours that have a value, as a slow logger skips some every day."""
    known = {hour + 0.5: value for hour, value in enumerate(day) if value is not None}
    chart.line(list(known), list(known.values()), pen)
