"""What the caller says of a table, where a guess would not be safe."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass, field

from leakloc.errors import InputError
from leakloc.readings.formats.sheets import Row, Sheet, filled
from leakloc.readings.problems import NoReadingsError
from leakloc.readings.tables.tags import Names, Tags
from leakloc.readings.text.date_order import Order
from leakloc.readings.text.headings import cell_text, folded, split_unit
from leakloc.readings.wording import listed, quoted

ROLES = ("time", "tag", "value", "channel", "unit", "quality")
_EXAMPLE = "--columns time=Logged,tag=Site,value=Average"


def parse_columns(text: str) -> dict[str, str]:
    """Turn "time=Logged,tag=Site,value=Average" into a mapping. A heading may hold commas."""
    columns: dict[str, str] = {}
    key = None
    try:
        pieces = next(csv.reader([text.strip()]), [])
    except csv.Error:
        pieces = []
    for piece in pieces:
        name, equals, heading = piece.partition("=")
        if equals and name.strip():
            key = name.strip()
            if key in columns:
                raise InputError(f"--columns names {quoted(key)} twice. Keep one.")
            columns[key] = heading
        elif key is not None:
            columns[key] += f",{piece}"
        else:
            break
    columns = {key: heading.strip(" ,\"'") for key, heading in columns.items()}
    if not columns or not all(columns.values()):
        raise InputError(f"--columns cannot be {quoted(text)}. Write it like {_EXAMPLE}.")
    return columns


@dataclass(frozen=True, eq=False)
class Choices:
    tags: Tags
    order: Order | None = None
    max_rows: int | None = None
    timezone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # a heading or a number from 1, by role
    is_stream: bool = False  # then a second reading of one time corrects the first, and is not averaged with it

    def column(self, role: str, cells: Row) -> int | None:
        """Return the column that the caller gave this role, if these headings have it."""
        return _find(self.columns[role], cells) if role in self.columns else None

    def time_columns(self, cells: Row) -> tuple[int, ...] | None:
        """Return the time's column, or for "Date+Clock" or "Year+Month+Day" its parts."""
        if "time" not in self.columns:
            return None
        for names in ([self.columns["time"]], self.columns["time"].split("+")):
            found = tuple(column for name in names if (column := _find(name, cells)) is not None)
            if len(found) == len(names):
                return found
        return None

    def lacking(self, cells: Row) -> list[str]:
        """Return the roles whose columns these headings lack. A channel may be named instead of its column."""
        found = {role: self.column(role, cells) for role in self.columns} | {"time": self.time_columns(cells)}
        return [role for role in self.columns if found[role] is None and role != "channel"]

    def require(self, sheet: Sheet, cells: Row) -> None:
        for role in self.lacking(cells):
            headings = listed(quoted(cells[column]) for column in filled(cells)) or "no headings"
            raise NoReadingsError(
                f"{sheet.name}: --columns says {role}={quoted(self.columns[role])}, but the table has {headings}. "
                "Give a heading, or a column's number."
            )


def _find(name: str, cells: Row) -> int | None:
    headings = [folded(cell_text(cell)) for cell in cells]
    for spellings in (headings, [split_unit(heading)[0] for heading in headings]):
        if folded(name) in spellings:
            return spellings.index(folded(name))
    return int(name) - 1 if name.isdecimal() and len(name) < 7 and 0 < int(name) <= len(cells) else None


def split_columns(columns: Mapping[str, str] | str, tags: Names) -> tuple[dict[str, str], dict[int, str]]:
    """Return the headings by role, and the names that the file has for sensors."""
    roles, names = {}, {}
    for key, heading in (parse_columns(columns) if isinstance(columns, str) else columns).items():
        if key.lower() in ROLES:
            roles[key.lower()] = str(heading)
        elif (sensor := tags.find(key)) is not None:
            names[sensor] = str(heading)
        else:
            raise InputError(
                f"--columns has {quoted(key)}, which is neither a sensor's tag nor one of {listed(ROLES)}."
                f"{tags.suggest(key)} Write it like {_EXAMPLE}."
            )
    return roles, names
