"""A district's own files: what they are in its folder, its settings, and its planned operations."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

from pydantic import ValidationError

from leakloc.district.store.operations import Kind, Operation
from leakloc.district.store.profiles import DistrictSettings
from leakloc.errors import InputError, ReadingsError
from leakloc.readings import Upload
from leakloc.readings.lists import read_list, read_times
from leakloc.readings.sensor_entries import optional
from leakloc.readings.text.cells import Kind as CellKind
from leakloc.readings.text.cells import NumberReader, kind_of
from leakloc.readings.text.headings import folded
from leakloc.readings.toml_files import parse_toml
from leakloc.readings.wording import listed, quoted

OUTPUT, READINGS = "leakloc", "readings"  # folders
_SIGNS = ("sensors", READINGS)  # of a district's own folder
_TABLES = (".csv", ".xlsx", ".xls", ".tsv", ".txt")
_GIS = (".geojson", ".json", ".gpkg")
LAYERS = {"valves": _TABLES, "streets": _GIS, "fittings": _GIS}
_OPERATION_HEADINGS = {
    "from": ("from", "start"),
    "to": ("to", "end"),
    "kind": ("kind", "type"),
    "element": ("element", "node", "pipe"),
    "flow_lps": ("flowlps", "flow"),
    "note": ("note", "notes", "comment"),
}


class Inputs(NamedTuple):
    network: Upload | None
    sensors: Upload | None
    settings: DistrictSettings
    layers: Mapping[str, Upload | None]  # by role


def district_folders(folder: Path) -> dict[str, Path]:
    """The folder itself, or else its subfolders, by name."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is no folder. Give that of a district, or one that holds a folder for each.")
    if any(folded(path.stem) in _SIGNS for path in _entries(folder)):
        return {folder.resolve().name: folder}
    found = {path.name: path for path in _entries(folder) if path.name != OUTPUT and _may_be_district(path)}
    if not found:
        raise InputError(
            f"{folder}: holds no district. A district's folder has sensors.csv and a folder named readings."
        )
    return found


def _may_be_district(folder: Path) -> bool:
    """One that lacks a file is then named for it, and not passed over."""
    try:
        return folder.is_dir() and any(
            folded(path.stem) in (*_SIGNS, "district") or path.suffix.lower() == ".inp" for path in _entries(folder)
        )
    except OSError:
        return True


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def readings_folder(folder: Path) -> Path:
    if not (found := [path for path in _entries(folder) if folded(path.name) == READINGS and path.is_dir()]):
        raise InputError(f"There is no folder named {READINGS}. Make one, and put the loggers' files in it.")
    return found[0]


def _file(folder: Path, stem: str | None, suffixes: tuple[str, ...]) -> Upload | None:
    found = [path for path in _entries(folder) if stem in (None, folded(path.stem)) and path.suffix.lower() in suffixes]
    if len(found) > 1:
        raise InputError(f"It is not clear which of {listed(path.name for path in found)} is meant. Keep one.")
    return Upload(found[0].name, found[0].read_bytes()) if found else None


def read_inputs(folder: Path, shared: Mapping[str, Any]) -> Inputs:
    """`shared` are the utility's settings, which the district's own override."""
    settings = DistrictSettings(**{**shared, **settings_in(folder)})
    layers = {role: _file(folder, role, suffixes) for role, suffixes in LAYERS.items()}
    return Inputs(_file(folder, None, (".inp",)), _file(folder, "sensors", _TABLES), settings, layers)


def settings_in(folder: Path) -> dict[str, Any]:
    """The keys of its `district.toml`, once they have been checked."""
    if (toml := _file(folder, "district", (".toml",))) is None:
        return {}
    checked_settings(toml.name, keys := toml_keys(toml))
    return keys


def toml_keys(file: Upload) -> dict[str, Any]:
    return parse_toml(file.name, file.data, "district", "water_price = 0.8")


def checked_settings(source: str, keys: Mapping[str, Any]) -> DistrictSettings:
    known = list(DistrictSettings.model_fields)
    if unknown := [key for key in keys if key not in known]:
        close = difflib.get_close_matches(unknown[0][:100].lower(), known, n=1)
        remedy = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
        raise InputError(f"{source}: unknown key {quoted(unknown[0])}. {remedy}")
    try:
        return DistrictSettings(**keys)
    except ValidationError as error:
        fault = error.errors()[0]
        key, cause = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ").rstrip(".")
        remedy = " Write it as [1, 8]." * (key == "leak_lps")
        raise InputError(f"{source}: {key} is {quoted(keys[key])}. {cause[0].upper()}{cause[1:]}.{remedy}") from None


def operations_in(folder: Path, dayfirst: bool | None) -> list[Operation]:
    file = _file(folder, "operations", _TABLES)
    return read_operations(file, dayfirst) if file and file.data.strip() else []


def read_operations(file: Upload, dayfirst: bool | None) -> list[Operation]:
    """Their times come back in ISO 8601."""
    rows = read_list(file, _OPERATION_HEADINGS, ("from", "to"))
    # All at once, as one date may settle the order of day and month for the others.
    cells = [cells[field] for _, cells in rows for field in ("from", "to")]
    for place, cell in ((place, cells[field]) for place, cells in rows for field in ("from", "to")):
        if kind_of(cell) is not CellKind.TIME:
            raise ReadingsError(f"{place}: {quoted(cell)} is no date and time. Write it as 2025-03-22 14:30.")
    read = read_times(cells or ["1970-01-01"], file.name, dayfirst=dayfirst)
    return [_operation(*row, *(str(read.format_time(2 * at + end)) for end in (0, 1))) for at, row in enumerate(rows)]


def _operation(place: str, cells: dict[str, Any], start: str, end: str) -> Operation:
    kind, element = folded(optional(cells["kind"])) or "flushing", optional(cells["element"]) or None
    if kind not in get_args(Kind):
        raise ReadingsError(f"{place}: {quoted(kind)} is no kind of operation. Use {listed(get_args(Kind))}.")
    if kind == "test" and element is None:
        raise ReadingsError(f"{place}: a test needs the node of its hydrant, in the column element.")
    if end[11:19] == "00:00:00" and (start == end or ":" not in str(cells["to"])):  # a date alone is that whole day
        end = (datetime.fromisoformat(end) + timedelta(days=1)).isoformat()
    if datetime.fromisoformat(end) < datetime.fromisoformat(start):
        raise ReadingsError(f"{place}: {end} is before {start}. Give the earlier time as from.")
    flow_lps = None
    if optional(cell := cells["flow_lps"]):
        flow_lps = (
            float(NumberReader(lambda _: place).read([cell])[0]) if kind_of(cell) is CellKind.NUMBER else math.nan
        )
        if not 0 <= flow_lps < math.inf:
            raise ReadingsError(f"{place}: flow_lps is {quoted(cell)}. Give it in L/s, or leave it empty.")
    return Operation(start, end, cast(Kind, kind), element, flow_lps, optional(cells["note"]) or None, from_file=True)
