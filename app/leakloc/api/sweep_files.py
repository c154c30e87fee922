"""Write a sweep's table, whole or not at all."""

from __future__ import annotations

import gzip
import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from leakloc.api.sweep import LABELS
from leakloc.errors import InputError, TooLargeError
from leakloc.files import open_whole
from leakloc.progress import Progress
from leakloc.readings.export import csv_bytes, excel_bytes
from leakloc.workers import pieces

if TYPE_CHECKING:
    import pandas as pd

MOST_EXCEL_ROWS, MOST_EXCEL_COLUMNS = 1_048_575, 16_384


def _write_csv(table: pd.DataFrame, file: BinaryIO | io.BufferedIOBase, progress: Progress) -> None:
    """Twelve digits keep a signal of micrometres on a pressure of tens of metres."""
    file.write(header := csv_bytes([list(table.columns)]))
    ending = header[len(header.rstrip(b"\r\n")) :]
    cells = {
        name: csv_bytes([[name]]).removeprefix(b"\xef\xbb\xbf").removesuffix(ending) for name in set(table["pipe"])
    }
    row_format, names = b"%b" + b",%.12g" * (table.shape[1] - 1) + ending, table["pipe"].tolist()
    runs = pieces(len(table), 200, 1000)
    for done, run in enumerate(runs, 1):
        rows = zip(names[run], table.iloc[run, 1:].to_numpy().tolist(), strict=True)
        file.write(b"".join(row_format % (cells[name], *numbers) for name, numbers in rows))
        progress("Writing", done, len(runs))


def _write_gzip(table: pd.DataFrame, file: BinaryIO, progress: Progress) -> None:
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        _write_csv(table, packed, progress)


def _write_excel(table: pd.DataFrame, file: BinaryIO, progress: Progress) -> None:
    if len(table) > MOST_EXCEL_ROWS or table.shape[1] > MOST_EXCEL_COLUMNS:
        raise TooLargeError(f"{len(table):,} rows of {table.shape[1]:,} columns do not fit a sheet. Write a .csv file.")
    progress("Writing", 0, 1)
    file.write(excel_bytes([list(table.columns), *table.itertuples(index=False)]))


def _write_arrays(table: pd.DataFrame, file: BinaryIO, progress: Progress) -> None:
    labels = {name: table[name].to_numpy(str if name == "pipe" else float) for name in LABELS}
    readings = table.iloc[:, len(LABELS) :]
    np.savez(file, tags=np.array(list(readings.columns)), readings=readings.to_numpy(), **labels)


WRITERS: dict[str, Callable[[pd.DataFrame, BinaryIO, Progress], None]] = {
    ".csv": _write_csv,
    ".gz": _write_gzip,
    ".xlsx": _write_excel,
    ".npz": _write_arrays,
}


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in WRITERS or path.is_dir():
        raise InputError(f"{path}: give a file that ends in .csv, .csv.gz, .xlsx or .npz.")
    path.parent.mkdir(parents=True, exist_ok=True)


def write_dataset(table: pd.DataFrame, path: Path, progress: Progress) -> None:
    with open_whole(path, costly=True) as file:
        WRITERS[path.suffix.lower()](table, file, progress)
