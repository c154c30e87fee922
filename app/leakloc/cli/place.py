"""`leakloc place`."""

from __future__ import annotations

import argparse
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.cli.common import Commands, add_json_option, number_range, print_json, print_warnings, progress_bar
from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.placement.plan import Placement

BAR_WIDTH = 50


def register(commands: Commands) -> None:
    parser = commands.add_parser("place", help="choose where to put pressure loggers")
    parser.add_argument("network", metavar="NETWORK.inp", help="the EPANET model")
    parser.add_argument("--count", type=int, required=True, metavar="N", help="how many new loggers")
    parser.add_argument("--out", type=Path, required=True, metavar="SENSORS.csv", help="the sensors file to write")
    parser.add_argument("--sensors", metavar="FILE", help="the sensors in place, flow meters included")
    parser.add_argument("--candidates", metavar="FILE", help="the junctions that can be reached (default: all)")
    parser.add_argument("--leak-lps", type=number_range, metavar="MIN:MAX", help="leaks to look for, in L/s")
    parser.add_argument("--after", metavar="RESULT.json", help="split the search area of this `locate --json` result")
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.place import place
    from leakloc.files import refuse_overwriting

    out, files = arguments.out, {name: getattr(arguments, name) for name in ("sensors", "candidates", "after")}
    if out.is_dir():
        raise InputError(f"{out}: is a folder. Give --out a file's name, such as {out / 'sensors.csv'}.")
    if not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist. Create it, or name another.")
    refuse_overwriting(out, arguments.network, *files.values())
    if out.is_file() and out.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{out}: exists and is no sensors file, so it is not replaced. Give a name that ends in .csv.")
    with progress_bar() as progress:
        placement = place(arguments.network, arguments.count, leak_lps=arguments.leak_lps, progress=progress, **files)
    placement.save(out)
    print_warnings(placement.warnings)
    if arguments.json:
        print_json(placement.to_dict())
    else:
        print(placement_text(placement))
    print(f"Wrote {out}", file=sys.stderr)


def placement_text(placement: Placement) -> str:
    (low, high), longest = placement.leak_lps, max(point.search_length_m for point in placement.curve)
    lines = [f"Sites for leaks of {low:.3g} to {high:.3g} L/s, the most useful first:"]
    for number, logger in enumerate(placement.loggers, 1):
        lines.append(f"{number:5}  junction {logger.element}" + f", tag {logger.tag}" * (logger.tag != logger.element))
    if placement.spare:
        spare = f"To move loggers, take those that this area needs least: {', '.join(placement.spare)}."
        lines += ["", textwrap.fill(spare, 100)]
    lines += ["", "The search length to expect from one reading, simulated with an assumed noise:", "  new loggers"]
    for count, length_m in placement.curve:
        lines.append(f"{count:5}  {length_m:10,.0f} m  {'#' * max(round(BAR_WIDTH * length_m / longest), 1)}")
    return "\n".join(lines)
