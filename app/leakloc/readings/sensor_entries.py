"""One row of a sensors file: which of its cells apply to the sensor, and which were left unused."""

from collections.abc import Sequence
from typing import Any

from leakloc.readings.formats.sheets import Row, cell_at, filled
from leakloc.readings.records import Sensor
from leakloc.readings.sensor_table import HEADINGS, SensorTable
from leakloc.readings.text.cells import Kind, kind_of, unit_in_cell
from leakloc.readings.text.channels import is_unit
from leakloc.readings.text.headings import cell_text, folded, split_brackets
from leakloc.readings.units import KINDS, measures, standard_unit
from leakloc.readings.wording import listed, quoted

# A column with one of these words may change what the readings mean.
_TELLING_WORDS = frozenset((
    *HEADINGS["unit"], *HEADINGS["sigma"], *HEADINGS["elevation_m"], *HEADINGS["element"], "accuracy", "uncertainty",
    "precision", "tolerance", "error", "height", "altitude", "depth", "datum", "offset", "correction", "bias", "scale",
    "scaling", "factor", "multiplier", "gain", "sign", "direction", "reversed", "active", "enabled", "disabled",
    "exclude", "ignore",
))  # fmt: skip
_WORDS_OF_NOTES = frozenset(
    ("note", "notes", "comment", "comments", "remark", "remarks", "description", "address", "role")
)


def optional(cell: Any) -> str:
    return "" if kind_of(cell) is Kind.MISSING else cell_text(cell)


class Entry:
    """A sensor's row. It remembers the columns that were read."""

    def __init__(self, table: SensorTable, row: Row) -> None:
        self.table, self.row = table, row
        self.used: set[int | None] = set(table.columns.values())
        self.misfit: int | None = None  # the column of sigma, if its unit is of another kind

    def __getitem__(self, field: str) -> Any:
        return cell_at(self.row, self.table.columns.get(field))

    def other_unit(self, kind: str) -> str:
        """Return the unit in a column such as "Pressure unit"."""
        columns = [c for c in self.table.unit_columns if measures(optional(cell_at(self.row, c)), kind)]
        return cell_text(self._take(self._for_kind(columns, kind)))

    def sigma(self, kind: str) -> tuple[Any, str | None]:
        """Return the cell, and the unit that the table states for it."""
        table = self.table
        written = [column for column in table.sigma_columns if optional(cell_at(self.row, column))]
        column = self._for_kind([c for c in written if not self.is_of_other_kind(c, kind)], kind)
        if column is None and optional(self["sigma"]):
            column = table.columns["sigma"]
            self.misfit = None if unit_in_cell(self["sigma"]) else column
        return self._take(column), self._stated_unit("sigma", column, kind)

    def elevation(self) -> tuple[Any, str, str | None]:
        """Return the cell, its heading, and the unit that the table states for it."""
        column = self.table.columns.get("elevation_m")
        unit = self._stated_unit("elevation_m", column, "head")
        return self["elevation_m"], cell_text(cell_at(self.table.header, column)), unit

    def is_of_other_kind(self, column: int, kind: str) -> bool:
        """Say whether a column is for flows and this is no flow meter, or the other way round."""
        if column in self.table.sigma_columns and (unit := self.table.unit_at_top(column)):
            return not measures(unit, kind)
        named = self.table.words[column] & {*KINDS} if column < len(self.table.words) else set()
        return bool(named) and all((other == "flow") != (kind == "flow") for other in named)

    def _for_kind(self, columns: list[int], kind: str) -> int | None:
        """Prefer the column that names the kind, and then one that names none."""
        words = dict(enumerate(self.table.words))
        return min(
            columns,
            key=lambda c: (kind not in words.get(c, ()), any(k in words.get(c, ()) for k in KINDS)),
            default=None,
        )

    def _stated_unit(self, field: str, column: int | None, kind: str) -> str | None:
        beside = self.table.units_of.get(field)
        if measures(optional(cell_at(self.row, beside)), kind):
            return cell_text(self._take(beside))
        unit = None if column is None else self.table.unit_at_top(column)
        return unit if unit and measures(unit, kind) else None

    def _take(self, column: int | None) -> Any:
        self.used.add(column)
        return cell_at(self.row, column)


def unused_warnings(table: SensorTable, entries: Sequence[tuple[Entry, Sensor]]) -> list[str]:
    """Name the columns that seem to say something of a sensor, but were not read for it."""
    unused: dict[int, list[tuple[str, str]]] = {}
    for entry, sensor in entries:
        for column in filled(entry.row[:100]):
            text = optional(entry.row[column])
            repeats = (
                text in (sensor.tag, sensor.element)
                or standard_unit(text) == sensor.unit
                or folded(text) == sensor.kind
            )
            if text and not (column in entry.used or repeats or entry.is_of_other_kind(column, sensor.kind)):
                unused.setdefault(column, []).append((sensor.tag, text))
    warnings = [
        f"{table.sheet.name}: the column {quoted(cell_at(table.header, column) or column + 1)} is not used for "
        f"{listed(tag for tag, _ in cells)}. If it matters, put what it says in the columns {listed(HEADINGS)}, or "
        "correct the readings."
        for column, cells in sorted(unused.items())
        if _seems_to_matter(table, column, [text for _, text in cells])
    ]
    return [*warnings, *_sigma_warnings(table, entries)]


def _seems_to_matter(table: SensorTable, column: int, texts: list[str]) -> bool:
    words = table.words[column] if column < len(table.words) else set()
    if words & _WORDS_OF_NOTES:
        return False
    return bool(words & _TELLING_WORDS) or all(is_unit(text) or folded(text) in KINDS for text in texts)


def _sigma_warnings(table: SensorTable, entries: Sequence[tuple[Entry, Sensor]]) -> list[str]:
    """Name the sensors whose sigma stands under a unit that is not known, or is of another kind."""
    warnings = []
    for column in table.sigma_columns:
        heading = cell_text(cell_at(table.header, column))
        is_unknown = not table.unit_at_top(column) and (split_brackets(heading) or "%" in heading)
        tags = [
            sensor.tag
            for entry, sensor in entries
            if entry.misfit == column or (is_unknown and column in entry.used and sensor.sigma)
        ]
        if tags:
            warnings.append(
                f"{table.sheet.name}: the column {quoted(heading)} is in no unit that suits {listed(tags)}, so sigma "
                "is taken in the sensor's own. Give each kind a column, as in 'sigma (m)' and 'sigma (L/s)'."
            )
    return warnings
