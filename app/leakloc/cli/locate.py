"""`leakloc locate`."""

from __future__ import annotations

import argparse
import textwrap
from typing import TYPE_CHECKING

from leakloc.cli.common import Commands, add_date_options, add_json_option, print_json, print_warnings

if TYPE_CHECKING:
    from leakloc.locating.result import Result


def register(commands: Commands) -> None:
    parser = commands.add_parser("locate", help="find the leak in a file of readings")
    parser.add_argument("model", metavar="DIR", help="a folder that `train` wrote")
    parser.add_argument("readings", metavar="READINGS", help="a CSV, Excel or JSON file; each row is a case")
    parser.add_argument("--reference", metavar="FILE", help="leak-free readings, in place of those from training")
    parser.add_argument("--window", action="store_true", help="all rows are one event, and give one answer")
    parser.add_argument("--top", type=int, default=5, metavar="N", help="how many pipes to list (default: 5)")
    parser.add_argument("--no-verify", dest="verify", action="store_false", help="do not re-simulate in EPANET")
    add_date_options(parser)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.model import load

    options = {name: getattr(arguments, name) for name in ("reference", "window", "top", "verify", "dayfirst")}
    results = load(arguments.model).locate(arguments.readings, **options)
    shared = [text for text in results[0].warnings if all(text in result.warnings for result in results)]
    if arguments.json:
        print_json({"results": [result.to_dict() for result in results]})
        print_warnings(shared)
    elif len(results) == 1:
        print(result_text(results[0]))
    else:
        print("\n\n".join(f"Row {row}\n{result_text(result, shared)}" for row, result in enumerate(results, 1)))
        print_warnings(shared)


def result_text(result: Result, said_elsewhere: list[str] | None = None) -> str:
    lines = [f"At {result.time.replace('T', ' ')}"] if result.time else []
    lines.append(textwrap.fill(result.summary(), 100))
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
