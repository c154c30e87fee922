"""The work order and the GIS file, which `locate` and `monitor` write alike."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.cli.common import print_warnings
from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.api.model import Model
    from leakloc.street.search import Search


def add_street_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gis", type=Path, metavar="FILE", help="write the search area as .geojson or .gpkg")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write a work order to print")


def check_street_files(arguments: argparse.Namespace, *inputs: object) -> None:
    """Before the work, so that a wrong name shows at once."""
    from leakloc.files import refuse_overwriting
    from leakloc.street.gis import format_of
    from leakloc.street.tiles import configured_tiles

    for output in filter(None, (arguments.gis, arguments.html)):
        refuse_overwriting(output, arguments.readings, arguments.reference, arguments.model, *inputs)
        if not output.parent.is_dir():
            raise InputError(f"{output}: its folder does not exist. Name a file in a folder that exists.")
    if arguments.gis:
        format_of(arguments.gis)
    if arguments.gis and arguments.html and arguments.gis.resolve() == arguments.html.resolve():
        raise InputError(f"{arguments.gis}: --gis and --html name the same file. Give each its own.")
    if arguments.html:
        configured_tiles()


def write_street_files(arguments: argparse.Namespace, model: Model, searches: Sequence[Search]) -> None:
    from leakloc.files import write_whole
    from leakloc.street import gis
    from leakloc.street.geography import geography_of
    from leakloc.street.search import SIMULATED
    from leakloc.street.tiles import configured_tiles
    from leakloc.street.work_order import work_order

    if model.trained.site.exact:  # which declares that the readings come from the model itself
        searches = [replace(search, warnings=(SIMULATED, *search.warnings)) for search in searches]
    geography = geography_of(model.network, model.crs)
    if arguments.gis:
        gis.write_gis(arguments.gis, searches, geography)
        print_warnings([] if geography.crs else [gis.NO_CRS])
    if arguments.html:
        write_whole(arguments.html, work_order(searches, geography, site=model.name, tiles=configured_tiles()))
