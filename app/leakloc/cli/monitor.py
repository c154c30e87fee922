"""`leakloc monitor`."""

from __future__ import annotations

import argparse
import textwrap
from typing import TYPE_CHECKING

from leakloc.cli.common import (
    Commands,
    add_files,
    add_json_option,
    add_reading_options,
    finite_number,
    print_json,
    print_warnings,
    progress_bar,
)
from leakloc.cli.street_files import add_street_options, check_street_files, write_street_files

if TYPE_CHECKING:
    from leakloc.api.model import Model
    from leakloc.results.alarm import Alarms
    from leakloc.street.search import Search


def register(commands: Commands) -> None:
    parser = commands.add_parser("monitor", help="watch a time series, and raise one alarm for each leak")
    parser.add_argument("model", metavar="DIR", help="a folder that `train` wrote")
    add_files(parser, "readings", "readings with a time in each row")
    add_files(parser, "--reference", "earlier readings, in place of those from training")
    parser.add_argument("--survey", metavar="FILE", help="what `survey --json` printed: its leaks are followed too")
    add_street_options(parser)
    add_reach_option(parser)
    add_reading_options(parser)
    add_json_option(parser)
    parser.set_defaults(run=run)


def add_reach_option(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    meaning = "how far along the pipes a crew searches from an alarm's pipe (default: 300)"
    parser.add_argument("--reach-m", type=_distance, default=default or 300.0, metavar="METRES", help=meaning)


def _distance(text: str) -> float:
    if (metres := finite_number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a distance above 0, such as 300")
    return metres


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.model import load

    model, writes = load(arguments.model), arguments.gis or arguments.html
    if writes:
        check_street_files(arguments, arguments.survey)
    with progress_bar() as progress:
        alarms = model.monitor(
            arguments.readings,
            reference=arguments.reference,
            dayfirst=arguments.dayfirst,
            columns=arguments.columns,
            survey=arguments.survey,
            reach_m=arguments.reach_m,
            progress=progress,
        )
    if arguments.json:
        print_json(alarms.to_dict())
    else:
        print(alarms_text(alarms))
    print_warnings(alarms.warnings)
    if writes:
        write_street_files(arguments, model, _searches(model, alarms))


def _searches(model: Model, alarms: Alarms) -> list[Search]:
    """The running leaks first. Each carries the monitor's warnings and open faults."""
    from leakloc.street.search import search_for

    in_order = sorted(alarms, key=lambda alarm: alarm.closed_at is not None)
    cautions = {"warnings": alarms.warnings + [fault.summary for fault in alarms.faults if not fault.closed_at]}
    return [search_for(a.to_dict() | cautions, model.network, f"Alarm {a.id}") for a in in_order]


def alarms_text(alarms: Alarms) -> str:
    def entry(heading: str, times: dict[str, str | None], summary: str) -> str:
        when = ", ".join(f"{what} {time.replace('T', ' ')}" for what, time in times.items() if time)
        return f"{heading}: {when}\n{textwrap.indent(textwrap.fill(summary, 98), '  ')}"

    leaks = [
        entry(f"Alarm {a.id}", {"raised": a.raised_at, "started": a.started_at, "closed": a.closed_at}, a.summary())
        for a in alarms
    ]
    faults = [entry(f"Fault {f.id}", {"raised": f.raised_at, "closed": f.closed_at}, f.summary) for f in alarms.faults]
    basis = [textwrap.fill(alarms.rests_on.summary(), 100)] if alarms.rests_on else []
    return "\n\n".join((leaks or ["No leak alarms."]) + faults + basis)
