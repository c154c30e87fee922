"""Options and output that several commands share."""

import argparse
import copy
import json
import math
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NoReturn, TypeAlias

from leakloc.cli.progress_display import progress_bar as progress_bar

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"  # noqa: SLF001  (argparse has no public name for it)
_MOST_DIGITS = 100  # room for any seed, and far from what overflows a float


class Parser(argparse.ArgumentParser):
    """A parser in which, as in those of its commands, `type=int` and `type=float` take only usable numbers."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("type", int, whole_number)
        self.register("type", float, finite_number)
        self.file_lists: list[argparse.Action] = []
        self._is_trial = False

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> tuple[Any, list[str]]:
        """A flag takes all the files that follow it, unless the command then lacks an argument.

        In that case every list has one file, as in `locate --reference before.csv DIR now.csv`.
        """
        if not self.file_lists:
            return super().parse_known_args(args, namespace)
        try:
            self._is_trial = True
            return super().parse_known_args(args, copy.copy(namespace))
        except _UsageError:
            pass
        finally:
            self._is_trial = False
        try:
            for action in self.file_lists:
                action.nargs = 1
            parsed, left = super().parse_known_args(args, namespace)
        finally:
            for action in self.file_lists:
                action.nargs = "+"
        if left and not left[0].startswith("-"):
            self.error(f"it is not clear where {left[0]} belongs. Put a flag that has several files last.")
        return parsed, left

    def error(self, message: str) -> NoReturn:
        if self._is_trial:
            raise _UsageError(message)
        super().error(message)


class _UsageError(Exception):
    pass


class _Files(argparse.Action):
    """Stores one path as it is, and several as a list. The flag may be repeated."""

    def __call__(
        self, parser: Any, namespace: Any, values: str | Sequence[Any] | None, option_string: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest) or []
        paths = [*([earlier] if isinstance(earlier, str) else earlier), *(values or [])]
        setattr(namespace, self.dest, paths[0] if len(paths) == 1 else paths)


def add_files(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    """Add an argument, or a flag, that takes files of readings."""
    metavar = "FILE" if name.startswith("-") else name.upper()
    action = parser.add_argument(
        name, action=_Files, nargs="+", metavar=metavar, help=f"{meaning}: files, a folder or a zip"
    )
    if isinstance(parser, Parser):
        parser.file_lists.append(action)


def add_reading_options(parser: argparse.ArgumentParser, *, timezone: bool = False) -> None:
    """Add the flags that set `dayfirst` and `columns` and, where no model knows it already, `timezone`."""
    add_date_options(parser)
    parser.add_argument("--columns", metavar="NAMES", help='name the columns: "time=Logged,tag=Site,value=Average"')
    if timezone:
        parser.add_argument("--timezone", metavar="ZONE", help="of the network, such as Europe/London")


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_date_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that set `dayfirst`."""
    order = parser.add_mutually_exclusive_group()
    for flag, dayfirst, meaning in (("--day-first", True, "3 April"), ("--month-first", False, "March 4")):
        order.add_argument(flag, dest="dayfirst", action="store_const", const=dayfirst, help=f"03/04/2025 is {meaning}")


def print_json(document: Any) -> None:
    """Print in ASCII, with escapes, so that IDs stay exact in any code page."""
    print(json.dumps(document, allow_nan=False))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"warning: {warning}", file=sys.stderr)


def from_environment(name: str) -> str | None:
    return os.environ.get(name, "").strip() or None


def whole_number(text: str) -> int:
    if len(text) > _MOST_DIGITS:
        raise argparse.ArgumentTypeError(f"a number of {len(text):,} digits is too long")
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 20") from None


def finite_number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise argparse.ArgumentTypeError(f"{text[:_MOST_DIGITS]!r} is not a finite number, such as 2.5")


def number_range(text: str) -> tuple[float, float]:
    try:
        low, high = map(finite_number, text.split(":"))
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"{text[:_MOST_DIGITS]!r} is not MIN:MAX, such as 0.5:5") from None
    return low, high


def add_network_options(parser: argparse.ArgumentParser) -> None:
    """Add what `train` and `sweep` share."""
    parser.add_argument("network", metavar="NETWORK.inp", help="the EPANET model")
    parser.add_argument("--sensors", metavar="FILE", help="the sensors (default: pressure at every junction)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead of local processes")
