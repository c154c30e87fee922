"""One date or time, as people spell it."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple


class Stamp(NamedTuple):
    """A date, a time of day, or both."""

    date: tuple[int, int, int] | None  # year, month, day; if `open_order`, the last two as written
    seconds: float | None  # since midnight
    zone: int | str | None = None  # an offset from UTC in seconds, or a name
    open_order: str = ""  # the separator of a date that does not say which number is the day
    short_year: bool = False
    wraps_s: int = 86400

    @property
    def written(self) -> tuple[int, int, int]:
        """Return the numbers of a date in open order, from left to right."""
        year, first, middle = self.date or (0, 0, 0)
        return first, middle, year % 100 if self.short_year else year


# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt", "april avril abril aprile", "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho", "july juli juillet julio luglio julho", "august aout agosto augustus",
    "september septembre septiembre settembre setembro", "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro", "december dezember decembre diciembre dicembre dezembro",
)  # fmt: skip
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_DATES = tuple(
    re.compile(pattern + r"(?!\d)(?:(?<=\d{4})|(?!:))", re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})([-/.]) ?(?P<month>\d\d?)\2 ?(?P<day>\d\d?)",
        r"(?P<month>\d\d?)(?P<open>[-/.]) ?(?P<day>\d\d?)(?P=open) ?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?:de )?(?P<month>[a-z]{3,})[-/., ]*(?:de )?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[-/. ](?P<month>[a-z]{3,})[-/. ](?P<day>\d\d?)",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?=[T _]\d)",
    )
)
_ZONE = r"(?:(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)? ?[\[(]?(?P<name>[A-Z][\w/+-]*)?[\])]?"
_CLOCK = re.compile(
    r"[-T_,.: ]*(?:at )?(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,:]\d+)?))?)?"
    rf" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?{_ZONE}",
    re.IGNORECASE,
)
# Other orders, each with its parts as date and then time: Java's and C's, JavaScript's, and the time of day first.
_REORDERED = (
    (re.compile(r"([A-Za-z]{3,} \d\d?) (\d\d?:\d\d.*) (\d{4})"), r"\1 \3 \2"),
    (re.compile(r"(.+[+-]\d{4}) \(.+\)"), r"\1"),
    (re.compile(r"(?i)(\d\d?:\d\d\S*?(?: [AP]M)?),? (\d+([-/.])\w+\3\d+)"), r"\2 \1"),
)
_REGION = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Z][A-Za-z_-]+)+")
_MINUTES_AND_SECONDS = re.compile(r"(\d\d?):([0-5]\d[.,]\d+)")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


def parse_stamp(cell: Any) -> Stamp | None:
    """Return what a cell says of date and time, or None if it is neither. The day may still be impossible."""
    if isinstance(cell, str):
        return _parse_text(text) if 4 <= len(text := cell.strip()) <= 80 else None
    if isinstance(cell, dt.datetime):
        if cell != cell:  # pandas' NaT
            return None
        offset = cell.utcoffset()
        zone = None if offset is None else round(offset.total_seconds())
        return Stamp((cell.year, cell.month, cell.day), _since_midnight(cell), zone)
    if isinstance(cell, dt.date):
        return Stamp((cell.year, cell.month, cell.day), None)
    if isinstance(cell, dt.time):
        return Stamp(None, _since_midnight(cell))
    return Stamp(None, cell.total_seconds()) if isinstance(cell, dt.timedelta) else None


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


def month_number(name: str) -> int | None:
    return _MONTHS.get(name.lower())


def looks_like_time(cell: Any) -> bool:
    """Say whether a cell was meant as a date or a time, readable or not."""
    return bool(re.match(r"\W*\d+(?:[-/:]\w|\.\d+\.| [a-zA-Z]+ \d)", str(cell)))


def zone_in_heading(heading: str) -> int | str | None:
    """Return the offset or the region that a heading such as "Time (UTC+1)" gives its column."""
    if region := _REGION.search(heading):
        return region[0]
    match = re.search(r"(?<![a-z])(?:UTC|GMT) ?(?:([+-])(\d\d?):?(\d\d)?)?(?![a-z]|/[a-z])", heading, re.IGNORECASE)
    return _offset(*match.groups()) if match else None


def zone_in_title(title: str) -> int | str | None:
    """Return the offset or the region of a line such as "Time zone: UTC+1" or "All times are in UTC"."""
    match = re.fullmatch(r"(?i)\W*(?:time ?zone|tz|(?:all )?time(?:stamp)?s(?: are)?(?: in)?)[\s:=]+(.+?)\.?", title)
    if not match:
        return None
    if re.fullmatch(r"[A-Z]\w+/[A-Z][a-z][\w/-]+", match[1]):
        return match[1]
    # "(UTC+01:00) Amsterdam" names a zone by its winter offset, so only an offset alone is believed.
    offset = re.fullmatch(r"(?i)(?=.)(?:UTC|GMT)? ?(?:([+-])(0?\d|1[0-4]):?(\d\d)?)?", match[1])
    return _offset(*offset.groups()) if offset else None


def _offset(sign: str | None, hours: str | None, minutes: str | None) -> int:
    return (-1 if sign == "-" else 1) * (3600 * int(hours or 0) + 60 * int(minutes or 0))


def _since_midnight(moment: dt.datetime | dt.time) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


@lru_cache(maxsize=4096)
def _parse_text(text: str) -> Stamp | None:
    if text[4:5] == "-" and text[10:11] in ("T", " "):
        try:
            return parse_stamp(dt.datetime.fromisoformat(text))
        except ValueError:
            pass
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", text.replace("\u2212", "-"))
        text = "".join(character for character in decomposed if not unicodedata.combining(character))
    text = _WEEKDAY.sub("", " ".join(text.split()))
    for pattern, usual in _REORDERED:
        if match := pattern.fullmatch(text):
            text = match.expand(usual)
    for pattern in _DATES:
        if match := pattern.match(text):
            return _with_date(match, text[match.end() :])
    if match := _MINUTES_AND_SECONDS.fullmatch(text):
        return Stamp(None, 60 * int(match[1]) + _decimal(match[2]), wraps_s=3600)
    if match := _DURATION.fullmatch(text):
        days, hours, minutes = (int(part or 0) for part in match.groups()[:3])
        return Stamp(None, 86400 * days + 3600 * hours + 60 * minutes + _decimal(match[4]))
    return _parse_clock(text) if ":" in text[:3] else None


def _with_date(match: re.Match[str], rest: str) -> Stamp | None:
    month = int(match["month"]) if match["month"].isdecimal() else month_number(match["month"])
    clock = _parse_clock(rest) if rest.strip(".") else Stamp(None, None)
    if month is None or clock is None:
        return None
    year, short_year = int(match["year"]), len(match["year"]) == 2
    year = full_year(year) if short_year else year
    open_order = match.groupdict().get("open", "")
    return Stamp((year, month, int(match["day"])), clock.seconds, clock.zone, open_order, short_year)


def _parse_clock(text: str) -> Stamp | None:
    match = _CLOCK.fullmatch(text)
    if not match or not (match["minute"] or match["half"]):
        return None
    hour, minute, second = int(match["hour"]), int(match["minute"] or 0), _decimal(match["second"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 61 or seconds > 86400 or int(match["hours"] or 0) > 14:
        return None
    zone = _offset(match["sign"], match["hours"], match["minutes"]) if match["sign"] else match["name"]
    return Stamp(None, seconds, zone)


def _decimal(text: str | None) -> float:
    return float(text.replace(",", ".").replace(":", ".")) if text else 0.0
