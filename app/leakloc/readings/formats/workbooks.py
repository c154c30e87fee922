"""Excel workbooks, new and old."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from leakloc.errors import LeaklocError, ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.bundles import OpenFile
from leakloc.readings.formats.sheets import NumberedRows, Sheet, plain_cell
from leakloc.readings.formats.strict_workbooks import StrictArchive, is_strict, rounded_time
from leakloc.readings.formats.workbook_survey import SheetSurvey, survey
from leakloc.readings.wording import counted

_EXCEL_ROWS = 2**20
_ROWS_AT_ONCE = 64
_CALCULATE = "Open the workbook in Excel and save it again."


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


def xlsx_sheets(file: OpenFile, archive: zipfile.ZipFile, stack: ExitStack) -> list[Sheet]:
    """Return the visible sheets. A formula gives the value that Excel saved with it."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import column_index_from_string

    with _parsing(file.name):
        surveys = survey(file.name, archive, file.allowance)
        reader = ExcelReader(file.content, read_only=True, data_only=True, keep_links=False)
        if strict := is_strict(archive):
            reader.archive = StrictArchive(file.content)
        reader.read()
        stack.callback(reader.wb.close)
        paths = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
        visible = [sheet for sheet in reader.wb.worksheets if sheet.sheet_state == "visible"]
        # A program that cannot calculate may save 0 for every formula, and ask Excel to calculate on opening.
        awaits_calculation = b'fullCalcOnLoad="1"' in archive.read(reader.parser.workbook_part_name)
    sheets = []
    for sheet in visible:
        name, found = _sheet_name(file.name, sheet.title, len(visible)), surveys.get(paths[sheet.title], SheetSurvey())
        if awaits_calculation and found.zeros == found.formulas > 1:
            raise ReadingsError(f"{name}: its formulas were never calculated, and all read 0. {_CALCULATE}")
        notes = (f"{name}: {counted(found.unsaved, 'formula')} with no saved value. {_CALCULATE}",)
        merged = [(top, end, column_index_from_string(letters) - 1) for top, end, letters in found.merged]
        rows = _filled_down(_xlsx_rows(file, sheet, found.last_row), merged)
        if strict:
            rows = ((number, list(map(rounded_time, row))) for number, row in rows)
        sheets.append(Sheet(name, rows, labels=(sheet.title, *file.labels), notes=notes if found.unsaved else ()))
    return sheets


def _xlsx_rows(file: OpenFile, sheet: Any, last_row: int | None) -> NumberedRows:
    sheet.reset_dimensions()  # some programs declare a smaller sheet than they write
    rows = enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS if last_row is None else last_row), 1)
    while True:
        with _parsing(file.name):
            batch = list(islice(rows, _ROWS_AT_ONCE))
        if not batch:
            return
        # The parser fills in the rows and cells that the file leaves out.
        file.allowance.spend(file.name, 0, (len(batch) + sum(len(row) for _, row in batch)) // limits.CELLS_PER_ITEM)
        for number, row in batch:
            if row.count(None) < len(row):
                yield number, [plain_cell(cell) for cell in row]


def _filled_down(rows: NumberedRows, merged: list[tuple[int, int, int]]) -> NumberedRows:
    """Give each row of a merged cell its value. `merged` has each such cell's first row, last row and column."""
    waiting = sorted((cell for cell in merged if cell[1] > cell[0]), reverse=True)
    open_cells: dict[int, tuple[int, Any]] = {}  # by column: the last row, and the value
    for number, row in rows:
        while waiting and waiting[-1][0] <= number:
            top, end, column = waiting.pop()
            if top == number and column < len(row):
                open_cells[column] = end, row[column]
        if open_cells:
            open_cells = {column: cell for column, cell in open_cells.items() if cell[0] >= number}
            for column, (_, value) in open_cells.items():
                row += [""] * (column + 1 - len(row))
                row[column] = value
        yield number, row


def xls_sheets(file: OpenFile) -> list[Sheet]:
    """Return the visible sheets of a workbook of Excel 97 to 2003."""
    import xlrd

    name, data = file.name, file.content.read(limits.MAX_HELD_BYTES + 1)
    limits.check_bytes(name, len(data), limits.MAX_HELD_BYTES)
    with _parsing(name):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)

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
            file.allowance.spend(name, 0, len(row) // limits.CELLS_PER_ITEM)
            yield index + 1, row

    def filled_rows(sheet: Any) -> NumberedRows:
        return _filled_down(rows(sheet), [(top + 1, end, column) for top, end, column, _ in sheet.merged_cells])

    visible = [sheet for sheet in book.sheets() if not sheet.visibility]
    return [
        Sheet(_sheet_name(name, sheet.name, len(visible)), filled_rows(sheet), labels=(sheet.name, *file.labels))
        for sheet in visible
    ]
