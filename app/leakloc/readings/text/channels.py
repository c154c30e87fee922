"""What the words beside a tag say of a channel, as in "PT1 battery" or "FT1_Avg (l/s)"."""

import re
import unicodedata
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

from leakloc.readings.text.headings import split_unit
from leakloc.readings.units import is_absolute, litres_in, measures, standard_unit


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FLOW = _words("flow flows flowrate discharge q durchfluss debit débit caudal portata debiet vazão vazao")
_PRESSURE = _words("pressure pressures press pres p druck pression presion presión pressione druk pressão pressao")
_KINDS = {
    "flow": _FLOW,
    "pressure": _PRESSURE,
    "head": _words("head hgl"),
    "level": _words("level lvl depth füllstand pegel niveau nivel livello"),
}
_COUNTER = _words("total totals tot totaliser totalizer totalised totalized counter cumulative index zählerstand")
_VOLUME = _COUNTER | _words("volume vol consumption")
_VALUE = _words("value values valuey val pv cv reading average avg ave mean mittelwert moyenne media wert valeur valor")
_EXTREME = _words("min max minimum maximum minimo maximo peak std stdev stddev sd deviation variance range count")
_OTHER = _words(
    "battery batt bat battv vbat batterie bateria batteria volt volts voltage temp ptemp temperature temperatur "
    "temperatura rssi snr csq signal humidity rain rainfall turbidity chlorine conductivity ph velocity baro "
    "barometric status quality qual flag validity alarm setpoint sp limit threshold reverse rev forecast predicted "
    "simulated modelled modeled time timestamp date datetime zeit datum unit units uom record elevation latitude "
    "longitude lat lon"
)
_PLACE = _words("node junction site logger sensor id tag point station location name channel ch link pipe meter")
_STREET = _words("rd road st street ln lane way dr drive close crescent avenue hill park square terrace court")
_KNOWN = _VOLUME | _VALUE | _EXTREME | _OTHER | _PLACE | frozenset().union(*_KINDS.values())
_OTHER_UNIT = re.compile(r"(?i)\s*(?:m?v|volts?|ma|%|(?:°|º|deg ?)[cf]|dbm?|ntu|mg/l|m/s)\s*")
_SCALE = re.compile(r"(?i)\b(?:hundred|thousand|million|kilo|mega)s?\b|[x\u00d7*] ?\d|^\d[\d.^]* (?!h)")
_LONGEST_NAME = 300


def words_of(text: str) -> tuple[str, ...]:
    """Return a name's words in lower case. "P1BatteryLevel" is three, as some of its parts are known words."""
    return _words_of(text[:_LONGEST_NAME])


@lru_cache(maxsize=1024)  # many files have the same headings
def _words_of(text: str) -> tuple[str, ...]:
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text)):
        parts = [part.casefold() for part in re.split(r"(?<=[a-z\d])(?=[A-Z][a-z])", word)]
        words += parts if not _KNOWN.isdisjoint(parts) else [word.casefold()]
    return tuple(words)


def are_known(words: tuple[str, ...]) -> bool:
    """Say whether these are all words that describe channels."""
    return all(word in _KNOWN for word in words)


class Channel(NamedTuple):
    """A name's words without its unit, and the unit as written."""

    words: tuple[str, ...]
    unit: str | None = None

    @classmethod
    def of(cls, text: str) -> "Channel":
        text = re.sub(r"(?i)(?<=\d) min\b", "min", text[:_LONGEST_NAME])  # "15 min" is no minimum
        text = re.sub(r"(?<=\d),(?=000\b)", "", text)  # "1,000 gal" is one unit
        for piece in re.finditer(r"(?<=[\[(,])(?:[^\[\](),]|\([ag]\))+", text):
            if is_unit(piece[0].strip()) or _is_scaled_volume(piece[0].strip()):
                return cls(words_of(f"{text[: piece.start()]} {text[piece.end() :]}"), piece[0].strip())
        name, unit = split_unit(text)
        if unit and is_unit(unit):
            return cls(words_of(name), unit)
        # Within a name, a unit of one letter or two is more likely a word.
        for piece in re.finditer(r"(?<=[\s_.])[^\s_.]{2,}", text):
            if is_unit(piece[0]) and (len(piece[0]) > 2 or piece[0] in ("m3", "m³")):
                return cls(words_of(f"{text[: piece.start()]} {text[piece.end() :]}"), piece[0])
        return cls(words_of(text))

    @property
    def is_described(self) -> bool:
        """Say whether this is a usual name of a channel, such as "Max pressure 2", rather than of a place."""
        words = tuple(re.sub(r"(?<=\w\w)\d+$", "", word) for word in self.words if not word.isdigit())
        return bool(words) and are_known(words)

    @property
    def says_counter(self) -> bool:
        return not _COUNTER.isdisjoint(self.words)

    @property
    def says_volume(self) -> bool:
        return not _VOLUME.isdisjoint(self.words) if self.unit is None else litres_in(self.unit) is not None

    def names_kind(self, kind: str) -> bool:
        return not _KINDS[kind].isdisjoint(self.words)

    def rank(self, kind: str) -> int | None:
        """Return how well the channel suits a sensor of this kind, higher for better, or None if it cannot be it."""
        # "Battery Rd" and "Peak Hill" are places.
        words = {word for word, after in zip_longest(self.words, self.words[1:]) if after not in _STREET}
        words |= {word.rstrip("0123456789") for word in words if len(word) > 2}
        if words & _OTHER or words & _EXTREME or (self.unit and not unit_suits(self.unit, kind)):
            return None
        named = {other for other, names in _KINDS.items() if words & names}
        if named and kind not in named and "flow" in (kind, *named):
            return None
        if self.says_volume and kind != "flow" and kind not in named:
            return None
        is_volume = kind == "flow" and self.says_volume  # a rate is read as it is, so it is preferred
        return 4 * (kind in named) + 2 * bool(self.unit) + bool(words & _VALUE) - 8 * is_volume


def _is_scaled_volume(text: str) -> bool:
    """Say whether this is like "million gallons", which must not pass for gallons."""
    return bool(_SCALE.search(text)) and any(map(litres_in, re.split(r"[ x\u00d7*/]", text)))


def unit_suits(unit: str, kind: str) -> bool:
    """An absolute pressure suits, so that it is refused with its reason rather than passed over."""
    return measures(unit, kind) or (litres_in(unit) is not None if kind == "flow" else is_absolute(unit))


def is_other_unit(text: str) -> bool:
    """Say whether this is the unit of something else that loggers record, such as volts."""
    return bool(_OTHER_UNIT.fullmatch(text))


def is_unit(text: str) -> bool:
    """Say whether this is the unit of any channel."""
    is_measure = standard_unit(text) is not None and (measures(text, "flow") or measures(text, "pressure"))
    return is_measure or litres_in(text) is not None or is_absolute(text) or is_other_unit(text)
