"""Which number comes first in a date such as 03/04/25: the day, the month or the year."""

import re
from collections.abc import Collection
from itertools import pairwise
from statistics import median_low
from typing import Literal, TypeAlias

from leakloc.readings.text.dates import full_year

Order: TypeAlias = Literal["day", "month", "year"]
Written: TypeAlias = tuple[int, int, int]  # a date's numbers from left to right

# The letters are those of English, German, French, Spanish and Italian: dd/mm/yyyy, TT.MM.JJJJ, jj/mm/aaaa.
_FORMAT = re.compile(r"(?i)(?<![a-z])([dtjgmya])\1{0,3}([-/.])([dm])\3?\2([dtjgya])\4{0,3}(?![a-z])")
_CLEARLY_CLOSER = 10  # times; a step of one day, read from the wrong end, is a step of one year


def order_of(dayfirst: bool | None) -> Order | None:
    return None if dayfirst is None else "day" if dayfirst else "month"


def order_in_format(text: str) -> Order | None:
    """Return the order that a heading such as "Date (DD/MM/YYYY)" states."""
    if not (match := _FORMAT.search(text)):
        return None
    first, last = match[1].lower(), match[4].lower()
    if first == "m":
        return "month"
    return "year" if first in "ya" or (first == "j" and last in "dt") else "day"


def calendar_date(written: Written, order: Order) -> tuple[int, int, int]:
    """Return the year, the month and the day. A year of four digits stays the year."""
    first, middle, last = written
    if order == "year" and last < 100:
        return full_year(first), middle, last
    return (full_year(last), first, middle) if order == "month" else (full_year(last), middle, first)


def year_comes_first(dates: Collection[Written]) -> bool:
    """Say whether these different dates follow one another only if their first number is the year."""
    if len(dates) < 2 or not all(1 <= month <= 12 and 1 <= day <= 31 for _, month, day in dates):
        return False

    def usual_step(order: Order) -> int:
        days = sorted(372 * year + 31 * month + day for year, month, day in (calendar_date(d, order) for d in dates))
        return median_low(later - earlier for earlier, later in pairwise(days))

    return _CLEARLY_CLOSER * usual_step("year") < usual_step("day")
