"""Time zones: put every time on the wall clock of the network, which its demand follows."""

import datetime as dt
import difflib
import re
import zoneinfo
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from leakloc.arrays import Flags, Ints
from leakloc.errors import InputError
from leakloc.readings.records import Readings, Times
from leakloc.readings.wording import offset_text, quoted

_IMPLIED = " (implied)"
_FIXED = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
_HOUR_S, _DAY_MS = 3600, 86_400_000
_QUARTER_HOUR_MS = 900_000  # every zone changes its clocks on a quarter of an hour
_YEARS_MS = (-2_208_988_800_000, 32_503_680_000_000)  # 1900 to 3000, well within what datetime can hold
# One zone for each rule of daylight saving that is in wide use.
_ZONES_WITH_SUMMER_TIME = (
    "Europe/London", "Europe/Paris", "Europe/Athens", "Atlantic/Azores", "Asia/Jerusalem", "Asia/Beirut",
    "Africa/Cairo", "America/St_Johns", "America/Halifax", "America/New_York", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "America/Anchorage", "America/Santiago", "Australia/Sydney", "Australia/Adelaide",
    "Pacific/Auckland",
)  # fmt: skip


def checked_timezone(name: str) -> str:
    """Return the usual spelling of an IANA name or of a fixed offset such as "+01:00", or say what is wrong."""
    text = str(name).strip()
    if fixed := _FIXED.fullmatch(text.removesuffix(_IMPLIED)):
        seconds = _HOUR_S * int(fixed[2]) + 60 * int(fixed[3] or 0)
        return offset_text(-seconds if fixed[1] == "-" else seconds) + _IMPLIED * text.endswith(_IMPLIED)
    known = _zone_names()
    key = "utc" if text in ("Z", "z") else text.lower().replace(" ", "_")
    if key in known:
        return known[key]
    cities = {spelling.rpartition("/")[2]: zone for spelling, zone in sorted(known.items(), reverse=True)}
    close = difflib.get_close_matches(key[:60].rpartition("/")[2], cities, n=1, cutoff=0.8)
    hint = f" Did you mean {cities[close[0]]!r}?" if close else ""
    raise InputError(
        f"{quoted(name)} is not a time zone.{hint} Give a name such as Europe/London, or an offset such as +01:00."
    )


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def timezone_of(readings: Readings) -> str | None:
    """Return the zone that the readings' own offsets imply, or None if they have none.

    Offsets that change name a zone with the same rule. One offset throughout does not say whether the clocks change
    in another season, so it gives "+01:00 (implied)": a zone that leaves alone any local offset an hour from its own.
    """
    instants, offsets = readings.instants(), readings.utc_offsets_s
    if instants is None or offsets is None or not len(offsets) or not readings.offsets_written:
        return None
    if offsets.min() != offsets.max():
        for name in _ZONES_WITH_SUMMER_TIME:
            if np.array_equal(offsets_at(milliseconds(instants), name), offsets):
                return name
    return offset_text(int(offsets[instants.argmax()])) + _IMPLIED


def is_implied(timezone: str) -> bool:
    return timezone.endswith(_IMPLIED)


def milliseconds(times: Times) -> Ints:
    return times.astype("datetime64[ms]").astype(np.int64)


