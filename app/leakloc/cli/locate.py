"""`leakloc locate`."""

from __future__ import annotations

import argparse
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from leakloc.cli.common import Commands, add_files, add_json_option, add_reading_options, print_json, print_warnings
from leakloc.cli.street_files import add_street_options, check_street_files, write_street_files

if TYPE_CHECKING:
    from leakloc.api.model import Model
    from leakloc.results.result import Result


def register(commands: Commands) -> None:
    parser = commands.add_parser("locate", help="find the leak in a file of readings")
    parser.add_argument("model", metavar="DIR", help="a folder that `train` wrote")
    add_files(parser, "readings", "CSV, Excel or JSON, in which each row is a case")
    add_files(parser, "--reference", "leak-free readings, in place of those from training")
    parser.add_argument("--window", action="store_true", help="all rows are one event, and give one answer")
    parser.add_argument("--top", type=int, default=5, metavar="N", help="how many pipes to list (default: 5)")
    parser.add_argument("--no-verify", dest="verify", action="store_false", help="do not re-simulate in EPANET")
    add_street_options(parser)
    add_reading_options(parser)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.model import load

    options = {
        name: getattr(arguments, name) for name in ("reference", "window", "top", "verify", "dayfirst", "columns")
    }
    model = load(arguments.model)
    if arguments.gis or arguments.html:
        results = _locate_and_write(model, arguments, options)
    else:
        results = model.locate(arguments.readings, **options)
    shared = [text for text in results[0].warnings if all(text in result.warnings for result in results)]
    if arguments.json:
        print_json({"results": [result.to_dict() for result in results]})
        print_warnings(shared)
    elif len(results) == 1:
        print(result_text(results[0]))
    else:
        print("\n\n".join(f"Row {row}\n{result_text(result, shared)}" for row, result in enumerate(results, 1)))
        print_warnings(shared)


def _locate_and_write(model: Model, arguments: argparse.Namespace, options: dict[str, Any]) -> list[Result]:
    """The files hold each row that shows a leak or, if none does, the row that comes nearest."""
    from leakloc.readings import read_readings, read_reference
    from leakloc.street.search import candidates_to_keep, search_for

    check_street_files(arguments)
    # Read here as `locate` would, since the number of rows decides how many pipes' probabilities can be kept.
    how = {"dayfirst": arguments.dayfirst, "columns": arguments.columns}
    options["reference"], timezone = read_reference(arguments.reference, model.sensors, timezone=model.timezone, **how)
    readings = read_readings(arguments.readings, model.sensors, timezone=timezone, **how)
    options["top"] = candidates_to_keep(arguments.top, model.network, 1 if arguments.window else len(readings.values))
    results = model.locate(readings, **options)

    rows = [row for row, result in enumerate(results) if result.verdict == "leak"]
    rows = rows or [max(range(len(results)), key=lambda row: results[row].leak_probability)]
    labels = [f"Row {row + 1}" if len(results) > 1 else Path(readings.source).name for row in rows]
    searches = [search_for(results[r].to_dict(), model.network, label) for r, label in zip(rows, labels, strict=True)]
    write_street_files(arguments, model, searches)
    return [replace(result, candidates=result.candidates[: arguments.top]) for result in results]


def result_text(result: Result, said_elsewhere: list[str] | None = None) -> str:
    lines = [f"At {result.time.replace('T', ' ')}"] if result.time else []
    lines.append(textwrap.fill(result.summary(), 100))
    if result.longitude is not None:
        lines.append(f"Latitude and longitude: {result.latitude:.6f}, {result.longitude:.6f}")
    if result.verdict == "leak":
        width = max(4, *(len(candidate.pipe) for candidate in result.candidates))
        lines.append(f"\n  {'pipe':<{width}}  probability  position m  flow L/s")
        lines += [
            f"  {pipe:<{width}}  {100 * probability:9.1f} %  {position:10.1f}  {flow:8.3g}"
            for pipe, probability, position, flow in result.candidates
        ]
        fit_m, position_m, flow_lps = result.rmse
        fit = "" if fit_m is None else f"Re-simulated in EPANET, it fits the readings to {fit_m:.2g} m RMSE. "
        held_out = f"On held-out leaks in this pipe, its ELM errs by {position_m:.2g} m and {flow_lps:.2g} L/s."
        lines.append("\n" + textwrap.fill(fit + held_out, 100))
    lines += [textwrap.fill(f"Note: {text}", 100) for text in result.warnings if text not in (said_elsewhere or ())]
    return "\n".join(lines)
