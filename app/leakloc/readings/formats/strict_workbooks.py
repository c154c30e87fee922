"""Strict Open XML workbooks (ISO 29500). They differ from the usual ones in their namespaces and their dates."""

import datetime as dt
import io
import zipfile
from typing import IO, Any

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
    b"drawingml/main": b"drawingml/2006/main",
}
_OPENING_BYTES = 2**16  # a part declares its namespaces in its first element
_MILLISECOND = dt.timedelta(milliseconds=1)


def is_strict(archive: zipfile.ZipFile) -> bool:
    return "_rels/.rels" in archive.namelist() and _STRICT in archive.read("_rels/.rels")


class StrictArchive(zipfile.ZipFile):
    """Gives each part with the usual namespaces, which are the only ones that openpyxl knows."""

    def open(self, *args: Any, **kwargs: Any) -> IO[bytes]:
        return io.BufferedReader(_Translated(super().open(*args, **kwargs)))


class _Translated(io.RawIOBase):
    def __init__(self, part: IO[bytes]) -> None:
        self._part, opening = part, part.read(_OPENING_BYTES)
        for strict, usual in _USUAL_NAMESPACES.items():
            opening = opening.replace(_STRICT + strict, b"http://schemas.openxmlformats.org/" + usual)
        self._opening = io.BytesIO(opening)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._opening.read(len(buffer)) or self._part.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._part.close()
        super().close()


def rounded_time(cell: Any) -> Any:
    """Excel saves 00:30 as 00:29:59.9999997, which openpyxl cuts off at the millisecond."""
    if not isinstance(cell, dt.datetime | dt.time) or cell.microsecond != 999_000:
        return cell
    if isinstance(cell, dt.time):
        return dt.datetime.combine(dt.date.min, cell) + _MILLISECOND - dt.datetime.min
    return cell + _MILLISECOND
