"""Readings and numeric tables from files and from memory."""

import csv
import gzip
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.errors import ReadingsError
from leakloc.readings.records import File, Readings, Sensor, Table, Upload
from leakloc.readings.units import standard_unit, to_si


def read_rows(source: File) -> tuple[str, list[list[Any]]]:
    name, data = (source.name, source.data) if isinstance(source, Upload) else (str(source), Path(source).read_bytes())
    if data.startswith(b"PK"):
        import openpyxl

        return name, [list(row) for row in openpyxl.load_workbook(io.BytesIO(data)).worksheets[0].values]
    text = (gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data).decode("utf-8-sig")
    return name, [row for row in csv.reader(text.splitlines()) if any(row) and not row[0].startswith("#")]


def _table(name: str, rows: list[list[Any]]) -> Table:
    header = [str(cell) for cell in rows[0] if cell != ""]
    cells = np.array([row[: len(header)] for row in rows[1:]], dtype=object)
    times = seconds = None
    if header[0].lower() in ("time_s", "t_s"):
        seconds = cells[:, 0].astype(float)
    elif header[0].lower() in ("time", "timestamp"):
        times = np.array([str(cell).replace("/", "-") for cell in cells[:, 0]], dtype="datetime64[ms]")
        seconds = (times - times[0]) / np.timedelta64(1, "s")
    if seconds is not None:
        header, cells = header[1:], cells[:, 1:]
    cells[cells == ""] = np.nan
    units = tuple(standard_unit(text.rpartition("_")[2]) if "_" in text else None for text in header)
    columns = tuple(text.rpartition("_")[0] if unit else text for text, unit in zip(header, units, strict=True))
    return Table(columns, units, cells.astype(float), times, seconds, (), name)


def read_table(source: File, *, dayfirst: bool | None = None) -> Table:
    """Read any numeric table, such as a trace."""
    return _table(*read_rows(source))


def read_readings(source: Any, sensors: Sequence[Sensor], *, dayfirst: bool | None = None) -> Readings:
    """Read snapshots of `sensors`."""
    if isinstance(source, Readings):
        return source
    factors, tags = np.array([to_si(s.unit, s.kind) for s in sensors]), [sensor.tag for sensor in sensors]
    source = source.to_dict("records") if hasattr(source, "columns") else source
    source = [source] if isinstance(source, Mapping) else source
    if isinstance(source, str | Path | Upload):
        table = read_table(source)
    elif isinstance(source[0], Mapping):
        header = list(dict.fromkeys(key for row in source for key in row))
        header.sort(key=lambda key: key != "time")
        table = _table("readings", [header, *([row.get(key) for key in header] for row in source)])
    else:
        values = np.atleast_2d(np.asarray(source, dtype=float))
        if values.shape[1] != len(tags):
            raise ReadingsError(f"readings: expected {len(tags)} values, one per sensor, but got {values.shape[1]}.")
        return Readings(values * factors)
    values = np.full((len(table.values), len(tags)), np.nan)
    for column, tag in enumerate(table.columns):
        if tag in tags:
            values[:, tags.index(tag)] = table.values[:, column]
    return Readings(values * factors, table.times, source=table.source)
