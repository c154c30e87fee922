"""Parse the command line, run one command, and turn errors into messages."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from leakloc._version import __version__
from leakloc.errors import LeaklocError

# Each module has `register(commands)`, whose parsers set `run`, a function of the parsed arguments.
COMMAND_MODULES = ("demo", "inspect", "train", "sweep", "report", "locate", "monitor", "serve", "pipeline")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="leakloc", description="Find leaks in water networks from an EPANET model and pressure readings."
    )
    parser.add_argument("--version", action="version", version=f"leakloc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMAND_MODULES:
        importlib.import_module(f"leakloc.cli.{name}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        arguments.run(arguments)
    except LeaklocError as error:
        print(f"leakloc: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader left early, as `head` does; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"leakloc: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("leakloc: interrupted", file=sys.stderr)
        return 130
    return 0
