"""`leakloc run`."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING

from leakloc.cli.common import Commands, add_json_option, print_json, print_warnings, progress_bar
from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.results.district import District, Districts, LeakRecord


def register(commands: Commands) -> None:
    parser = commands.add_parser("run", help="from folders of loggers' files to a ranked list of leaks")
    parser.add_argument("folder", metavar="FOLDER", help="a district's folder, or one that holds a folder for each")
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.district.run import run as run_folder

    with progress_bar() as progress:
        districts = run_folder(arguments.folder, progress=progress)
    problems = [f"{district.name}: {district.problem}" for district in districts if district.problem]
    if len(problems) == len(districts):
        raise InputError("\n".join(problems))
    if arguments.json:
        print_json(districts.to_dict())
    else:
        print(districts_text(districts, arguments.folder))
    print_warnings(problems)


def districts_text(districts: Districts, folder: str) -> str:
    width = max(len("District"), *(len(district.name) for district in districts))
    lines = [f"{'District':<{width}}  night flow L/s  excess m3/day  sensors  notes"]
    for district in districts:
        lines += [_district_line(district, width), *(_leak_line(leak) for leak in district.leaks if leak.is_open)]
    assert districts.report is not None
    report = os.path.join(folder, *districts.report.parts[-2:])
    return "\n".join([*lines, "", f"The notes, the work orders and the GIS files are in {report}"])


def _district_line(district: District, width: int) -> str:
    night, excess = (
        "-" if value is None else f"{value:,.{digits}f}"
        for value, digits in ((district.night_flow_lps, 2), (district.excess_m3_day, 0))
    )
    sensors = f"{district.sensors_reporting}/{district.sensors}"
    line = f"{district.name:<{width}}  {night:>14}  {excess:>13}  {sensors:>7}  {len(district.warnings):>5}"
    return line + "  not updated" * bool(district.problem)


def _leak_line(leak: LeakRecord) -> str:
    flow = "" if leak.flow_lps is None else f", {leak.flow_lps:.2g} L/s"
    since = "from the survey" if leak.source == "survey" else f"since {(leak.started_at or leak.raised_at)[:10]}"
    area = f", near pipe {leak.pipe}, {leak.search_area.length_m:,.0f} m to search" if leak.search_area else ""
    return f"  leak {leak.id} ({leak.status}){flow}, {since}{area}"
