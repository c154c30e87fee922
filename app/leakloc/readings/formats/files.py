"""Open a user's file, whatever its name says, as one sheet or several."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, cast

from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.delimited import delimited_rows
from leakloc.readings.formats.json_tables import json_rows, looks_like_json
from leakloc.readings.formats.sheets import Sheet, frame_sheet
from leakloc.readings.formats.workbooks import xls_sheets, xlsx_sheets
from leakloc.readings.records import Upload
from leakloc.readings.wording import listed

_GZIP, _ZIP, _OLE = b"\x1f\x8b", b"PK", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gbk", "cp949",
    "cp950", "cp850", "mac_roman", "utf-8",  # the last for a stray byte in an otherwise sound file
)  # fmt: skip
_SAMPLE_BYTES = 2**16
_SAVE_AS = "Save it as CSV or as an Excel workbook (.xlsx)."


def is_tabular(source: Any) -> bool:
    """Say whether `open_sheets` takes this."""
    return isinstance(source, str | os.PathLike | Upload) or hasattr(source, "columns") or hasattr(source, "read")


@contextmanager
def open_sheets(source: Any, known_names: Collection[str] = ()) -> Iterator[list[Sheet]]:
    """Open a path, an Upload, an open file or a DataFrame. `known_names` help to tell the code page."""
    if not is_tabular(source):
        raise ReadingsError(f"Expected a file's path or a DataFrame, not {type(source).__name__}.")
    if hasattr(source, "columns"):
        yield _with_rows("the DataFrame", [frame_sheet(source)])
        return
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "the file"))
    try:
        with ExitStack() as stack:
            yield _with_rows(name, _sheets(name, _open(name, source, stack), known_names, stack))
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise ReadingsError(f"{name}: the file is damaged or cut short ({error}). Export or copy it again.") from None
    except OSError as error:
        raise ReadingsError(f"{name}: cannot read it ({error.strerror or error}). Check the path.") from None


def _with_rows(name: str, sheets: list[Sheet]) -> list[Sheet]:
    sheets = [sheet for sheet in sheets if sheet.head]
    if not sheets:
        raise ReadingsError(f"{name}: it is empty. Export it again.")
    return sheets


def _open(name: str, source: Any, stack: ExitStack) -> IO[bytes]:
    """Return a stream that can be read twice."""
    if isinstance(source, Upload):
        return io.BytesIO(source.data)
    if not hasattr(source, "read"):
        if "\0" in name:
            raise OSError("the path holds a NUL character")
        source = stack.enter_context(open(name, "rb"))  # noqa: SIM115
        if source.seekable():
            return source
    data = source.read(limits.MAX_HELD_BYTES + 1)
    limits.check_bytes(name, len(data), limits.MAX_HELD_BYTES)
    return io.BytesIO(data.encode() if isinstance(data, str) else data)


def _sheets(name: str, stream: IO[bytes], known_names: Collection[str], stack: ExitStack) -> list[Sheet]:
    limits.check_bytes(name, stream.seek(0, os.SEEK_END), limits.MAX_BYTES)
    stream.seek(0)
    magic = stream.read(4)
    stream.seek(0)
    if magic == _OLE:
        return xls_sheets(name, stream)
    if magic.startswith(_GZIP):
        stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    elif magic.startswith(_ZIP) and magic[2:] < b"\t":
        with _unzipping():
            archive = stack.enter_context(zipfile.ZipFile(stream))
        limits.check_bytes(name, sum(member.file_size for member in archive.infolist()), limits.MAX_BYTES)
        # Python unpacks the other methods without a bound on each step.
        if any(member.flag_bits & 1 or member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise ReadingsError(f"{name}: the archive has a password or an unusual compression. Unpack it first.")
        if "[Content_Types].xml" in archive.namelist():
            return xlsx_sheets(name, stream, archive, stack)
        member = _only_member(name, archive)
        with _unzipping():
            stream = stack.enter_context(archive.open(member))
    return [_text_sheet(name, stream, known_names, stack)]


@contextmanager
def _unzipping() -> Iterator[None]:
    try:
        yield
    except (ValueError, NotImplementedError) as error:  # zipfile's other ways to report damage
        raise zipfile.BadZipFile(error) from None


def _only_member(name: str, archive: zipfile.ZipFile) -> str:
    members = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
    if "mimetype" in members:
        raise ReadingsError(f"{name}: OpenDocument files cannot be read. {_SAVE_AS}")
    if len(members) != 1:
        raise ReadingsError(f"{name}: the archive must hold one file, but has: {listed(members)}. Unpack it first.")
    return members[0]


def _text_sheet(name: str, stream: IO[bytes], known_names: Collection[str], stack: ExitStack) -> Sheet:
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
    row_count, not_utf8, ends_mid_line = _survey(name, stream, has_lines=not is_json)
    if encoding is None:
        encoding = _code_page(start + not_utf8, known_names) if not_utf8 else "utf-8-sig"
    stream.seek(3 if start.startswith(codecs.BOM_UTF8) else 0)
    text = stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
    if is_json:
        return Sheet(name, json_rows(name, text), noun="record")
    return Sheet(name, delimited_rows(name, text), noun="line", row_count=row_count, ends_mid_line=ends_mid_line)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit.
    even, odd = (start.rstrip(b"\0")[first::2].count(0) for first in (0, 1))
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _survey(name: str, stream: IO[bytes], *, has_lines: bool) -> tuple[int, bytes, bool]:
    """Check the limits in one pass that keeps nothing.

    Return the number of lines that are not empty, the first bytes that are not UTF-8, and whether the last line is
    left open.
    """
    utf8 = codecs.getincrementaldecoder("utf-8")()
    size = lines = 0
    not_utf8, last = b"", b"\n"
    while chunk := stream.read(limits.MAX_LINE_BYTES):
        size += len(chunk)
        limits.check_bytes(name, size, limits.MAX_BYTES)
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


def _code_page(sample: bytes, known_names: Collection[str]) -> str:
    """Return the code page in which the most known names appear, the Western one on a tie."""
    telling = [name.casefold() for name in known_names if not name.isascii()][:200]

    def found(code_page: str) -> int:
        text = sample.decode(code_page, errors="replace").casefold()
        return sum(name in text for name in telling)

    return max(_CODE_PAGES, key=found) if telling else _CODE_PAGES[0]
