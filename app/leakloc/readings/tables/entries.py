"""One pass through a long table, which keeps a few bytes for each reading."""

from array import array
from itertools import chain, compress
from operator import itemgetter
from typing import Any

import numpy as np

from leakloc.arrays import Ints
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.sheets import Row, Sheet
from leakloc.readings.tables.body import Body
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.labels import Label, label_of
from leakloc.readings.tables.long_layout import Long, title_texts
from leakloc.readings.text.cells import Kind, NumberReader, kind_of
from leakloc.readings.text.channels import words_of


class _Codes(dict[Any, int]):
    """Numbers each distinct cell in order of appearance, so that a row costs a few bytes."""

    def __missing__(self, cell: Any) -> int:
        self[cell] = len(self)
        return len(self) - 1


class Entries:
    """The table's readings as parallel arrays: an index into `labels`, one into `time_codes`, and a value."""

    def __init__(self, sheet: Sheet, layout: Long, choices: Choices) -> None:
        header, tags, max_rows = layout.header, choices.tags, choices.max_rows
        # Other tags and repeats may lengthen the table, but not without end.
        most = limits.MAX_VALUES if max_rows is None else min(limits.MAX_VALUES, 10 * max_rows * len(tags.names))
        too_long = limits.too_large(sheet.name, f"it has more than {most:,} readings")
        if (sheet.row_count or 0) - header.start > most:
            raise too_long
        self.body = Body(
            sheet,
            header,
            [*header.time_columns, *layout.values],
            tags.match,
            self._titles_another_logger,
            layout.written_once,
        )
        self.labels: list[Label] = []
        self.time_codes, self._row_codes = _Codes(), _Codes()
        self.first_lines = array("q")  # of each distinct time
        self._tags, self._layout = tags, layout
        self._labels_per_row = 1 if layout.times_across else len(layout.values)
        self._is_wanted = bytearray()  # by label
        codes, times, values, across = array("i"), array("i"), array("d"), len(layout.values)
        self.numbers = NumberReader(
            lambda cell: sheet.place(lines[kept[cell] // across]), lambda cell: self._unit(labels[kept[cell]])
        )
        if layout.times_across:
            self.time_codes.update({header.cells[column]: code for code, column in enumerate(layout.values)})
            self.first_lines.extend([sheet.lines[header.start - 1]] * across)
            if len(self.time_codes) < across:
                raise ReadingsError(f"{sheet.name}: two columns have the same time. Remove one.")
        for lines, rows in self.body.blocks():
            labels = self._code_labels(rows)
            limits.check_shape(sheet.name, 1, len(self.labels))
            wanted = np.frombuffer(self._is_wanted, dtype=bool)[labels]
            kept = np.flatnonzero(wanted)
            cells = map(itemgetter(*layout.values), rows)
            cells_kept = compress(chain.from_iterable(cells) if across > 1 else cells, wanted.tolist())
            values.frombytes(self.numbers.read(list(cells_kept)).tobytes())
            codes.frombytes(labels[kept].astype(np.intc).tobytes())
            if layout.times_across:
                times.frombytes((kept % across).astype(np.intc).tobytes())
            elif header.time_columns:
                times.extend(self._code_times(lines, rows, (kept // across).tolist()))
            # Times a few seconds apart may yet merge into one snapshot, so `max_rows` is checked later.
            limits.check_shape(sheet.name, len(self.time_codes), 1)
            if len(values) > most:
                raise too_long
        self.codes, self.times = np.frombuffer(codes, dtype=np.intc), np.frombuffer(times, dtype=np.intc)
        self.values = np.frombuffer(values)

    def _code_labels(self, rows: list[Row]) -> Ints:
        """Return the label of each value in these rows."""
        layout, per_row = self._layout, self._labels_per_row
        columns = [
            c for c in (layout.tag, layout.unit, layout.quality, *layout.channels, *layout.details) if c is not None
        ]
        keys = map(itemgetter(*columns), rows) if columns else [()] * len(rows)
        codes = list(map(self._row_codes.__getitem__, keys))
        described = len(self.labels) // per_row
        if len(self._row_codes) > described:
            new: dict[int, list[Row]] = {}
            for row, code in zip(rows, codes, strict=True):
                if code >= described:
                    new.setdefault(code, []).append(row)
            for alike in new.values():
                for column in layout.values[:per_row]:
                    number = next((row[column] for row in alike if kind_of(row[column]) is Kind.NUMBER), "")
                    self.labels.append(label_of(alike[0], column, number, layout, self._tags))
                    self._is_wanted.append(self.labels[-1].match is not None)
        return (np.array(codes)[:, None] * per_row + np.arange(len(layout.values)) % per_row).ravel()

    def _code_times(self, lines: list[int], rows: list[Row], kept: list[int]) -> list[int]:
        cells = map(itemgetter(*self._layout.header.time_columns), map(rows.__getitem__, kept))
        codes = list(map(self.time_codes.__getitem__, cells))
        if len(self.time_codes) > len(self.first_lines):
            distinct, first = np.unique(codes, return_index=True)
            self.first_lines.extend(lines[kept[index]] for index in first[distinct >= len(self.first_lines)])
        return codes

    def _unit(self, code: int) -> str | None:
        label = self.labels[code]
        return self._tags.unit(label.match.sensor, label.unit) if label.match else None

    def _titles_another_logger(self, row: Row) -> bool:
        """Say whether a note under one logger's rows is like the title line that named it, but not the same."""
        layout = self._layout
        if layout.tag is not None:
            return False
        words = words_of(" ".join(map(str, row[:20])))
        for title in layout.header.titles:
            own = words_of(" ".join(map(str, title[:20])))
            names_logger = any(layout.logger.startswith(text) for text in title_texts(title))
            if names_logger and own[:1] == words[:1] and own != words:
                return True
        matches = (self._tags.match_logger(text, "") for text in title_texts(row))
        return any(match and match.sensor not in layout.sensors for match in matches)
