"""`leakloc survey`."""

import argparse
from pathlib import Path

from leakloc.cli.common import (
    Commands,
    add_files,
    add_json_option,
    add_reading_options,
    number_range,
    print_json,
    print_warnings,
    progress_bar,
)
from leakloc.errors import InputError


def register(commands: Commands) -> None:
    parser = commands.add_parser("survey", help="find old leaks and shut valves, and calibrate the model")
    parser.add_argument("network", metavar="NETWORK.inp", help="the EPANET model")
    add_files(parser, "readings", "a day to two weeks of readings with times")
    parser.add_argument("--sensors", required=True, metavar="FILE", help="the loggers and flow meters")
    parser.add_argument("--leak-lps", type=number_range, metavar="MIN:MAX", help="leaks to look for, in L/s")
    parser.add_argument(
        "--night-use", dest="night_use_lps", type=float, metavar="LPS", help="legitimate night use, in L/s"
    )
    parser.add_argument("--connections", type=int, metavar="N", help="the number of service connections, for the ILI")
    parser.add_argument("--calibrated", type=Path, metavar="OUT.inp", help="write the calibrated model and its changes")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write the report")
    parser.add_argument("--work-order", type=Path, metavar="FILE", help="write the leaks' work orders, as HTML")
    parser.add_argument("--gis", type=Path, metavar="FILE", help="write the search areas as .geojson or .gpkg")
    parser.add_argument("--crs", metavar="CRS", help="the coordinate system of the map, such as EPSG:27700")
    add_reading_options(parser, timezone=True)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.survey import survey
    from leakloc.street.gis import NO_CRS
    from leakloc.surveying.text import survey_text

    _check_outputs(arguments)
    names = ("sensors", "leak_lps", "night_use_lps", "connections", "timezone", "crs", "dayfirst", "columns")
    with progress_bar() as progress:
        options = {name: getattr(arguments, name) for name in names}
        found = survey(arguments.network, arguments.readings, progress=progress, **options)
    if arguments.json:
        print_json(found.to_dict())
        print_warnings(found.warnings)
    else:
        print(survey_text(found.to_dict()))

    written = []
    if arguments.calibrated:
        written += [arguments.calibrated, found.save_calibrated(arguments.calibrated)]
    if arguments.html:
        found.save_html(arguments.html)
        written.append(arguments.html)
    if arguments.gis:
        found.save_gis(arguments.gis)
        written.append(arguments.gis)
        print_warnings([] if arguments.crs else [NO_CRS])
    if arguments.work_order and found.leaks:
        found.save_work_order(arguments.work_order)
        written.append(arguments.work_order)
    elif arguments.work_order:
        print_warnings([f"{arguments.work_order}: not written, as no leak was found."])
    if written and not arguments.json:
        print(f"Wrote {', '.join(map(str, written))}")


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Before the work, so that a wrong name shows at once."""
    from leakloc.files import refuse_overwriting
    from leakloc.street.gis import format_of
    from leakloc.surveying.result import changes_path

    outputs = [path for path in (arguments.calibrated, arguments.html, arguments.work_order, arguments.gis) if path]
    for output in outputs:
        if output.is_dir() or not output.parent.is_dir():
            cause = "is a folder" if output.is_dir() else "its folder does not exist"
            raise InputError(f"{output}: {cause}. Name a file in a folder that exists.")
    outputs += [changes_path(arguments.calibrated)] if arguments.calibrated else []
    for number, output in enumerate(outputs):
        refuse_overwriting(output, arguments.network, arguments.readings, arguments.sensors)
        if output.resolve() in [other.resolve() for other in outputs[:number]]:
            raise InputError(f"{output}: two outputs have this name. Give each its own.")
    if arguments.gis:
        format_of(arguments.gis)
