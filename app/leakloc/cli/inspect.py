"""`leakloc inspect`: describe a network, and warn of what would spoil a result."""

import argparse

from leakloc.cli.common import Commands, add_json_option, print_json, print_warnings


def register(commands: Commands) -> None:
    summary = "count a network's parts, and warn of what would spoil a result"
    parser = commands.add_parser("inspect", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("network", metavar="NETWORK.inp", help="an EPANET input file")
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.hydraulics.inspection import inspect

    inspection = inspect(arguments.network)
    if arguments.json:
        print_warnings(inspection.warnings)
        print_json(inspection.to_dict())
    else:
        print(inspection.to_text())
