"""Rows of cells: what every file format is turned into."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, TypeAlias

from leakloc.readings import limits

Row: TypeAlias = list[Any]  # of text, numbers, dates and times; an empty cell is ""
NumberedRows: TypeAlias = Iterator[tuple[int, Row]]

_HEAD_ROWS, _HEAD_CELLS, _HEAD_FULL_ROWS = 200, 1000, 6
_HEAD_BLANKS = 100_000


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def filled(row: Row) -> list[int]:
    """Return the columns in which a row has something."""
    return [column for column, cell in enumerate(row) if not isinstance(cell, str) or cell.strip()]


def cell_at(row: Row, column: int | None) -> Any:
    return row[column] if column is not None and column < len(row) else ""


def _without_empty(rows: Iterable[tuple[int, Row]]) -> NumberedRows:
    for item in rows:
        for cell in item[1]:  # `is_blank` written out, as this runs for every row
            if not isinstance(cell, str) or cell.strip():
                yield item
                break


class Sheet:
    """A table's rows but the empty ones. The first few are kept in `head` to study; the rest are read once."""

    def __init__(
        self,
        name: str,
        rows: Iterable[tuple[int, Row]],
        *,
        noun: str = "row",
        row_count: int | None = None,
        ends_mid_line: bool = False,
        labels: tuple[str, ...] = (),
        notes: tuple[str, ...] = (),
    ) -> None:
        self.name = name
        self.noun = noun  # what the user calls a row
        self.row_count = row_count  # where it is known before reading
        self.ends_mid_line = ends_mid_line
        self.labels = labels  # the sheet's own name, its file's and its folder's, any of which may hold a tag
        self.notes = notes  # warnings about the file itself
        self.head: list[Row] = []
        self.lines: list[int] = []
        self._rest = _without_empty(rows)
        cells = widest = spread = 0
        for line, row in self._rest:
            limits.check_shape(name, 1, len(row))
            self.head.append(row)
            self.lines.append(line)
            width = len(filled(row))
            cells, widest = cells + width, max(widest, width)
            spread += len(row) - width
            if spread > _HEAD_BLANKS and len(self.head) >= 3:
                break
            if len(self.head) >= _HEAD_ROWS or cells >= _HEAD_CELLS + _HEAD_FULL_ROWS * widest:
                break

    @property
    def is_text(self) -> bool:
        """In a text file, a stray or a lost separator shifts the cells after it."""
        return self.noun == "line"

    def rows(self, start: int) -> NumberedRows:
        """Return the rows from `head[start]` to the end, each with its number in the file."""
        return chain(zip(self.lines[start:], self.head[start:], strict=True), self._rest)

    def place(self, line: int) -> str:
        return f"{self.name}, {self.noun} {line}"


def plain_cell(cell: Any) -> Any:
    """Return a cell as a sheet holds it. True and False become text, so that they are not read as 1 and 0."""
    if cell is None:
        return ""
    return str(cell) if isinstance(cell, bool | list | dict) else cell


def frame_sheet(frame: Any) -> Sheet:
    """Turn a pandas DataFrame into a sheet. An index of times or tags becomes a column."""
    name = "the DataFrame"
    limits.check_shape(name, 1, frame.shape[1])
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    if frame.index.dtype.kind not in "iu" or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True, names=[level or "" for level in frame.index.names])

    def rows() -> NumberedRows:
        if not unnamed:
            for level in range(frame.columns.nlevels):
                yield 0, list(frame.columns.get_level_values(level))
        step = max(1, 100_000 // max(1, frame.shape[1]))
        for start in range(0, len(frame), step):
            piece = frame.iloc[start : start + step]
            cells = piece.to_numpy(dtype=object, copy=True)
            for column, dtype in enumerate(piece.dtypes):
                if dtype.kind in "bO":
                    cells[:, column] = [plain_cell(cell) for cell in cells[:, column]]
            cells[piece.isna().to_numpy()] = "NaN"
            yield from enumerate(cells.tolist(), start + 1)

    return Sheet(name, rows(), row_count=len(frame))
