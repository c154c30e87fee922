"""`leakloc monitor`."""

from __future__ import annotations

import argparse
import textwrap
from typing import TYPE_CHECKING

from leakloc.cli.common import Commands, add_date_options, add_json_option, print_json, print_warnings, progress_bar

if TYPE_CHECKING:
    from leakloc.monitoring.alarm import Alarms


def register(commands: Commands) -> None:
    parser = commands.add_parser("monitor", help="watch a time series, and raise one alarm for each leak")
    parser.add_argument("model", metavar="DIR", help="a folder that `train` wrote")
    parser.add_argument("readings", metavar="READINGS", help="a CSV, Excel or JSON file with a time in each row")
    parser.add_argument("--reference", metavar="FILE", help="earlier readings, in place of those from training")
    add_date_options(parser)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.model import load
    from leakloc.monitoring.monitor import monitor_series

    model = load(arguments.model)
    with progress_bar() as progress:
        alarms = monitor_series(model, arguments.readings, arguments.reference, arguments.dayfirst, progress)
    if arguments.json:
        print_json(alarms.to_dict())
    else:
        print(alarms_text(alarms))
    print_warnings(alarms.warnings)


def alarms_text(alarms: Alarms) -> str:
    def entry(heading: str, times: dict[str, str | None], summary: str) -> str:
        when = ", ".join(f"{what} {time.replace('T', ' ')}" for what, time in times.items() if time)
        return f"{heading}: {when}\n{textwrap.indent(textwrap.fill(summary, 98), '  ')}"

    leaks = [
        entry(f"Alarm {a.id}", {"raised": a.raised_at, "started": a.started_at, "closed": a.closed_at}, a.summary())
        for a in alarms
    ]
    faults = [entry(f"Fault {f.id}", {"raised": f.raised_at, "closed": f.closed_at}, f.summary) for f in alarms.faults]
    return "\n\n".join((leaks or ["No leak alarms."]) + faults)
