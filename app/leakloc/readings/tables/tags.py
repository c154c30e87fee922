"""Match the names in a file to known tags or IDs."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from leakloc.errors import ReadingsError
from leakloc.readings.export import unprotect
from leakloc.readings.problems import NoReadingsError
from leakloc.readings.records import Sensor
from leakloc.readings.text.cells import Kind, kind_of
from leakloc.readings.text.channels import Channel, are_known, words_of
from leakloc.readings.text.headings import cell_text, folded, split_brackets, split_unit
from leakloc.readings.units import litres_in, looks_like_unit, measures, standard_unit, to_si
from leakloc.readings.wording import listed, quoted

# Ranks. Those of `Channel.rank` lie between the first two.
UNSUITED, _PLAIN, _PREFERRED, _CHOSEN = -20, 20, 40, 100
_MOST_WORDS = 20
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
    doubt: str = ""  # why this is a guess
    rank: int = _PLAIN  # of two channels of one sensor, the higher is read
    channel: Channel = Channel(())  # what the name says beside the tag


class Tags(Names):
    """A model's sensors, by tag.

    `aliases` are the user's names for sensors, and `preferred` the channel to read where a sensor has several.
    If `strict`, a tag within a longer name is no match.
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        aliases: Mapping[int, str] | None = None,
        preferred: str = "",
        *,
        strict: bool = False,
    ) -> None:
        super().__init__([sensor.tag for sensor in sensors])
        self.sensors = sensors
        self.factors = np.array([to_si(sensor.unit, sensor.kind) for sensor in sensors])
        self._aliases = {sensor: Channel.of(name).words for sensor, name in (aliases or {}).items()}
        self._preferred, self._strict = set(words_of(preferred)), strict

    @cached_property
    def _by_words(self) -> dict[tuple[str, ...], int | None]:
        found: dict[tuple[str, ...], int | None] = {}
        spellings = [(sensor, words_of(text)) for sensor, tag in enumerate(self.names) for text in (tag, tag.lower())]
        for sensor, words in [*spellings, *self._aliases.items()]:
            found[words] = sensor if found.get(words, sensor) == sensor else None
        return found

    @cached_property
    def _first_words(self) -> set[str]:
        return {words[0] for words in self._by_words if words}

    @cached_property
    def _most_words(self) -> int:
        return max(map(len, self._by_words), default=0)

    @cached_property
    def kinds_of_no_tag(self) -> tuple[Kind, ...]:
        """Most cells are times and numbers, which need not be compared with tags that are words."""
        kinds = {kind_of(tag) for tag in self.names}
        return () if self._aliases else tuple({Kind.NUMBER, Kind.TIME} - kinds)

    def match(self, cell: Any) -> Match | None:
        """Match a heading, or a tag of a long table, with the unit that it may carry."""
        if kind_of(cell) in self.kinds_of_no_tag:
            return None
        text = cell_text(cell)
        if self._aliases and (match := self._by_alias(Channel.of(text))):
            return match
        if match := self._whole(text):
            return match
        if (
            not self._strict
            and not self._first_words.isdisjoint(words_of(text))
            and kind_of(text) is Kind.TEXT
            and not self._names_a_neighbour(text)
        ):
            match = self._within(Channel.of(text), Channel(()))
        return match and match._replace(doubt="the name holds its tag")

    def match_channel(self, site: Any, channel: str) -> Match | None:
        """Match a name in two parts, such as a logger's and its channel's. The tag may be either, or made of both."""
        if not channel.strip():
            return self.match(site)
        place, part = Channel.of(cell_text(site)), Channel.of(channel)
        if self._aliases and (match := self._by_alias(Channel(place.words + part.words, part.unit or place.unit))):
            return match
        whole = self._whole(cell_text(site))
        if whole is None and kind_of(channel) is Kind.TEXT and (match := self._whole(channel)):
            return match
        match = None if self._strict or self._names_a_neighbour(cell_text(site)) else self._within(place, part)
        if whole and (match is None or match.channel.words == part.words):
            return self._ranked(whole.sensor, Channel(part.words, part.unit or whole.unit))
        return match

    def match_logger(self, title: str, channel: str) -> Match | None:
        """Match a channel of the logger that a file's name or a title line names among other words."""
        if kind_of(channel) is Kind.TEXT and (match := self.match(channel)):
            return match
        match = self._within(Channel.of(title), Channel.of(channel))
        return match and match._replace(doubt=match.doubt or "by the logger's name")

    def _by_alias(self, name: Channel) -> Match | None:
        sensor = next((sensor for sensor, words in self._aliases.items() if words == name.words), None)
        return None if sensor is None else Match(sensor, name.unit, rank=_CHOSEN, channel=name)

    def _whole(self, text: str) -> Match | None:
        """Match a name that is a tag, but for its unit or a remark in brackets."""
        if (sensor := self.find(text)) is not None:
            return Match(sensor)
        if text.startswith("#"):  # a header written as a comment
            return self._whole(text.lstrip("# "))
        name, unit = split_unit(text)
        if unit and unit != "min" and (sensor := self.find(name)) is not None:
            fits = measures(unit, self.sensors[sensor].kind)
            return Match(sensor, unit) if fits else Match(sensor, unit, "its unit is of another kind", UNSUITED)
        if (sensor := self.find_without_zeros(name)) is not None:
            return Match(sensor, unit, "spreadsheets drop zeros", _PLAIN - 1)
        return self._before_brackets(text)

    def _before_brackets(self, text: str) -> Match | None:
        if not ((parts := split_brackets(text)) and (sensor := self.find(parts[0])) is not None):
            return None
        remark = Channel.of(f"({parts[1]})")
        is_unit = text.endswith("]") or looks_like_unit(parts[1]) or re.fullmatch(r"\S+/\S+", parts[1])
        if is_unit and parts[1].strip("-") and not remark.is_described and self._ranked(sensor, remark) is None:
            return Match(sensor, parts[1], "its unit is of another kind", UNSUITED)
        if is_unit and parts[1].strip("-") and not (remark.is_described or remark.unit):
            return Match(sensor, parts[1], "its unit is not known", UNSUITED)
        match = self._ranked(sensor, remark)
        return match and match._replace(doubt="" if remark.unit else "the brackets name no unit")

    def _names_a_neighbour(self, text: str) -> bool:
        """Say whether a name ends like "PT1-2" or "PT1_B", which is more likely another instrument than PT1."""
        name = split_unit(text)[0]
        ending = re.search(r"[-_. ](\d\d?|[A-Za-z])$", name)
        if not ending or are_known(words_of(ending[1])) or self._preferred == {ending[1].lower()}:
            return False
        return self.find(name[: ending.start()]) is not None

    def _within(self, place: Channel, part: Channel) -> Match | None:
        """Find the one tag among the words of a name in two parts. Of overlapping tags, the longest is meant."""
        longest = self._longest_tags(place, part)
        if len({sensor for sensor, _, _ in longest}) != 1:
            return None
        sensor, rest, others = longest[0]
        if any(self._by_words.get(run, sensor) != sensor for run, _ in _runs(rest, self._most_words) if _is_name(run)):
            return None  # "PT1 - PT5"
        # Where the channel says what it measures, the rest of the logger's name does not matter.
        is_clear = part.names_kind(self.sensors[sensor].kind)
        if self._aliases.get(sensor) == part.words:
            return Match(sensor, part.unit or place.unit, rank=_CHOSEN, channel=part)
        match = self._ranked(sensor, Channel(others if is_clear else rest + others, part.unit or place.unit))
        return match and match._replace(channel=match.channel._replace(words=rest + others))

    def _longest_tags(self, place: Channel, part: Channel) -> list[tuple[int, tuple[str, ...], tuple[str, ...]]]:
        """Return each one's sensor, with the words that it leaves of either part."""
        found = [
            (len(run) + len(more), sensor, rest, others)
            for run, rest in _runs(place.words, self._most_words)
            for more, others in _runs(part.words, self._most_words - len(run))
            for words in {run + more, more + run}
            if words and (sensor := self._by_words.get(words)) is not None
            # A number within a name is a tag only in the likes of "Node 12 pressure".
            if not "".join(words).isdigit() or (not more and are_known(rest) and self._is_plain_number(sensor))
        ]
        return [item[1:] for item in found if item[0] == max(length for length, *_ in found)]

    def _is_plain_number(self, sensor: int) -> bool:
        return self.names[sensor].isdigit() or sensor in self._aliases

    def _ranked(self, sensor: int, channel: Channel) -> Match | None:
        if channel.words and self._aliases.get(sensor) == channel.words:
            return Match(sensor, channel.unit, rank=_CHOSEN, channel=channel)
        is_preferred = bool(self._preferred) and self._preferred <= set(channel.words)
        others = tuple(word for word in channel.words if not (is_preferred and word in self._preferred))
        rank = channel._replace(words=others).rank(self.sensors[sensor].kind)
        return None if rank is None else Match(sensor, channel.unit, "", rank + _PREFERRED * is_preferred, channel)

    def volume_factor(self, match: Match, unit: str | None, place: str) -> float | None:
        """Return the factor to litres if a flow meter's readings are volumes, and otherwise None."""
        if self.sensors[match.sensor].kind != "flow":
            return None
        if unit is None and match.channel.says_volume:
            tag = self.names[match.sensor]
            raise ReadingsError(f"{place}: {tag} is a volume with no unit. Name it like '{tag} total [m3]'.")
        return litres_in(unit) if unit else None

    def factor(self, sensor: int, unit: str | None, place: str) -> float:
        """Return the factor to m or L/s for a sensor's readings in `unit`, or else in its own."""
        if unit is None:
            return float(self.factors[sensor])
        try:
            return to_si(unit, self.sensors[sensor].kind)
        except ReadingsError as error:
            raise ReadingsError(f"{place}, {self.names[sensor]}: {error}") from None

    def unit(self, sensor: int, unit: str | None) -> str:
        unit = unit or self.sensors[sensor].unit
        return standard_unit(unit) or unit

    def no_match(self, source: str, found: Sequence[Any], noun: str) -> ReadingsError:
        hint = next(filter(None, (self.suggest(cell_text(cell)) for cell in found[:4])), "")
        return NoReadingsError(
            f"{source}: no {noun} matches a sensor. It has {listed(map(quoted, found))}; the model's tags are "
            f"{listed(map(quoted, self.names))}.{hint} Use those tags, train with a sensors file that has yours, or "
            f"say which is which, as in --columns {self.names[0]}=NAME."
        )


def _runs(words: tuple[str, ...], longest: int) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    """Yield each run of words, the empty one first, with the words around it."""
    words = words[:_MOST_WORDS]
    yield (), words
    for start in range(len(words)):
        for end in range(start + 1, min(start + longest, len(words)) + 1):
            yield words[start:end], words[:start] + words[end:]


def _is_name(words: tuple[str, ...]) -> bool:
    return bool(words) and not "".join(words).isdigit() and not are_known(words)


@lru_cache(maxsize=32)
def tags_of(sensors: tuple[Sensor, ...], *, strict: bool = False) -> Tags:
    return Tags(sensors, strict=strict)


def settle(matches: Sequence[Match | None]) -> list[Match | None]:
    """Keep each sensor's best channels alone."""
    best: dict[int, int] = {}
    for match in filter(None, matches):
        best[match.sensor] = max(match.rank, best.get(match.sensor, match.rank))
    return [match if match and match.rank == best[match.sensor] else None for match in matches]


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
