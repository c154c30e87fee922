"""`leakloc backup`."""

import argparse
from pathlib import Path

from leakloc.cli.common import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("backup", help="copy a models folder with all its records, also while it is served")
    parser.add_argument("--models", type=Path, metavar="DIR", default="models", help="the folder (default: models)")
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the zip to write")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.district.store.backup import back_up

    files = back_up(arguments.models, arguments.out)
    print(f"Wrote {arguments.out}, with {files:,} files. To restore it, unpack it into an empty folder and serve that.")
