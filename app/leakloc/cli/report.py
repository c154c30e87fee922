"""`leakloc report`."""

import argparse
import sys
from pathlib import Path

from leakloc.cli.common import Commands, add_json_option, print_json, progress_bar
from leakloc.errors import InputError
from leakloc.files import refuse_overwriting, write_whole


def register(commands: Commands) -> None:
    parser = commands.add_parser("report", help="measure a model on simulated leaks that it was not trained on")
    parser.add_argument("model", metavar="DIR", help="a folder that `train` wrote")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a page with plots and a row per pipe")
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from leakloc.api.model import load
    from leakloc.storage.model_folder import FILES

    model, page = load(arguments.model), arguments.html
    if page is not None:
        _check_destination(page)
        refuse_overwriting(page, [Path(arguments.model, name) for name in FILES])
    with progress_bar() as progress:
        report = model.report(progress)
    if page is not None:
        write_whole(page, report.to_html())
        print(f"Wrote {page}", file=sys.stderr)
    if arguments.json:
        print_json(report.to_dict())
    else:
        print(report.to_text(), end="")


def _check_destination(page: Path) -> None:
    """Before the work, so that a slip costs no wait and no file."""
    if page.is_dir():
        raise InputError(f"{page}: is a folder. Give --html a file's name, such as {page / 'report.html'}.")
    if not page.parent.is_dir():
        raise InputError(f"{page}: the folder {page.parent} does not exist. Create it, or name another.")
    if page.is_file() and page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: exists and is no web page, so it is not replaced. Give a name that ends in .html.")