def offsets_at(instants_ms: Ints, timezone: str) -> Ints:
    """Return a zone's offset from UTC, in seconds, at each instant."""
    if timezone[0] in "+-":
        seconds = _HOUR_S * int(timezone[1:3]) + 60 * int(timezone[4:6])
        return np.full(len(instants_ms), -seconds if timezone[0] == "-" else seconds)
    zone = zoneinfo.ZoneInfo(timezone)

    def look_up(moments_ms: Ints) -> Ints:
        distinct, index = np.unique(np.clip(moments_ms, *_YEARS_MS), return_inverse=True)
        epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
        found = [(epoch + dt.timedelta(milliseconds=ms)).astimezone(zone).utcoffset() for ms in distinct.tolist()]
        return np.array(found, dtype="timedelta64[s]").astype(np.int64)[index]

    midnights = instants_ms - instants_ms % _DAY_MS
    offsets = look_up(midnights)
    changing = offsets != look_up(midnights + _DAY_MS)
    offsets[changing] = look_up(instants_ms[changing] // _QUARTER_HOUR_MS * _QUARTER_HOUR_MS)
    return offsets


@dataclass(frozen=True, eq=False)
class LocalTimes:
    """The offsets that times without one may have in a zone. They differ in the hour that autumn repeats."""

    wall_ms: Ints
    first_s: Ints
    second_s: Ints
    skipped: Flags  # in the hour that spring leaves out

    @classmethod
    def of(cls, wall_ms: Ints, timezone: str) -> "LocalTimes":
        before, after = offsets_at(wall_ms - _DAY_MS, timezone), offsets_at(wall_ms + _DAY_MS, timezone)
        fits_before = offsets_at(wall_ms - 1000 * before, timezone) == before
        fits_after = offsets_at(wall_ms - 1000 * after, timezone) == after
        first = np.where(fits_before | ~fits_after, before, after)
        return cls(wall_ms, first, np.where(fits_after, after, first), ~fits_before & ~fits_after)

    def offsets(self, sequence: Ints) -> Ints:
        """Return the offsets of one logger's times, given as indexes in its file's order, oldest or newest first."""
        is_newest_first = np.sign(np.diff(self.wall_ms[sequence])).sum() < 0
        order = slice(None, None, -1 if is_newest_first else 1)
        sequence = sequence[order]
        wall, offsets, second = self.wall_ms[sequence], self.first_s[sequence], self.second_s[sequence]
        doubtful = np.flatnonzero(offsets != second)
        # Two days apart is another autumn.
        for hour in np.split(doubtful, np.flatnonzero(abs(np.diff(wall[doubtful])) > 2 * _DAY_MS) + 1):
            again = hour[_second_pass(wall[hour])]
            offsets[again] = second[again]
        return offsets[order]

    def warnings(self, source: str, timezone: str) -> list[str]:
        if not self.skipped.any():
            return []
        moment = self.wall_ms[self.skipped.argmax()].astype("datetime64[ms]").astype("datetime64[m]")
        return [
            f"{source}: {moment} does not exist in {timezone}, as the clocks went forward. If this logger keeps "
            "winter time all year, write its offset in the time's heading, as in 'Time (UTC+1)'."
        ]


def _second_pass(wall_ms: Ints) -> Flags:
    """Say which times of the repeated hour belong to its second pass."""
    steps = np.diff(wall_ms)
    turns = np.flatnonzero(steps < 0) if (steps < 0).any() else np.flatnonzero(steps == 0)
    if len(turns) == 1:
        return np.arange(len(wall_ms)) > turns[0]
    again = np.ones(len(wall_ms), dtype=bool)  # sorted by the wall clock, or not at all: each time's repeat is later
    again[np.unique(wall_ms, return_index=True)[1]] = False
    return again


def converted_offsets(instants_ms: Ints, written_s: Ints, timezone: str) -> Ints:
    """Return the offsets that times with offsets of their own have in the zone."""
    offsets = offsets_at(instants_ms, timezone)
    if not is_implied(timezone):
        return offsets
    return np.where((written_s != 0) & (abs(written_s - offsets) <= _HOUR_S), written_s, offsets)


def conversion_warnings(source: str, written_s: Ints, offsets_s: Ints, timezone: str) -> list[str]:
    if np.array_equal(written_s, offsets_s):
        return []
    note = f"{source}: times were converted to {timezone.removesuffix(_IMPLIED)}"
    if not is_implied(timezone):
        return [f"{note}."]
    return [f"{note}, the reference's offset. If the clocks have changed since, train with --timezone."]


def in_timezone(readings: Readings, timezone: str | None) -> Readings:
    """Return the rows on the zone's wall clock. Times without an offset are taken as the zone's own."""
    if timezone is None or readings.times is None:
        return readings
    wall_ms, written = milliseconds(readings.times), readings.utc_offsets_s
    if written is None:
        local = LocalTimes.of(wall_ms, timezone)
        warnings = (*readings.warnings, *local.warnings(readings.source, timezone))
        offsets = local.offsets(np.arange(len(wall_ms)))
        return replace(readings, utc_offsets_s=offsets, offsets_written=False, warnings=warnings)
    if not readings.offsets_written:
        return readings
    offsets = converted_offsets(wall_ms - 1000 * written, written, timezone)
    if np.array_equal(offsets, written):
        return readings
    shift = (offsets - written).astype("timedelta64[s]")
    return replace(
        readings,
        times=readings.times + shift,
        known_at=None if readings.known_at is None else readings.known_at + shift,
        utc_offsets_s=offsets,
        warnings=(*readings.warnings, *conversion_warnings(readings.source, written, offsets, timezone)),
    )
