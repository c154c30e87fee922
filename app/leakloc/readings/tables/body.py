"""The rows under a header: set notes and totals aside, and hand on the rest in blocks."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.problems import NoReadingsError
from leakloc.readings.tables.header import Header
from leakloc.readings.tables.quality import says_bad
from leakloc.readings.text.cells import Kind, NumberReader, is_comment, kind_of, missing_warning
from leakloc.readings.text.date_order import Order
from leakloc.readings.text.dates import looks_like_time
from leakloc.readings.text.headings import cell_text, folded
from leakloc.readings.text.times import Timeline, TimeReader
from leakloc.readings.wording import counted, listed, quoted

_BLOCK_ROWS, _BLOCK_CELLS = 500, 20_000  # larger blocks miss the cache and wake the garbage collector
_SUMMARY = re.compile(
    r"\s*(?:(?P<total>(?:grand |sub)?totals?|sum|summe)|average|avg|mean|median|min|minimum|max|maximum|count|std ?dev)"
    r"\W*",
    re.IGNORECASE,
)
_MOST_FOOTER_ROWS, _MOST_NOTES = 10, 100_000


class Body:
    """`used` are the columns of times and values: a row with nothing of the kind in them is a note.

    `starts_table` says whether a note is the title of another table. In the columns `written_once`, of which the
    first has the tags, an empty cell means the same as above.
    """

    def __init__(
        self,
        sheet: Sheet,
        header: Header,
        used: Sequence[int],
        is_tag: Callable[[Any], Any] = lambda cell: False,
        starts_table: Callable[[Row], bool] = lambda row: False,
        written_once: Sequence[int] = (),
    ) -> None:
        self.sheet, self.header, self.used, self.is_tag = sheet, header, used, is_tag
        self._starts_table = starts_table
        self._dated: Row = []
        self._written_once, self._has_repeated = written_once, False
        self._tagged: Row = []
        for row in sheet.head[len(header.titles) + 1 : header.start]:  # the first tag may have a row of its own
            self._note_tag(row)
        self._needed = max(used) + 1
        self._names = [folded(cell_text(cell)) for cell in header.cells]
        self._skipped = list(header.skipped)
        self._short: list[int] = []

    def blocks(self) -> Iterator[tuple[list[int], list[Row]]]:
        """Yield line numbers and rows, each row as wide as the header."""
        names, width = self.header.cells, len(self.header.cells)
        size = min(_BLOCK_ROWS, max(1, _BLOCK_CELLS // width))
        lines: list[int] = []
        rows: list[Row] = []
        cut_at = 0
        for line, row in self.sheet.rows(self.header.start):
            first, length = row[0], len(row)
            if length != width or row == names or (isinstance(first, str) and not first[:1].isdigit()):
                if not self._is_data(line, row):
                    continue
                row = self._fitted(line, row)
            if len(self.header.time_columns) > 1:
                self._repeat_date(row)
            if self._written_once:
                self._repeat_tag(row)
            if len(rows) == size:
                yield lines, rows
                lines, rows = [], []
            lines.append(line)
            rows.append(row)
            cut_at = length
        if not rows:
            raise NoReadingsError(
                f"{self.sheet.name}: there is a header, but no row of values under it. Export it again."
            )
        if self.sheet.ends_mid_line and self._short == lines[-1:] and lines[-1] != self.sheet.lines[self.header.start]:
            rows[-1][cut_at - 1] = ""  # the file was cut off, perhaps within this number
        yield lines, rows

    def _repeat_date(self, row: Row) -> None:
        """Reports write a date once, beside its first time of day."""
        *date, clock = self.header.time_columns
        if not is_blank(row[clock]):
            _fill_from(self._dated, row, date)
        self._dated = row

    def _repeat_tag(self, row: Row) -> None:
        self._has_repeated |= is_blank(row[self._written_once[0]]) and bool(self._tagged)
        _fill_from(self._tagged, row, self._written_once)
        self._note_tag(row)

    def _note_tag(self, row: Row) -> None:
        if self._written_once and not is_blank(cell_at(row, self._written_once[0])):
            self._tagged = row

    def _is_data(self, line: int, row: Row) -> bool:
        label = next(column for column, cell in enumerate(row) if not is_blank(cell))
        first = row[label]
        if label == 0 and is_comment(first) and not self.is_tag(first):
            self._refuse_another_table(line, self._starts_table(row))
            return False
        if self._repeats_header(row):
            return False
        summary = _SUMMARY.fullmatch(first) if isinstance(first, str) else None
        is_summary = summary and (summary["total"] or label in self.used) and not self.is_tag(first)
        if not is_summary and (self._has_values(row) or self._lacks_all_readings(row)):
            return True
        same = [c for c in filled(row[:50]) if folded(cell_text(row[c])) in self._names]
        has_time_heading = len(filled(row)) > 1 and any(column in same for column in self.header.time_columns)
        self._refuse_another_table(line, len(same) > 1 or has_time_heading or self._starts_table(row))
        self._note_tag(row)
        self.skip(line, first)
        return False

    def _repeats_header(self, row: Row) -> bool:
        """As it does where exports were joined."""
        return self.header.named and all(folded(cell_text(cell_at(row, c))) == self._names[c] for c in self.used)

    def _refuse_another_table(self, line: int, starts_here: bool) -> None:
        if starts_here:
            raise ReadingsError(f"{self.sheet.place(line)}: another header starts here. Give each table its own file.")

    def _has_values(self, row: Row) -> bool:
        kinds = (kind_of(cell_at(row, column)) for column in reversed(self.used))
        return Kind.NUMBER in kinds or any(kind_of(cell_at(row, c)) is Kind.TIME for c in self.header.time_columns)

    def _lacks_all_readings(self, row: Row) -> bool:
        """Say whether a row without numbers is still a snapshot, or a mistyped one, rather than a note."""
        cells = [cell_at(row, column) for column in self.used]
        if self.header.time_columns:
            return looks_like_time(cells[0]) and len(filled(row)) > 1
        kinds = set(map(kind_of, cells))
        return Kind.MISSING in kinds or (kinds == {Kind.BLANK} and len(filled(row)) > 1)

    def _fitted(self, line: int, row: Row) -> Row:
        width = len(self.header.cells)
        if self.sheet.is_text and len(row) < self._needed:
            self._short.append(line)
        if self.sheet.noun != "row" and filled(row[width:]):
            raise ReadingsError(
                f"{self.sheet.place(line)}: there are {filled(row)[-1] + 1} cells, but the table has {width} columns. "
                "Name every column; if the numbers have decimal commas, separate the cells with semicolons."
            )
        return row[:width] + [""] * (width - len(row))

    def skip(self, line: int, cell: Any) -> None:
        self._skipped.append((line, cell))
        if len(self._skipped) > _MOST_NOTES:
            excess = f"more than {_MOST_NOTES:,} rows hold notes instead of readings"
            raise limits.too_large(self.sheet.name, excess, "Export the readings alone.")

    def warnings(self) -> list[str]:
        name, noun = self.sheet.name, self.sheet.noun
        warnings = [*self.sheet.notes, *self.header.time_warnings(name)]
        if self._skipped:
            rows = listed(f"{noun} {line} ({quoted(cell)})" for line, cell in dict(self._skipped).items())
            warnings.append(f"{name}: skipped as notes or totals: {rows}.")
        if self._has_repeated:
            warnings.append(f"{name}: each {noun} without a tag is read as a reading of the tag above it.")
        if self._short:
            warnings.append(
                f"{name}: {counted(len(self._short), noun)} with too few cells, taken to lack the last columns: "
                f"{listed(self._short)}."
            )
        return warnings


def _fill_from(above: Row, row: Row, columns: Sequence[int]) -> None:
    """Fill the empty cells of these columns, up to the first that is written."""
    for column in columns:
        if not is_blank(row[column]):
            return
        row[column] = cell_at(above, column)


@dataclass(frozen=True, eq=False)
class Grid:
    values: Floats
    timeline: Timeline | None  # may be longer than `values`, by the rows of a footer
    warnings: list[str]


@dataclass(frozen=True)
class Column:
    """Where a column of numbers is in the file, and where it goes."""

    index: int
    name: str
    unit: str | None
    target: int
    factor: float = 1.0
    quality: int | None = None  # the column that may say "Bad" of this one


def read_grid(
    sheet: Sheet, header: Header, columns: list[Column], width: int, order: Order | None, max_rows: int | None = None
) -> Grid:
    """Read a table with a row per time into `width` columns."""
    if sheet.row_count is not None:
        limits.check_shape(sheet.name, sheet.row_count - len(sheet.head) - _MOST_FOOTER_ROWS, width, max_rows)
    indexes, targets = [column.index for column in columns], [column.target for column in columns]
    factors = np.array([column.factor for column in columns])
    body = Body(sheet, header, [*header.time_columns, *indexes])
    all_lines, time_cells = array("q"), list[Any]()
    stored = bytearray()  # grows in place, where joining blocks would need twice the memory
    numbers = NumberReader(
        lambda cell: f"{sheet.place(lines[cell // len(columns)])}, column {quoted(columns[cell % len(columns)].name)}",
        lambda cell: columns[cell % len(columns)].unit,
    )
    pick, judged = itemgetter(*indexes), [column for column in columns if column.quality is not None]
    for lines, rows in body.blocks():
        all_lines.extend(lines)
        limits.check_shape(sheet.name, len(all_lines), width, max_rows)
        _mark_bad(rows, judged)
        cells = list(chain.from_iterable(map(pick, rows)) if len(columns) > 1 else map(pick, rows))
        block = np.full((len(rows), width), np.nan)
        block[:, targets] = numbers.read(cells).reshape(len(rows), -1) * factors
        stored += block.data
        if header.time_columns:
            time_cells += map(itemgetter(*header.time_columns), rows)
    values = np.frombuffer(stored).reshape(-1, width)

    reader = header.time_reader(sheet, all_lines, order)
    timeline = reader.read(time_cells) if time_cells else None
    if timeline is not None and timeline.known.any():
        values = values[: rows_before_footer(timeline, time_cells, reader)]
        for line, cell in zip(all_lines[len(values) :], time_cells[len(values) :], strict=True):
            body.skip(line, cell)
    elif timeline is not None:
        require_no_times(time_cells, reader)
        timeline = None
    gaps = np.count_nonzero(np.isnan(values), axis=0)[targets].tolist()
    if sum(gaps) == len(values) * len(columns):
        raise NoReadingsError(f"{sheet.name}: every reading is missing. Check the export.")
    missing = missing_warning(sheet.name, [column.name for column in columns], gaps, list(numbers.missing))
    return Grid(values, timeline, [*body.warnings(), *(timeline.warnings if timeline else ()), *missing])


def _mark_bad(rows: list[Row], judged: list[Column]) -> None:
    """Overwrite each reading whose quality is bad, so that it is read as missing."""
    for column in judged:
        for row in rows:
            if says_bad(str(cell_at(row, column.quality))):
                row[column.index] = "Bad"


def rows_before_footer(timeline: Timeline, cells: Sequence[Any], reader: TimeReader) -> int:
    """Return how many rows have times. Only the last few may lack one, as rows of sums and averages do."""
    count = int(timeline.known.sum())
    if count < len(cells):
        first = int(timeline.known.argmin())
        mistyped = (row for row in range(first, len(cells)) if looks_like_time(cells[row]))
        if first < count or len(cells) - count > _MOST_FOOTER_ROWS or next(mistyped, None) is not None:
            raise reader.unreadable(first, cells[first])
    return count


def require_no_times(cells: Sequence[Any], reader: TimeReader) -> None:
    """Let an empty time column pass, but not one in an unknown spelling."""
    for index, cell in enumerate(cells):
        if re.search(r"\d", str(cell)):
            raise reader.unreadable(index, cell)
