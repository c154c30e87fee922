"""A column of times: settle the order of day and month, the zone, and what plain numbers mean."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.readings.problems import AmbiguousDateError
from leakloc.readings.records import Times
from leakloc.readings.text.cells import Kind, NumberReader, kind_of
from leakloc.readings.text.date_order import Order, Written, calendar_date, year_comes_first
from leakloc.readings.text.dates import Stamp, parse_stamp, zone_in_heading
from leakloc.readings.text.time_parts import joined_stamp
from leakloc.readings.units import SECONDS
from leakloc.readings.wording import quoted

_FLAGS = "--day-first or --month-first (in Python and the API, dayfirst=True or False)"
_ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2,
    "EEST": 3, "MSK": 3, "SAST": 2, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_EPOCH = dt.datetime(1970, 1, 1)
_SERIAL_OF_EPOCH = 25569  # spreadsheets count days from 30 December 1899
_SERIALS = (36526, 54789)  # the years 2000 to 2049
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096


@dataclass(frozen=True, eq=False)
class Timeline:
    """One entry per cell. A column without dates has seconds alone."""

    known: Flags  # False where a cell holds no time
    seconds: Floats
    times: Times | None = None
    utc_offsets_s: Ints | None = None
    warnings: tuple[str, ...] = ()
    region: str | None = None  # a zone such as Europe/Paris that all the cells are said to be in
    order: Order | None = None  # where the dates prove it, as 13/04/2025 does
    short_dates: frozenset[Written] = frozenset()  # such as 25/03/17, unless their order is stated


@dataclass(frozen=True)
class TimeReader:
    """Reads one column. A cell is a value, or the values of several columns, such as a date and a time of day."""

    source: str
    place: Callable[[int], str]  # of the cell with this index
    order: Order | None  # as the caller or another file gives it
    heading: str = ""
    unit: str | None = None
    zone: int | str | None = None  # as the lines above the table give it
    stated_order: Order | None = None  # as the table's own heading gives it
    parts: tuple[str, ...] = ()  # of a time, as the headings of several columns name them

    def read(self, cells: Sequence[Any]) -> Timeline:
        sample = [kind_of(cell) for cell in cells[:50] if not isinstance(cell, tuple)]
        if sample.count(Kind.NUMBER) > sample.count(Kind.TIME):
            return self._from_numbers(cells)
        return self._from_stamps(cells)

    def unreadable(self, index: int, cell: Any) -> ReadingsError:
        text = " ".join(map(str, cell)) if isinstance(cell, tuple) else str(cell)
        wanted, example = (f"time in {self.unit}", "0.25") if self.unit else ("date and time", "2025-03-04 13:30:00")
        problem = f"{quoted(text)} is not a {wanted}" if text.strip() else "the time is missing"
        return ReadingsError(f"{self.place(index)}: {problem}. Write it like {example}, or remove the row.")

    def _from_stamps(self, cells: Sequence[Any]) -> Timeline:
        has_clocks = any(isinstance(cell, tuple) and isinstance(cell[1], dt.time) for cell in cells[:50])
        stamps = [
            joined_stamp(cell, self.parts, has_clocks) if isinstance(cell, tuple) else parse_stamp(cell)
            for cell in cells
        ]
        dated = {index: stamp for index, stamp in enumerate(stamps) if stamp and stamp.date}
        if not dated:
            return _from_clocks(stamps)
        open_dates = _first_of_each(dated)
        order, is_proved, warnings = self._settle_order(open_dates, dated, cells)
        wall_us = self._wall_us(dated, cells, order)
        known = np.zeros(len(cells), dtype=bool)
        known[list(dated)] = True
        short = {date: index for date, index in open_dates.items() if dated[index].short_year and not self.stated_order}
        for index in list(short.values())[:1]:
            day = np.datetime64(int(wall_us[index]), "us").astype("datetime64[D]")
            warnings.append(
                f"{self.source}: years have two digits; {quoted(cells[index])} is read as {day}. "
                "If that is wrong, give the order in the heading, as in 'Time (yy-mm-dd)'."
            )
        timeline = _timeline(known, wall_us, self._offsets(dated, wall_us), warnings)
        region = None if timeline.utc_offsets_s is None else self._region(dated)
        return replace(timeline, region=region, order=order if is_proved else None, short_dates=frozenset(short))

    def _wall_us(self, dated: dict[int, Stamp], cells: Sequence[Any], order: Order) -> Ints:
        """Return what the clock showed, in microseconds since 1970; 0 for a cell without a date."""
        wall_us = np.zeros(len(cells), dtype=np.int64)
        for index, stamp in dated.items():
            try:
                days = _days_since_epoch(calendar_date(stamp.written, order) if stamp.open_order else stamp.date)
            except ValueError:
                raise self.unreadable(index, cells[index]) from None
            wall_us[index] = days * 86_400_000_000 + round((stamp.seconds or 0) * 1e6)
        return wall_us

    def _region(self, dated: dict[int, Stamp]) -> str | None:
        zone, *others = {self._default_zone() if stamp.zone is None else stamp.zone for stamp in dated.values()}
        return zone if isinstance(zone, str) and "/" in zone and not others else None

    def _default_zone(self) -> int | str | None:
        zone = zone_in_heading(self.heading)
        return self.zone if zone is None else zone

    def _settle_order(
        self, dates: dict[Written, int], dated: dict[int, Stamp], cells: Sequence[Any]
    ) -> tuple[Order, bool, list[str]]:
        """Return the order of dates such as 03/04/2025, whether the table itself proves it, and the warnings."""
        given, warnings = self.stated_order or self.order, []
        if dates and any(isinstance(cell, dt.date) for cell in cells):
            warnings.append(
                f"{self.source}: some dates are text and others are not, as when a spreadsheet has swapped the day "
                "and the month of those it could read. Check them."
            )
        if self._has_year_first(dates):
            return "year", False, warnings
        given = None if given == "year" else given
        if proof := self._proof(dates, cells):
            if given not in (None, proof[0]):
                warnings.append(f"{self.source}: dates are read {proof[0]} first, as {quoted(proof[1])} requires.")
            return proof[0], True, warnings
        doubtful = next((index for (a, b, _), index in dates.items() if a != b and max(a, b) <= 12), None)
        if doubtful is None or given:
            if doubtful is not None and self.order not in (None, given):
                warnings.append(f"{self.source}: dates are read {given} first, as the table says.")
            return given or "month", False, warnings
        if dated[doubtful].open_order == ".":
            warnings.append(f"{self.source}: dates such as {quoted(cells[doubtful])} are read day first.")
            return "day", False, warnings
        raise AmbiguousDateError(
            f"{self.place(doubtful)}: the date {quoted(cells[doubtful])} is ambiguous: either the day or the month "
            "may come first.",
            f"Say which with {_FLAGS}.",
        )

    def _has_year_first(self, dates: dict[Written, int]) -> bool:
        if self.stated_order or (self.order == "year" and len(dates) == 1):
            is_possible = all(last <= 31 and middle <= 12 for _, middle, last in dates)
            return is_possible and (self.stated_order or self.order) == "year"
        # Two dates may be of the same day in two years, so they do not overrule the caller.
        return (self.order in (None, "year") or len(dates) > 2) and year_comes_first(dates)

    def _proof(self, dates: dict[Written, int], cells: Sequence[Any]) -> tuple[Order, Any] | None:
        """Return the order that a number above 12 requires, and its cell."""
        day_first = next((index for (a, b, _), index in dates.items() if a > 12 >= b), None)
        month_first = next((index for (a, b, _), index in dates.items() if b > 12 >= a), None)
        if day_first is None:
            return None if month_first is None else ("month", cells[month_first])
        if month_first is not None:
            raise ReadingsError(
                f"{self.place(month_first)}: {quoted(cells[month_first])} has the month first, but "
                f"{quoted(cells[day_first])} has the day first. Write all dates one way, best as 2025-03-04."
            )
        return "day", cells[day_first]

    def _offsets(self, dated: dict[int, Stamp], wall_us: Ints) -> Ints | None:
        zones = {stamp.zone for stamp in dated.values()}
        default = self._default_zone()
        if zones == {None} and not isinstance(default, str):
            return None if default is None else np.full(len(wall_us), default)
        hours = _ZONE_HOURS | ({"CST": -6} if "CDT" in zones else {})  # alone, CST may be China's
        offsets = np.zeros(len(wall_us), dtype=np.int64)
        seen: set[int] = set()
        for index, stamp in dated.items():
            zone = default if stamp.zone is None else stamp.zone
            if isinstance(zone, str) and "/" in zone:
                # When clocks go back, the second pass through an hour is the later one.
                zone = _regional_offset(zone, int(wall_us[index]), again=wall_us[index] in seen)
                seen.add(int(wall_us[index]))
            elif isinstance(zone, str):
                zone = round(3600 * hours[zone.upper()]) if zone.upper() in hours else None
            if zone is None and len(zones) == 1:
                return None  # one unknown zone throughout leaves the order of rows in no doubt
            if zone is None:
                raise ReadingsError(
                    f"{self.place(index)}: this time has no known time zone, but others have. "
                    "Give every time an offset such as +01:00, or none."
                )
            offsets[index] = zone
        return offsets

    def _from_numbers(self, cells: Sequence[Any]) -> Timeline:
        numbers = NumberReader(lambda index: self.place(index), lenient=True).read(list(cells))
        known = ~np.isnan(numbers)
        if not known.any():
            return Timeline(known, numbers)
        low, high = numbers[known].min(), numbers[known].max()
        numbers = np.where(known, numbers, low)
        if self.unit is None and (compact := _compact_dates(numbers, known)):
            return self._from_stamps(compact)
        for per_second in (1, 1e3, 1e6, 1e9):
            if _UNIX_SECONDS[0] < low / per_second and high / per_second < _UNIX_SECONDS[1] and self.unit != "us":
                wall_us = np.rint(numbers * (1e6 / per_second)).astype(np.int64)
                return _timeline(known, wall_us, np.zeros(len(numbers), dtype=np.int64), [])
        steps = np.diff(np.unique(numbers))
        step = np.median(steps) if len(steps) else 1.0
        if self.unit is None and _SERIALS[0] <= low and high < _SERIALS[1] and step <= 31:
            # Serial numbers are often cut to five or six decimals, which is coarser than a second.
            tick_us = 1_000_000 if step * 86400 >= 10 else 1000
            ticks = np.rint((numbers - _SERIAL_OF_EPOCH) * (86400e6 / tick_us)).astype(np.int64)
            note = (
                f"{self.source}: times such as {quoted(cells[0])} are read as spreadsheet dates. "
                "If they are seconds, name the column time_s."
            )
            zone = self._default_zone()
            offsets = np.full(len(ticks), zone) if isinstance(zone, int) else None
            return _timeline(known, ticks * tick_us, offsets, [note])
        return Timeline(known, numbers * SECONDS.get(self.unit or "s", 1.0))


@lru_cache(maxsize=4096)
def _days_since_epoch(date: tuple[int, int, int]) -> int:
    return (dt.datetime(*date) - _EPOCH).days


def _regional_offset(zone: str, wall_us: int, *, again: bool) -> int | None:
    import zoneinfo

    try:
        moment = (_EPOCH + dt.timedelta(microseconds=wall_us)).replace(tzinfo=zoneinfo.ZoneInfo(zone), fold=int(again))
    except (KeyError, ValueError, OSError, OverflowError):
        return None
    return round((moment.utcoffset() or dt.timedelta()).total_seconds())


def _compact_dates(numbers: Floats, known: Flags) -> list[str] | None:
    """Spell out 20250304, 202503041330 and 20250304133000, if that is what all the numbers are."""
    for scale in (10**6, 10**2, 1):
        full = numbers * scale
        month, day = full // 1e8 % 100, full // 1e6 % 100
        in_range = (full > 1990e10) & (full < 2100e10) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        if (in_range & (numbers % 1 == 0)).all():
            return [f"{n // 1e6:.0f}T{n % 1e6:06.0f}" if ok else "" for n, ok in zip(full, known, strict=True)]
    return None


def _from_clocks(stamps: list[Stamp | None]) -> Timeline:
    """Count from the first cell, through midnight or, for minutes and seconds alone, through the full hour."""
    seconds = np.array([np.nan if stamp is None else stamp.seconds for stamp in stamps], dtype=float)
    known = ~np.isnan(seconds)
    if known.any():
        period = max(stamp.wraps_s for stamp in stamps if stamp)
        clock = seconds[known]
        turns = np.cumsum(np.diff(clock, prepend=clock[0]) < -period / 2) if clock.max() <= period else 0
        seconds[known] = np.round(clock + period * turns - clock[0], 6)
    return Timeline(known, seconds)


def _first_of_each(dated: dict[int, Stamp]) -> dict[Written, int]:
    """Return the dates in open order, each with the first cell that has it."""
    first: dict[Written, int] = {}
    for index, stamp in dated.items():
        if stamp.open_order:
            first.setdefault(stamp.written, index)
    return first


def _timeline(known: Flags, wall_us: Ints, offsets: Ints | None, warnings: list[str]) -> Timeline:
    instants_us = wall_us if offsets is None else wall_us - offsets * 1_000_000
    seconds = (instants_us - instants_us[known.argmax()]) / 1e6
    return Timeline(known, seconds, ((wall_us + 500) // 1000).astype("datetime64[ms]"), offsets, tuple(warnings))
