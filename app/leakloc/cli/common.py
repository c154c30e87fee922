"""Options and output that several commands share."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from leakloc.progress import Progress

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_date_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that set `dayfirst`."""
    order = parser.add_mutually_exclusive_group()
    for flag, dayfirst, meaning in (("--day-first", True, "3 April"), ("--month-first", False, "March 4")):
        order.add_argument(flag, dest="dayfirst", action="store_const", const=dayfirst, help=f"03/04/2025 is {meaning}")


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Draw one bar per stage on a terminal; in a log, name each stage once."""
    bar: Any = None
    current = ""

    def update(stage: str, done: int, total: int) -> None:
        nonlocal bar, current
        if stage != current:
            current = stage
            if bar is not None:
                bar.close()
            if sys.stderr.isatty():
                from tqdm import tqdm

                bar = tqdm(desc=stage, total=total, leave=False)
            else:
                print(f"{stage}...", file=sys.stderr)
        if bar is not None:
            bar.update(done - bar.n)

    try:
        yield update
    finally:
        if bar is not None:
            bar.close()


def number_range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not MIN:MAX, such as 0.5:5") from None
    return low, high


def add_network_options(parser: argparse.ArgumentParser) -> None:
    """Add what `train` and `sweep` share."""
    parser.add_argument("network", metavar="NETWORK.inp", help="the EPANET model")
    parser.add_argument("--sensors", metavar="FILE", help="the sensors (default: pressure at every junction)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead of local processes")
