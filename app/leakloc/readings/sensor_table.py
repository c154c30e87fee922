"""Find the table in a sensors file, and the column of each field."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled
from leakloc.readings.tables.long_layout import TAG_HEADINGS, UNIT_HEADINGS
from leakloc.readings.text.cells import is_comment
from leakloc.readings.text.channels import words_of
from leakloc.readings.text.headings import cell_text, find_heading, folded, heading_words, split_unit
from leakloc.readings.units import KINDS, standard_unit
from leakloc.readings.wording import listed, quoted

_ELEMENT_HEADINGS = ("element", "elementid", "node", "nodeid", "junction", "junctionid", "link", "linkid", "pipe")
HEADINGS = {
    "tag": (*TAG_HEADINGS, *_ELEMENT_HEADINGS),
    "kind": ("kind", "type", "sensortype", "quantity"),
    "element": _ELEMENT_HEADINGS,
    "unit": UNIT_HEADINGS,
    "sigma": ("sigma", "noise", "std", "stdev", "stddev", "sd", "\u03c3"),
    "elevation_m": ("elevation", "elev", "sensorelevation", "loggerelevation"),
}
# Without a header. A sixth cell is more likely the rest of a sigma with a decimal comma than an elevation.
POSITIONS = ("tag", "kind", "element", "unit", "sigma")
_WIDEST = 100
# The words that may stand beside "unit" or "sigma", as in "Pressure unit" and "Unit of the readings".
_OF_READINGS = frozenset((*KINDS, "rate", "reading", "readings", "value", "measurement", "data", "sensor", "of", "the"))


@dataclass(frozen=True, eq=False)
class SensorTable:
    sheet: Sheet
    header: Row  # empty if there is none
    start: int  # where the sensors begin in the sheet's head
    columns: dict[str, int]  # by field

    @cached_property
    def words(self) -> list[set[str]]:
        """Return the words of each heading, without its unit."""
        return [set(_split_words(cell)) for cell in self.header[:_WIDEST]]

    @cached_property
    def unit_columns(self) -> list[int]:
        """Return the columns such as "Pressure unit" beside the one named "unit"."""
        return [c for c in self._named(UNIT_HEADINGS) if c != self.columns.get("unit")]

    @cached_property
    def sigma_columns(self) -> list[int]:
        """There may be one for each kind, as "sigma (m)" and "sigma (L/s)"."""
        first = [self.columns["sigma"]] if "sigma" in self.columns else []
        return list(dict.fromkeys([*first, *self._named(HEADINGS["sigma"])]))

    @cached_property
    def units_of(self) -> dict[str, int]:
        """Return the columns such as "Sigma unit", by field."""
        return {
            field: column
            for field in ("sigma", "elevation_m")
            for column, words in enumerate(self.words)
            if len(words) == 2 and words & {*UNIT_HEADINGS} and words & {*HEADINGS[field]}
        }

    @cached_property
    def address_column(self) -> int | None:
        """Not among `HEADINGS`: a postal address may fill several columns, and says nothing of where the table is."""
        return find_heading([heading_words(cell) for cell in self.header[:_WIDEST]], ("topic", "address"))

    def unit_at_top(self, column: int) -> str | None:
        """Return the known unit in a column's heading, or in a row of units under it."""
        below = self.sheet.head[self.start] if self.header and self.start < len(self.sheet.head) else []
        is_units_row = not cell_text(cell_at(below, self.columns["tag"])).strip("[]()- ")
        in_row = standard_unit(cell_text(cell_at(below, column))) if is_units_row else None
        return split_unit(cell_text(cell_at(self.header, column)))[1] or in_row

    def _named(self, names: tuple[str, ...]) -> list[int]:
        return [c for c, words in enumerate(self.words) if words & {*names} and words - {*names} <= _OF_READINGS]


def _split_words(cell: Any) -> tuple[str, ...]:
    """As `heading_words`, but "PressureUnit" is two."""
    return words_of(heading_words(re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]{2})", " ", cell_text(cell))))


def find_table(sheets: list[Sheet], is_element: Callable[[Any], bool]) -> SensorTable:
    """Return the table that is most like a list of sensors."""
    headed = [
        SensorTable(sheet, row, index + 1, columns)
        for sheet in sheets
        for index, row in enumerate(sheet.head)
        if "tag" in (columns := columns_of(row)) and not any(map(is_element, row))
    ]
    if headed:
        # Details above the table, such as "Name: north zone", have fewer of the known headings.
        table = max(headed, key=lambda found: (len(found.columns), "tag" in map(heading_words, found.header)))
        _refuse_misspelt_headings(table)
        return table
    for sheet in sheets:
        rows = [row for row in sheet.head if not is_comment(row[0])]
        for row in rows[:2]:
            first = filled(row)[0]
            is_id_alone = len(filled(row)) == 1 and is_element(row[first])
            if is_id_alone or folded(cell_text(cell_at(row, first + 1))) in KINDS:
                # A row above is a title, unless it could be a mistyped ID.
                start = 0 if re.fullmatch(r"\S*\d\S*", cell_text(cell_at(rows[0], first))) else sheet.head.index(row)
                return SensorTable(sheet, [], start, {field: first + offset for offset, field in enumerate(POSITIONS)})
    name = sheets[0].name if sheets else "sensors"
    found = listed(quoted(cell) for sheet in sheets[:1] for row in sheet.head[:1] for cell in row) or "nothing"
    raise ReadingsError(
        f"{name}: there is no column named 'tag'; it starts with {found}. "
        "Give it the header tag,kind,element,unit,sigma, of which only tag is required."
    )


def columns_of(row: Row) -> dict[str, int]:
    words = [heading_words(cell) for cell in row[:_WIDEST]]
    found = {field: find_heading(words, names) for field, names in HEADINGS.items()}
    return {field: column for field, column in found.items() if column is not None}


def _refuse_misspelt_headings(table: SensorTable) -> None:
    """Other columns are ignored, but ignoring "unti" would read bar as metres."""
    words, place = list(map(heading_words, table.header)), table.sheet.place(table.sheet.lines[table.start - 1])
    known = {*table.columns.values(), *table.unit_columns, *table.sigma_columns}
    for column, word in enumerate(words):
        twin = words.index(word)
        if word in HEADINGS and twin != column and table.unit_at_top(twin) == table.unit_at_top(column):
            raise ReadingsError(f"{place}: two columns are named {word!r}. Remove one.")
        meant = difflib.get_close_matches(word, set(HEADINGS) - {*table.columns}, n=1, cutoff=0.75)
        if meant and column not in known:
            raise ReadingsError(f"{place}: the column {quoted(word)} is not known. Did you mean {meant[0]!r}?")
