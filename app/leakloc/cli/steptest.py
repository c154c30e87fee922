"""`leakloc steptest`."""

from __future__ import annotations

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.cli.common import (
    Commands,
    add_files,
    add_json_option,
    add_reading_options,
    finite_number,
    print_json,
    print_warnings,
)
from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.api.model import Model
    from leakloc.results.leak import SearchArea
    from leakloc.street.step_test import StepTest


def register(commands: Commands) -> None:
    parser = commands.add_parser("steptest", help="plan which valves to shut at night, to narrow a search area")
    parser.add_argument("model", metavar="DIR", help="a folder that `train` wrote")
    after = "what `locate`, `monitor` or `survey` printed with --json"
    parser.add_argument("--after", required=True, metavar="RESULT.json", help=after)
    parser.add_argument("--steps", type=int, default=6, metavar="N", help="how many at most (default: 6)")
    parser.add_argument("--valves", metavar="FILE", help="valve,pipe,node: the valves that the model does not draw")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write the plan, to print")
    falls = "afterwards: the fall of the inflow at each step, in L/s, as 0.1,,2.3"
    parser.add_argument("--falls", type=_falls, metavar="LIST", help=falls)
    add_files(parser, "--readings", "afterwards, in place of --falls: the meters' log")
    times = "with --readings: when each step was shut, and when all was reopened, as '2025-03-22 01:00,01:20,01:40'"
    parser.add_argument("--times", metavar="LIST", help=times)
    add_reading_options(parser)
    add_json_option(parser)
    parser.set_defaults(run=run)


def _falls(text: str) -> list[float | None]:
    return [finite_number(part) if part.strip() else None for part in text.split(",")]


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.model import load
    from leakloc.api.steptest import step_test
    from leakloc.files import refuse_overwriting, write_whole
    from leakloc.street.crew import after_reports
    from leakloc.street.geography import geography_of
    from leakloc.street.layers import Layers
    from leakloc.street.search import area_of, as_result, searches_in
    from leakloc.street.step_sheet import step_sheet
    from leakloc.street.tiles import configured_tiles
    from leakloc.street.valves import read_valves

    if bool(arguments.readings) != bool(arguments.times) or (arguments.readings and arguments.falls):
        raise InputError("Give either --falls, or --readings together with --times.")
    refuse_overwriting(arguments.html, arguments.model, arguments.after, arguments.valves, arguments.readings)
    model, tiles = load(arguments.model), configured_tiles()
    valves, warnings = read_valves(arguments.valves, model.network) if arguments.valves else ([], [])
    search = max(searches := searches_in(arguments.after, model.network), key=lambda each: each.flow_lps or 0.0)
    warnings += [f"Of the {len(searches):,} leaks in {arguments.after}, this is for the largest."] * (len(searches) > 1)
    test = step_test(model, search, arguments.steps, Layers(valves=valves))
    falls = _logged(model, arguments) if arguments.readings else arguments.falls
    test = test.with_falls(falls or [])
    after = after_reports(search, [], model.network, [(step.pipes, step.factor) for step in test.steps])
    warnings += test.warnings + test.cautions()
    if arguments.html:
        write_whole(arguments.html, step_sheet(test, search, geography_of(model.network, model.crs), model.name, tiles))
    if arguments.json:
        results = {"results": [as_result(after, model.network)]} if falls else {}
        print_json(test.to_dict() | results | {"warnings": warnings})
    else:
        print(_text(test, area_of(after, model.network) if falls else None))
    print_warnings(warnings)


def _logged(model: Model, arguments: argparse.Namespace) -> list[float | None]:
    from leakloc.api.steptest import falls_in
    from leakloc.monitoring.clock import days_of
    from leakloc.monitoring.monitor import require_times
    from leakloc.readings import read_readings
    from leakloc.readings.lists import read_times

    how = {"timezone": model.timezone, "dayfirst": arguments.dayfirst}
    log = read_readings(arguments.readings, model.sensors, columns=arguments.columns, align=False, **how)
    require_times(log)
    times = read_times(arguments.times.split(","), "--times", **how)
    # A time without an offset is on the log's own wall clock.
    offset_s = 0 if times.utc_offsets_s is not None or log.utc_offsets_s is None else int(log.utc_offsets_s[0])
    return falls_in(model, log, (days_of(times) - offset_s / 86400).tolist())


def _text(test: StepTest, after: SearchArea | None) -> str:
    from leakloc.reporting.formats import percent

    lines = []
    for number, step in enumerate(test.steps, 1):
        users = f" Warn the large user at {', '.join(step.large_users)}." * bool(step.large_users)
        measured = "" if step.measured_lps is None else f" It fell by {step.measured_lps:.2f}."
        details = (
            f"This cuts off {step.length_m:,.0f} m of main with {100 * step.demand_share:.0f} % of the demand, where "
            f"the leak is with {percent(step.probability)}.{users} The inflow should fall by {step.fall_lps:.2f} L/s, "
            f"or by {step.fall_with_leak_lps:.2f} with the leak.{measured}"
        )
        lines += [f"Step {number}: shut {', '.join(step.close)}", textwrap.indent(textwrap.fill(details, 98), "  ")]
    if after:
        return "\n".join([*lines, "", f"After these falls: {after.where_to_search()}"])
    outlook = f"Of {test.area_m:,.0f} m to search, expect {test.expected_area_m:,.0f} m to be left."
    return "\n".join([*lines, "", outlook]) if lines else "There is no step test to make."
