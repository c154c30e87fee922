"""`leakloc inspect`: describe a network, check its readings, and warn of what would spoil a result."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.cli.common import Commands, add_files, add_json_option, add_reading_options, print_json, print_warnings
from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.hydraulics.inspection import Inspection


def register(commands: Commands) -> None:
    summary = "check a network and its readings, and warn of what would spoil a result"
    parser = commands.add_parser("inspect", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("network", metavar="NETWORK.inp", help="an EPANET input file")
    parser.add_argument("--sensors", metavar="FILE", help="the sensors (default: pressure at every junction)")
    add_files(parser, "--readings", "readings to check against the network")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write the check as a page, with a plot per sensor")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="write those plots as .png, .svg or .pdf")
    add_reading_options(parser, timezone=True)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.inspect import inspect

    if arguments.readings is not None:
        inspection = _check_and_write(arguments)
    elif arguments.html or arguments.plot:
        raise InputError("--html and --plot show readings against the model. Give some with --readings.")
    else:
        inspection = inspect(arguments.network, sensors=arguments.sensors)
    if arguments.json:
        print_warnings(inspection.warnings)
        print_json(inspection.to_dict())
    else:
        print(inspection.to_text())


def _check_and_write(arguments: argparse.Namespace) -> Inspection:
    from leakloc.api.inspect import inspect_readings
    from leakloc.files import picture_format, refuse_overwriting, write_whole

    inputs = arguments.network, arguments.sensors, arguments.readings
    for output in (arguments.html, arguments.plot):
        refuse_overwriting(output, *inputs)
    if arguments.plot:
        picture_format(arguments.plot)
    if arguments.html and arguments.plot and arguments.html.resolve() == arguments.plot.resolve():
        raise InputError(f"{arguments.html}: --html and --plot name the same file. Give each its own.")
    options = {name: getattr(arguments, name) for name in ("timezone", "dayfirst", "columns")}
    inspection = inspect_readings(*inputs, **options)
    if arguments.html:
        write_whole(arguments.html, inspection.to_html())
    if arguments.plot:
        inspection.save_plot(arguments.plot)
    return inspection
