"""Parse the command line, run one command, and turn errors into messages."""

import argparse
import errno
import glob
import importlib
import io
import os
import sys
from collections.abc import Sequence

from leakloc._version import __version__
from leakloc.cli.common import Parser
from leakloc.errors import LeaklocError

# Each module has `register(commands)`, whose parsers set `run`, a function of the parsed arguments.
COMMAND_MODULES = (
    "demo",
    "run",
    "inspect",
    "train",
    "sweep",
    "report",
    "locate",
    "monitor",
    "survey",
    "place",
    "steptest",
    "serve",
    "feed",
    "backup",
    "pipeline",
)


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="leakloc", description="Find leaks in water networks from an EPANET model and pressure readings."
    )
    parser.add_argument("--version", action="version", version=f"leakloc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMAND_MODULES:
        importlib.import_module(f"leakloc.cli.{name}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows is in a code page, which lacks most of the world's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None and sys.platform == "win32":
        argv = expand_wildcards(sys.argv[1:])
    try:
        arguments = build_parser().parse_args(argv)
        arguments.run(arguments)
        print(end="", flush=True)
    except LeaklocError as error:
        print(f"leakloc: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        if _is_broken_pipe(error):
            # The reader left early, as `head` does; Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        place = f"{error.filename}: " if error.filename else ""
        print(f"leakloc: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("leakloc: interrupted", file=sys.stderr)
        return 130
    return 0


def expand_wildcards(words: Sequence[str]) -> list[str]:
    """Expand `*` and `?`, which Windows' shells leave to the program. No file's name there can hold them."""
    expanded = []
    for word in words:
        matches = glob.glob(word.replace("[", "[[]")) if "*" in word or "?" in word else []
        expanded += sorted(matches) or [word]
    return expanded


def _is_broken_pipe(error: OSError) -> bool:
    as_windows_reports_it = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or as_windows_reports_it
