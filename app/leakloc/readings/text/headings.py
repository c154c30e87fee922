"""What the names of columns mean."""

import re
import unicodedata
from typing import Any

from leakloc.readings.units import standard_unit

_TIME_WORDS = (
    "time|timestamp|datetime|date|zeit|zeitstempel|uhrzeit|datum|fecha|hora|heure|temps|horodatage|tijd|tempo|tiempo"
)
_TIME = re.compile(
    rf"(?:(?:local|utc|sample|reading|event|elapsed) ?)?(?:(?:{_TIME_WORDS})(?: ?(?:and )?(?:{_TIME_WORDS}))?)"
    r"(?: ?(?:stamp|local|utc|gmt)[ \d]*)?|t|ts|t stamp|last changed|elapsed|epoch|seconds|minutes|hours"
)
_BRACKETS = re.compile(r"(.+?)\s*(?:\[(.*)\]|\(((?:[^()]|\([^()]*\))*)\))", re.DOTALL)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def cell_text(cell: Any) -> str:
    """Return a name without its padding. The number 7.0, as Excel holds it, is "7"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell).translate(_INVISIBLE).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # the way to keep zeros in Excel


def folded(text: str) -> str:
    """Return text in a form that ignores letter case, spacing and the way accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def split_brackets(text: str) -> tuple[str, str] | None:
    """Split "P1 [bar]" or "P1 (north)" into the name and what the brackets hold."""
    match = _BRACKETS.fullmatch(text) if len(text) < 300 else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else None


def split_unit(text: str) -> tuple[str, str | None]:
    """Split "P1 [bar]", "P1 (bar)", "P1_bar", "P1, bar" or "P1 in bar" into the name and the standard unit."""
    parts = split_brackets(text)
    if parts and (unit := standard_unit(parts[1])):
        return parts[0], unit
    for gap in re.finditer(r" in |[_,/ ]+", text[:300]):
        tail = text[gap.end() :]
        name = text[: gap.start()]
        # "head_in", "head_us" and "sensor_d" name a place, not inches, microseconds or days.
        is_place = tail.lower() in ("in", "us", "d") and not _TIME.fullmatch(folded(name))
        if name and not is_place and (unit := standard_unit(tail.replace("_", "/"))):
            return name, unit
    return text, None


def heading_words(cell: Any) -> str:
    """Return a heading as plain words: "Tag_Name [x]" gives "tag name"."""
    text = cell_text(cell)
    name, unit = split_unit(text)
    if unit is None and (parts := split_brackets(text)):
        name = parts[0]
    return " ".join(re.findall(r"[^\W_]+", folded(name)))


def is_time_heading(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TIME.fullmatch(heading_words(cell)))


def find_heading(words: list[str], names: tuple[str, ...]) -> int | None:
    """Return the column that has the earliest of `names`, spaces aside."""
    joined = [heading.replace(" ", "") for heading in words]
    return next((joined.index(name) for name in names if name in joined), None)
