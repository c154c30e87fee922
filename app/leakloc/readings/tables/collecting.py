"""Read every table of one file or many. Those that hold no readings are passed over, unless all are such."""

from dataclasses import dataclass, field, replace
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.bundles import OpenFile, each_file, name_of
from leakloc.readings.formats.files import sheets_of
from leakloc.readings.formats.sheets import Sheet
from leakloc.readings.on_change import with_held_values
from leakloc.readings.problems import AmbiguousDateError, NoReadingsError
from leakloc.readings.records import Readings
from leakloc.readings.series import Log, corrected
from leakloc.readings.stray_dates import without_stray_dates
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.day_rows import unfolded
from leakloc.readings.tables.header import count_values
from leakloc.readings.tables.layouts import Bare, Layout, find_layout
from leakloc.readings.tables.long import read_long
from leakloc.readings.tables.long_layout import Long
from leakloc.readings.tables.parts import Part, joined, not_joined
from leakloc.readings.tables.wide import read_bare, read_wide
from leakloc.readings.tables.wide_layout import Wide
from leakloc.readings.text.cells import Kind, kind_of
from leakloc.readings.text.date_order import Order, year_comes_first
from leakloc.readings.wording import counted

NOT_READ = "Not read: "
_MOST_WARNINGS = 30


def read_files(source: Any, choices: Choices) -> Readings | Log:
    found = _Collection(choices, name_of(source)).read(source)
    if choices.order is None and (order := found.shared_order()):
        ambiguous, found = found.ambiguous, _Collection(replace(choices, order=order), found.source).read(source)
        if ambiguous and len(found.orders) > 1:
            raise ambiguous
    if found.ambiguous:
        raise found.ambiguous
    if not found.parts:
        raise max(found.failures, key=lambda failure: failure[0])[1]
    tagged = [part for part in found.parts if part.ranks]
    found.warnings += [
        f"{part.data.source}: not read, as it has no tags." for part in found.parts if tagged and not part.ranks
    ]
    whole = without_stray_dates(joined(tagged or found.parts, choices.tags.sensors, found.source))
    declared = {sensor for part in tagged if part.on_change for sensor in part.ranks}
    whole = with_held_values(whole, choices.tags.sensors, declared)
    return replace(whole, warnings=_shortened([*found.warnings, *whole.warnings]))


def proven_order(source: Any, choices: Choices) -> Order | None:
    """The one order of day and month that the dates in these files allow."""
    orders = _Collection(choices, name_of(source)).read(source).orders
    return next(iter(orders)) if len(orders) == 1 else None


def read_sheet(sheet: Sheet, choices: Choices) -> Readings | Log:
    return joined(_read_layout(sheet, find_layout(sheet, choices), choices), choices.tags.sensors, sheet.name)


def _read_layout(sheet: Sheet, layout: Layout, choices: Choices) -> list[Part]:
    if isinstance(layout, Wide):
        return read_wide(sheet, layout, choices)
    return [read_long(sheet, layout, choices) if isinstance(layout, Long) else read_bare(sheet, layout, choices)]


