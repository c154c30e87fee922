"""Match the names in a file to known tags or IDs."""

import difflib
import re
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from leakloc.errors import ReadingsError
from leakloc.readings.export import unprotect
from leakloc.readings.records import Sensor
from leakloc.readings.text.headings import cell_text, folded, split_brackets, split_unit
from leakloc.readings.units import measures, standard_unit, to_si
from leakloc.readings.wording import listed, quoted

_DECIMAL = re.compile(r"\d+(?:\.\d+)?")


def _as_spreadsheet_shows(name: str) -> str | None:
    """Return "7" for "007" and "1.1" for "1.10"."""
    return cell_text(float(name)) if _DECIMAL.fullmatch(name) and len(name) <= 15 else None


class Names:
    """Finds a name as it is written first, and more loosely only where one name alone fits."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.exact = {name: index for index, name in enumerate(names)}

    def _unique(self, key: Callable[[str], str | None]) -> dict[str | None, int | None]:
        found: dict[str | None, int | None] = {}
        for index, spelling in enumerate(map(key, self.names)):
            found[spelling] = None if spelling in found else index
        return found

    @cached_property
    def _folded(self) -> dict[str | None, int | None]:
        return self._unique(folded)

    @cached_property
    def _shortened(self) -> dict[str | None, int | None]:
        return self._unique(_as_spreadsheet_shows)

    def find(self, text: str) -> int | None:
        for spelling in (text, unprotect(text), re.sub(r"^(\d+)[.,]0+$", r"\1", text), text.strip("'\":")):
            index = self.exact.get(spelling, self._folded.get(folded(spelling)))
            if index is not None:
                return index
        return None

    def find_without_zeros(self, text: str) -> int | None:
        """Find the name that a spreadsheet has turned into this number."""
        return self._shortened.get(text.removesuffix(".0").replace(",", "."))

    def suggest(self, text: str) -> str:
        """Return a sentence that offers near misses, or nothing."""
        by_folded = {folded(name): name for name in self.names}
        close = [by_folded[name] for name in difflib.get_close_matches(folded(text)[:100], by_folded)]
        return f" Did you mean {' or '.join(map(quoted, close))}?" if close else ""


class Match(NamedTuple):
    sensor: int
    unit: str | None = None  # as the name gives it
    doubt: str = ""  # why this is a guess, which yields to any sure match


class Tags(Names):
    """A model's sensors, by tag."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        super().__init__([sensor.tag for sensor in sensors])
        self.sensors = sensors
        self.factors = np.array([to_si(sensor.unit, sensor.kind) for sensor in sensors])

    def match(self, cell: Any) -> Match | None:
        """Match a heading, or a tag of a long table, with the unit that it may carry."""
        text = cell_text(cell)
        if (sensor := self.find(text)) is not None:
            return Match(sensor)
        if text.startswith("#"):  # a header written as a comment
            return self.match(text.lstrip("# "))
        name, unit = split_unit(text)
        if unit and (sensor := self.find(name)) is not None:
            fits = measures(unit, self.sensors[sensor].kind)
            return Match(sensor, unit, "" if fits else "its unit is of another kind")
        if (sensor := self.find_without_zeros(name)) is not None:
            return Match(sensor, unit, "spreadsheets drop zeros")
        if (parts := split_brackets(text)) and (sensor := self.find(parts[0])) is not None:
            is_unit = text.endswith("]") or re.search(r"(?i)^(?:m?bar|psi|[kmh]?pa)|/", parts[1])
            return Match(sensor, parts[1] if is_unit and parts[1].strip("-") else None, "the brackets name no unit")
        return None

    def factor(self, sensor: int, unit: str | None, place: str) -> float:
        """Return the factor to m or L/s for a sensor's readings in `unit`, or else in its own."""
        if unit is None:
            return float(self.factors[sensor])
        try:
            return to_si(unit, self.sensors[sensor].kind)
        except ReadingsError as error:
            raise ReadingsError(f"{place}, {self.names[sensor]}: {error}") from None

    def unit(self, sensor: int, unit: str | None) -> str | None:
        return standard_unit(unit or self.sensors[sensor].unit)

    def no_match(self, source: str, found: Sequence[Any], noun: str) -> ReadingsError:
        hint = next(filter(None, (self.suggest(cell_text(cell)) for cell in found[:4])), "")
        return ReadingsError(
            f"{source}: no {noun} matches a sensor. It has {listed(map(quoted, found))}; the model's tags are "
            f"{listed(map(quoted, self.names))}.{hint} Use those tags, or train with a sensors file that has yours."
        )


@lru_cache(maxsize=32)
def tags_of(sensors: tuple[Sensor, ...]) -> Tags:
    return Tags(sensors)


def settle(matches: Sequence[Match | None]) -> list[Match | None]:
    """Drop each guess at a sensor that also has a sure match."""
    sure = {match.sensor for match in matches if match and not match.doubt}
    return [None if match and match.doubt and match.sensor in sure else match for match in matches]


def match_warnings(source: str, tags: Tags, names: Sequence[Any], matches: Sequence[Match | None]) -> list[str]:
    """Name what matched no sensor, and what matched by a guess."""
    pairs = list(zip(map(cell_text, names), matches, strict=True))
    warnings = []
    if ignored := list(dict.fromkeys(name for name, match in pairs if match is None)):
        unread = Names(sorted(set(tags.names) - {tags.names[match.sensor] for match in matches if match}))
        hint = unread.suggest(ignored[0]) if len(ignored) == 1 else ""
        warnings.append(f"{source}: ignored, as no sensor has such a tag: {listed(map(quoted, ignored))}.{hint}")
    guesses = [f"{quoted(name)} as {tags.names[m.sensor]} ({m.doubt})" for name, m in pairs if m and m.doubt]
    if guesses:
        warnings.append(f"{source}: read {listed(guesses)}.")
    return warnings
