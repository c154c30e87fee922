"""Excel workbooks, new and old."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, Any

from leakloc.errors import LeaklocError, ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.sheets import NumberedRows, Sheet, plain_cell

_EXCEL_ROWS = 2**20
_ROWS_AT_ONCE = 64
_NEVER_READ = ("xl/media/", "xl/calcChain", "xl/pivotCache/")


@contextmanager
def _parsing(name: str) -> Iterator[None]:
    """Silence remarks about styles, and report damage, for which the parsers have no exception of their own."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (LeaklocError, MemoryError):
        raise
    except Exception as error:
        raise ReadingsError(
            f"{name}: the workbook is damaged, has a password, or is not .xlsx or .xls ({error}). "
            "Open it in Excel and save it as .xlsx or CSV."
        ) from None


def _sheet_name(name: str, title: str, sheets: int) -> str:
    return f"{name}, sheet {title!r}" if sheets > 1 else name


def xlsx_sheets(name: str, stream: IO[bytes], archive: zipfile.ZipFile, stack: ExitStack) -> list[Sheet]:
    """Return the visible sheets. A formula gives the value that Excel saved with it."""
    import openpyxl

    with _parsing(name):
        _survey(name, archive)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [Sheet(_sheet_name(name, sheet.title, len(visible)), _xlsx_rows(name, sheet)) for sheet in visible]


def _survey(name: str, archive: zipfile.ZipFile) -> None:
    """Check the limits before parsing. Sheets are parsed a row at a time, and most other parts whole."""
    held = values = 0
    for member in archive.infolist():
        if member.filename.startswith("xl/worksheets/sheet"):
            with archive.open(member) as sheet:
                while chunk := sheet.read(limits.MAX_LINE_BYTES):
                    values += (chunk.count(b"v>") + chunk.count(b"is>")) // 2  # each value opens and closes
                    held += 0 if b"row>" in chunk else len(chunk)
                    if values > limits.MAX_VALUES:
                        raise limits.too_large(name, f"it has more than {limits.MAX_VALUES:,} values")
        elif not member.filename.startswith(_NEVER_READ):
            held += member.file_size
        limits.check_bytes(f"{name}, text and styles", held, limits.MAX_HELD_BYTES)


def _xlsx_rows(name: str, sheet: Any) -> NumberedRows:
    sheet.reset_dimensions()  # some programs declare a smaller sheet than they write
    rows = enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS), 1)
    while True:
        with _parsing(name):
            batch = list(islice(rows, _ROWS_AT_ONCE))
        if not batch:
            return
        for number, row in batch:
            if row.count(None) < len(row):
                yield number, [plain_cell(cell) for cell in row]


def xls_sheets(name: str, stream: IO[bytes]) -> list[Sheet]:
    """Return the visible sheets of a workbook of Excel 97 to 2003."""
    import xlrd

    data = stream.read(limits.MAX_HELD_BYTES + 1)
    limits.check_bytes(name, len(data), limits.MAX_HELD_BYTES)
    with _parsing(name):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> NumberedRows:
        for index in range(sheet.nrows):
            with _parsing(name):
                row = [value(cell) for cell in sheet.row(index)]
            yield index + 1, row

    visible = [sheet for sheet in book.sheets() if not sheet.visibility]
    return [Sheet(_sheet_name(name, sheet.name, len(visible)), rows(sheet)) for sheet in visible]
