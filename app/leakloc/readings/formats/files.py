"""Open a user's file, whatever its name says, as one sheet or several."""

import codecs
import gzip
import io
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.bundles import OpenFile, each_file, is_tabular, name_of, open_zip, reading_errors
from leakloc.readings.formats.code_pages import text_code_page
from leakloc.readings.formats.delimited import delimited_rows
from leakloc.readings.formats.json_tables import json_rows, looks_like_json
from leakloc.readings.formats.sheets import Sheet, frame_sheet
from leakloc.readings.formats.workbooks import xls_sheets, xlsx_sheets

_GZIP, _OLE = b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2**16
_ITEMS_PER_NAME, _USUAL_NAMES = 5, 20_000  # each text in the first rows is compared with the tags in several ways
_SAVE_AS = "Save it as CSV or as an Excel workbook (.xlsx)."


@contextmanager
def open_sheets(source: Any, known_names: Collection[str] = ()) -> Iterator[list[Sheet]]:
    """Open a source that must hold a single file: a path, an Upload, an open file or a DataFrame."""
    if not is_tabular(source):
        raise ReadingsError(f"Expected a file's path or a DataFrame, not {type(source).__name__}.")
    files = each_file(source, known_names)
    first = next(files)
    with sheets_of(first, known_names) as sheets:
        yield sheets
    if other := next(files, None):
        raise ReadingsError(
            f"{name_of(source)}: it must hold one file, but has {other.name} too. Give the file itself."
        )


@contextmanager
def sheets_of(file: OpenFile, known_names: Collection[str] = ()) -> Iterator[list[Sheet]]:
    """Open the sheets that are not empty. `known_names` help to tell the code page."""
    with reading_errors(file.name), ExitStack() as stack:
        sheets = [sheet for sheet in _sheets(file, known_names, stack) if sheet.head]
        if not sheets:
            raise ReadingsError(f"{file.name}: it is empty. Export it again.")
        for sheet in sheets:
            names = sum(isinstance(cell, str) and cell[:1].isalpha() for row in sheet.head for cell in row)
            file.allowance.spend(file.name, 0, _ITEMS_PER_NAME * max(names - _USUAL_NAMES, 0))
        yield sheets


def _sheets(file: OpenFile, known_names: Collection[str], stack: ExitStack) -> list[Sheet]:
    if hasattr(file.content, "columns"):
        return [frame_sheet(file.content)]
    if archive := open_zip(file):
        if "[Content_Types].xml" not in archive.namelist():
            raise ReadingsError(f"{file.name}: OpenDocument files cannot be read. {_SAVE_AS}")
        return xlsx_sheets(file, archive, stack)
    magic = file.content.read(4)
    file.content.seek(0)
    if magic == _OLE:
        return xls_sheets(file)
    if magic.startswith(_GZIP):
        file = replace(file, content=stack.enter_context(gzip.GzipFile(fileobj=file.content, mode="rb")))
    return [_text_sheet(file, known_names, stack)]


def _text_sheet(file: OpenFile, known_names: Collection[str], stack: ExitStack) -> Sheet:
    name, stream = file.name, file.content
    start = stream.read(_SAMPLE_BYTES)
    encoding = _marked_encoding(start)
    opening = start.decode(encoding or "utf-8-sig", errors="replace")
    controls = len(re.findall(r"[\x00-\x08\x0e-\x19]", opening.rstrip("\0")))
    if controls > len(opening) / 50 or opening.startswith("%PDF"):
        raise ReadingsError(f"{name}: this is not a table in CSV, Excel or JSON. {_SAVE_AS}")
    if re.match(r"\s*<(?:\?xml|!doctype|html|table|meta|head)", opening, re.IGNORECASE):
        raise ReadingsError(f"{name}: this is a web page or XML, whatever its name says. {_SAVE_AS}")
    is_json = looks_like_json(opening)
    stream.seek(0)
    row_count, not_utf8, ends_mid_line = _survey(file, has_lines=not is_json)
    if encoding is None:
        encoding = text_code_page(start + not_utf8, known_names) if not_utf8 else "utf-8-sig"
    stream.seek(3 if start.startswith(codecs.BOM_UTF8) else 0)
    text = stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
    if is_json:
        return Sheet(name, json_rows(name, text), noun="record", labels=file.labels)
    rows = delimited_rows(name, text)
    return Sheet(name, rows, noun="line", row_count=row_count, ends_mid_line=ends_mid_line, labels=file.labels)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit.
    even, odd = (start.rstrip(b"\0")[first::2].count(0) for first in (0, 1))
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _survey(file: OpenFile, *, has_lines: bool) -> tuple[int, bytes, bool]:
    """Check the limits in one pass that keeps nothing.

    Return the number of lines that are not empty, the first bytes that are not UTF-8, and whether the last line is
    left open.
    """
    utf8 = codecs.getincrementaldecoder("utf-8")()
    name, stream, lines = file.name, file.content, 0
    not_utf8, last = b"", b"\n"
    while chunk := stream.read(limits.MAX_LINE_BYTES):
        items = max(chunk.count(b"\n"), chunk.count(b"\r")) if has_lines else chunk.count(b",") + chunk.count(b"{")
        items += sum(map(chunk.count, (b",", b";", b"\t", b"|"))) // limits.CELLS_PER_ITEM
        file.allowance.spend(name, len(chunk) if isinstance(stream, gzip.GzipFile) else 0, items)
        if has_lines:
            if len(chunk) == limits.MAX_LINE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                raise limits.too_large(name, f"a line is longer than {limits.MAX_LINE_BYTES // limits.MEGABYTE} MB")
            content = chunk.translate(None, b' \t,;|"\0')
            lines += len(content.split()) - (last not in b"\r\n" and content[:1] not in b"\r\n")
            last = content[-1:] or last
            if lines > limits.MAX_VALUES:
                raise limits.too_large(name, f"it has more than {limits.MAX_VALUES:,} lines")
        if not not_utf8:
            try:
                utf8.decode(chunk)
            except UnicodeDecodeError as error:
                not_utf8 = error.object[max(0, error.start - 100) : error.start + _SAMPLE_BYTES]
    return lines, not_utf8, last not in b"\r\n"
