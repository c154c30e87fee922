"""A survey, and the changes to its model, as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from leakloc.hydraulics.inp.correcting import Change
from leakloc.reporting.formats import percent

WIDTH = 100
FIRST_PIPES = 12
NIGHT_USE = {"given": "as given", "pattern": "by the model's pattern", "typical": "as is typical of households"}


def survey_text(survey: Mapping[str, Any]) -> str:
    """From `Survey.to_dict`."""
    parts = [textwrap.fill(survey["summary"], WIDTH)]
    if survey["leaks"]:
        rows = [("leak", "probability", "flow L/s", "likeliest pipe", "search area")]
        for number, leak in enumerate(survey["leaks"], 1):
            flow = "{:.3g} ({:.3g} to {:.3g})".format(leak["flow_lps"], *leak["flow_interval_lps"])
            rows.append((str(number), percent(leak["probability"]), flow, leak["pipe"], area_text(leak["search_area"])))
        parts.append(textwrap.indent(_table(rows), "  "))
    order = survey["search_order"]
    lines = [f"Walk the pipes in this order: {', '.join(order[:FIRST_PIPES])}{', ...' * (len(order) > FIRST_PIPES)}"]
    lines += [
        f"Valve {valve['state']} ({percent(valve['probability'])}): check pipes {', '.join(valve['pipes'][:5])}."
        for valve in survey["closed_valves"]
    ]
    lines += map(_night_flow_text, survey["night_flow"])
    if survey["ili"] is not None:
        lines.append(f"Infrastructure leakage index (ILI), from the total above: {survey['ili']:.1f}.")
    if misfit := logger_rmse(survey):
        lines.append("The loggers' RMSE is {:.2f} m before calibration, and {:.2f} m after.".format(*misfit))
    lines += [f"Note: {warning}" for warning in survey["warnings"]]
    return "\n\n".join([*parts, "\n".join(textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in lines)])


def area_text(area: Mapping[str, Any]) -> str:
    return f"{len(area['pipes']):,} pipe{'s' * (len(area['pipes']) > 1)}, {area['length_m']:,.0f} m"


def logger_rmse(survey: Mapping[str, Any]) -> list[float]:
    """Before and after, over the loggers that were used; empty without any."""
    loggers = [sensor for sensor in survey["sensors"] if sensor["used"] and sensor["offset_m"] is not None]
    names = ("rmse_before_m", "rmse_after_m") if loggers else ()
    return [(sum(logger[name] ** 2 for logger in loggers) / len(loggers)) ** 0.5 for name in names]


def _night_flow_text(zone: Mapping[str, Any]) -> str:
    return (
        f"Night flow through {', '.join(zone['meters'])}: {zone['minimum_night_flow_lps']:.3g} L/s, less "
        f"{zone['night_use_lps']:.3g} L/s of use {NIGHT_USE[zone['night_use_basis']]}, leaves "
        f"{zone['night_leakage_lps']:.3g} L/s. Over {zone['night_day_factor_h']:.1f} hours (the night-day factor), "
        f"that is {zone['leakage_m3_day']:,.0f} cubic metres a day"
        + ("." if zone["ili"] is None else f", and an ILI of {zone['ili']:.1f}.")
    )


def changes_text(network: str, changes: Sequence[Change]) -> str:
    rows = [("element", "quantity", "before", "after"), *changes]
    return f"What calibration changed in {network}. Values are in the file's own units.\n\n{_table(rows)}\n"


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
