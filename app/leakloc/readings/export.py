"""CSV and Excel output in which users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import IO, Any

_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unprotect(text: str) -> str:
    """Undo `protect`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(stream: IO[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows, the header among them, to a stream opened with newline="". None and NaN are left blank."""
    csv.writer(stream).writerows(
        [protect(cell) if isinstance(cell, str) else _plain(cell) for cell in row] for row in rows
    )


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    """Return a CSV file with a byte-order mark, without which Excel misreads UTF-8."""
    stream = io.StringIO(newline="")
    write_csv(stream, rows)
    return stream.getvalue().encode("utf-8-sig")


def excel_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    """Return an .xlsx workbook of one sheet."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def text_cell(text: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        cell.data_type = "s"
        cell.quotePrefix = bool(_FORMULA.match(text))  # keeps it text when someone edits the cell
        return cell

    for row in rows:
        sheet.append([text_cell(cell) if isinstance(cell, str) else _plain(cell) for cell in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _plain(cell: Any) -> Any:
    cell = cell.item() if hasattr(cell, "item") else cell
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