@dataclass
class _Collection:
    choices: Choices
    source: str
    parts: list[Part] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[tuple[int, ReadingsError]] = field(default_factory=list)  # each with the size of its table
    ambiguous: AmbiguousDateError | None = None
    orders: set[Order] = field(default_factory=set)  # that the files' dates prove
    values_held: int = 0

    def read(self, source: Any) -> "_Collection":
        for number, file in enumerate(each_file(source, self.choices.tags.names)):
            self._read_file(number, file)
            if self.ambiguous and self.orders:
                break  # all must be read again in that order
        return self

    def shared_order(self) -> Order | None:
        """Return the order of dates that the files show together, if one of them was read without knowing it."""
        dates = [part.short_dates for part in self.parts if part.short_dates]
        if not self.ambiguous and any(len(own) == 1 for own in dates) and year_comes_first(frozenset().union(*dates)):
            return "year"
        return next(iter(self.orders)) if self.ambiguous and len(self.orders) == 1 else None

    def _read_file(self, number: int, file: OpenFile) -> None:
        is_open = False
        try:
            with sheets_of(file, self.choices.tags.names) as sheets:
                is_open = True
                self._read_sheets(number, sheets)
        except ReadingsError as error:
            if is_open:
                raise
            self._pass_over(error)

    def _read_sheets(self, file: int, sheets: list[Sheet]) -> None:
        found = []
        for sheet in map(unfolded, sheets):
            try:
                found.append((sheet, find_layout(sheet, self.choices)))
            except ReadingsError as error:
                self._pass_over(error, sheet, len(sheets))
        found.sort(key=lambda item: _precedence(*item), reverse=True)
        first: Part | None = None
        for sheet, layout in found:
            if first is not None and not _precedence(sheet, layout)[0]:
                continue
            if first is not None and not layout.has_times and (first.has_times or layout.sensors & set(first.ranks)):
                if layout.sensors and any(map(count_values, sheet.head[layout.header.start :])):
                    self.warnings.append(not_joined(sheet.name, self.source))
                continue
            try:
                parts = _read_layout(sheet, layout, self.choices)
            except AmbiguousDateError as error:
                self.ambiguous = self.ambiguous or error
            except ReadingsError as error:
                if not isinstance(error, NoReadingsError) and not isinstance(layout, Bare):
                    raise ReadingsError(" ".join([str(error), *sheet.notes])) from None
                self._pass_over(error, sheet, len(sheets))
            else:
                first = first or parts[0]
                self._keep([replace(part, file=file, on_change=layout.header.says_on_change) for part in parts])

    def _keep(self, parts: list[Part]) -> None:
        for part in parts:
            data = without_stray_dates(part.data)
            data = corrected(data) if self.choices.is_stream and isinstance(data, Readings) else data
            if (
                isinstance(data, Readings)
                and data.times is not None
                and len(self.parts) > 1
                and 4 * len(part.ranks) < data.values.shape[1]
            ):
                data = Log.of(data)  # as rows, one logger's file has a column for every sensor of the model
            self.parts.append(replace(part, data=data))
            self.orders.update([part.order] if part.order else [])
            self.values_held += (
                data.values.size if isinstance(data, Readings) else sum(len(s.values) for s in data.series.values())
            )
        if self.values_held > limits.MAX_VALUES:
            raise limits.too_large(self.source, f"it has more than {limits.MAX_VALUES:,} values")

    def _pass_over(self, error: ReadingsError, sheet: Sheet | None = None, sheets: int = 1) -> None:
        """Keep the error in case nothing is read. A workbook's notes are not worth a warning, but a series is."""
        head = sheet.head if sheet else []
        self.failures.append(
            (sum(map(len, head)), ReadingsError(" ".join([str(error), *(sheet.notes if sheet else ())])))
        )
        if sheets == 1 or sum(any(kind_of(cell) is Kind.TIME for cell in row[:8]) for row in head[-5:]) > 1:
            self.warnings.append(f"{NOT_READ}{error}")


def _precedence(sheet: Sheet, layout: Layout) -> tuple[bool, bool, int, int]:
    """Read sheets with tags first, of those the ones with times, and then the ones with most sensors."""
    is_tagged = isinstance(layout, Wide | Long)
    return is_tagged, is_tagged and layout.has_times, len(layout.sensors), 0 if is_tagged else sum(map(len, sheet.head))


def _shortened(warnings: list[str]) -> tuple[str, ...]:
    """Many files of one kind give the same remarks. Keep the first of each."""
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) <= _MOST_WARNINGS:
        return tuple(warnings)
    alike: dict[str, list[str]] = {}
    for warning in warnings:
        remark = warning.partition(": ")[2]
        alike.setdefault("" if warning.startswith(NOT_READ) else "".join(filter(str.isalpha, remark))[:4], []).append(
            warning
        )
    kept = []
    for group in alike.values():
        rest = len(group) - 3
        kept += [*group[:2], f"{group[2]} ({counted(rest, 'more warning')} like this.)"] if rest > 0 else group
    return tuple(kept)
