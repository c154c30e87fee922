"""Measure an .xlsx workbook before it is parsed, and find what a parser that reads row by row does not tell."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field

from leakloc.readings import limits

_NEVER_READ = ("xl/media/", "xl/calcChain", "xl/pivotCache/", "xl/drawings/", "xl/embeddings/", "xl/comments")
_ROOT = re.compile(rb"<(?:\w+:)?(worksheet|sst|styleSheet|workbook)\b")
_ROW = re.compile(rb'<(?:\w+:)?row r="(\d{1,7})"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_FORMULA = re.compile(rb"<f(?: [^<>]{0,200})?(?:/>|>[^<]*+</f>)(?:<v ?/>|<v>([^<]*+)</v>)?")
_TEXT_FORMULA_WITH_NO_TEXT = re.compile(rb't="str"><f(?: [^<>]{0,200})?(?:/>|>[^<]*+</f>)(?:<v ?/>|<v></v>)')
_SAVE_AS_CSV = "Save the sheet of readings as CSV, or copy its values to a new workbook."


@dataclass
class SheetSurvey:
    last_row: int | None = None  # with a value, where the rows are numbered
    merged: list[tuple[int, int, str]] = field(default_factory=list)  # first row, last row, first column's letters
    formulas: int = 0
    unsaved: int = 0  # formulas with no value
    zeros: int = 0  # formulas whose value is 0
    values: int = 0
    elements: int = 0  # of XML, that the parser will go through


def survey(name: str, archive: zipfile.ZipFile, allowance: limits.Allowance) -> dict[str, SheetSurvey]:
    """Check the limits, and return what was found by the sheets' paths. Sheets are parsed in pieces, the rest whole."""
    allowance.spend(name, sum(member.file_size for member in archive.infolist()), 0)
    sheets: dict[str, SheetSurvey] = {}
    held = other_elements = listed_sheets = 0
    for member in archive.infolist():
        with archive.open(member) as part:
            root = _ROOT.search(part.read(2000))
        if root and root[1] == b"worksheet":
            sheets[member.filename] = _survey_sheet(name, archive, member)
        elif root or not member.filename.startswith(_NEVER_READ):
            held += member.file_size
            limits.check_bytes(f"{name}, text and styles", held, limits.MAX_HELD_BYTES)
            content = archive.read(member)
            listed_sheets += content.count(b"<sheet ") + content.count(b":sheet ")
            if root and root[1] == b"sst":
                allowance.spend(name, 0, limits.ITEMS_PER_ELEMENT * _elements(content))
            elif not member.filename.endswith(".bin"):
                other_elements += _elements(content)
        else:
            allowance.spend(name, 0, limits.ITEMS_PER_BYTE * member.compress_size)  # a picture earns no more cells
    values, elements = (sum(getattr(sheet, count) for sheet in sheets.values()) for count in ("values", "elements"))
    if values > limits.MAX_VALUES:
        raise limits.too_large(name, f"it has more than {limits.MAX_VALUES:,} values")
    if other_elements > limits.MAX_STYLES or listed_sheets > min(len(archive.namelist()), limits.MAX_FILES):
        raise limits.too_large(
            name, f"it has more than {limits.MAX_STYLES:,} styles and names, or too many sheets", _SAVE_AS_CSV
        )
    if elements > limits.MAX_EMPTY_CELLS + 6 * values:
        raise limits.too_large(
            name, f"it has more than {limits.MAX_EMPTY_CELLS:,} empty cells with formats", _SAVE_AS_CSV
        )
    allowance.spend(name, 0, limits.ITEMS_PER_ELEMENT * (elements + 200 * listed_sheets))
    return sheets


def _elements(xml: bytes) -> int:
    return xml.count(b"<") - xml.count(b"</")


def _pieces(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a sheet's XML, cut between rows."""
    rest = b""
    with archive.open(member) as part:
        while chunk := part.read(limits.MAX_LINE_BYTES):
            whole, end, rest = (rest + chunk).rpartition(b"</row>")
            if not end and len(rest) > 2 * limits.MAX_LINE_BYTES:
                whole, end, rest = rest.rpartition(b">")
                limits.check_bytes(f"{name}, one cell", len(rest), limits.MAX_LINE_BYTES)
            yield whole + end
    yield rest


def _survey_sheet(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> SheetSurvey:
    found, total, has_size = SheetSurvey(), 0, False
    for piece in _pieces(name, archive, member):
        has_size |= not total and b"dimension ref=" in piece.partition(b"sheetData")[0]
        if (last_value := max(piece.rfind(b"v>"), piece.rfind(b"is>"))) >= 0:
            found.values += (piece.count(b"v>") + piece.count(b"is>")) // 2  # each value opens and closes
            row = _ROW.match(piece, max(piece.rfind(b"<row", 0, last_value), 0))
            found.last_row = int(row[1]) if row else None
            end = piece.find(b"</row>", last_value)
            found.elements = total + _elements(piece[: end if end >= 0 else None])
        total += _elements(piece)
        if b"<f" in piece:
            saved = _FORMULA.findall(piece)
            found.formulas += len(saved)
            found.zeros += saved.count(b"0")
            found.unsaved += saved.count(b"") - len(_TEXT_FORMULA_WITH_NO_TEXT.findall(piece))
        if b"mergeCell " in piece and len(found.merged) < limits.MAX_EMPTY_CELLS:
            found.merged += [(int(top), int(end), column.decode()) for column, top, end in _MERGED.findall(piece)]
    if not found.values:
        found.last_row = 0
    if found.last_row is None or not has_size:  # then every row is parsed
        found.elements = total
    return found
