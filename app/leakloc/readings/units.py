"""Units of pressure, length, flow and time, as people spell them."""

import re
import unicodedata
from functools import lru_cache

from leakloc.errors import ReadingsError

KINDS = ("pressure", "head", "flow", "level")

# The conventional metre of water, and the exact foot, gallons and psi of NIST SP 811.
_PA_PER_M, _FOOT_M, _US_GALLON_L, _UK_GALLON_L, _PSI_PA = 9806.65, 0.3048, 3.785411784, 4.54609, 6894.757293168
_CUBIC_FOOT_L, _DAY_S = 1000 * _FOOT_M**3, 86400

_METRES = {
    "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": _FOOT_M, "in": _FOOT_M / 12,
    "Pa": 1 / _PA_PER_M, "hPa": 100 / _PA_PER_M, "kPa": 1e3 / _PA_PER_M, "MPa": 1e6 / _PA_PER_M,
    "mbar": 100 / _PA_PER_M, "bar": 1e5 / _PA_PER_M, "psi": _PSI_PA / _PA_PER_M,
    "atm": 101325 / _PA_PER_M, "kgf/cm2": 10.0,
}  # fmt: skip
_VOLUMES_L = {
    "L": 1.0, "kL": 1e3, "m3": 1e3, "ML": 1e6, "gal": _US_GALLON_L, "ft3": _CUBIC_FOOT_L,
    "kgal": 1e3 * _US_GALLON_L, "Mgal": 1e6 * _US_GALLON_L, "igal": _UK_GALLON_L, "ccf": 100 * _CUBIC_FOOT_L,
    "acre-ft": 43560 * _CUBIC_FOOT_L,
}  # fmt: skip
SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": float(_DAY_S)}
_LITRES_PER_SECOND = {
    f"{volume}/{period}": litres / SECONDS[period]
    for volume, litres in _VOLUMES_L.items()
    for period in ("s", "min", "h", "d")
    if not (volume == "ML" and period in ("s", "min"))  # "ml/s" and "ml/min" mean millilitres
} | {
    "gpm": _US_GALLON_L / 60, "igpm": _UK_GALLON_L / 60, "cfs": _CUBIC_FOOT_L, "MGD": 1e6 * _US_GALLON_L / _DAY_S,
    "IMGD": 1e6 * _UK_GALLON_L / _DAY_S, "AFD": 43560 * _CUBIC_FOOT_L / _DAY_S,
}  # fmt: skip

_OTHER_SPELLINGS = {
    "m": "metre metres meter meters mh2o mwc mwg mca mce mws mvs mwk mhead maod masl",
    "cm": "cmh2o cmwc",
    "mm": "mmh2o mmwc",
    "ft": "feet foot fth2o ftwc",
    "in": "inch inches inh2o inwc",
    "bar": "barg bars",
    "kPa": "kpag",
    "MPa": "mpag",
    "psi": "psig",
    "kgf/cm2": "kg/cm2 kgcm2 kgfcm2",
    "L": "litre litres liter liters litro litros litri ltr lt lts dm3",
    "kL": "kilolitre kilolitres kiloliter kiloliters",
    "m3": "cubicmetre cubicmetres cubicmeter cubicmeters cbm",
    "ML": "megalitre megalitres megaliter megaliters",
    "gal": "gals gallon gallons usgal usgallons",
    "kgal": "kgals kgallons thousandgallons",
    "Mgal": "mg milliongallons",
    "gal/h": "gph",
    "gal/d": "gpd",
    "igal": "impgal ukgal imperialgallons",
    "ft3": "cuft cubicfeet",
    "ccf": "hcf",
    "acre-ft": "acre-feet acre-foot acreft acrefeet ac-ft",
    "L/s": "lps ls",
    "L/min": "lpm lmin l/m",
    "L/h": "lph",
    "m3/s": "cms m3s cumec cumecs",
    "m3/h": "cmh m3h m3hr",
    "m3/d": "cmd m3d",
    "ML/d": "mld",
    "gpm": "usgpm",
    "us": "μs",
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}
# Spanish, Portuguese, Italian, French, German and Dutch. Only after a slash are these periods: "Tag" is a heading too.
_PERIODS = {
    "s": "seg segundo sg sek sekunde seconde secondo",
    "min": "minuto minuut mn",
    "h": "hora ora heure std stunde uur u",
    "d": "dia día giorno jour j tag dag",
}
_PERIOD_SPELLINGS = {spelling: period for period, spellings in _PERIODS.items() for spelling in spellings.split()}
_SPELLINGS = {unit.lower(): unit for unit in (*_METRES, *_LITRES_PER_SECOND, *SECONDS)} | {
    spelling: unit for unit, spellings in _OTHER_SPELLINGS.items() for spelling in spellings.split()
}

_VOLUME_SPELLINGS = {
    spelling: litres
    for unit, litres in _VOLUMES_L.items()
    for spelling in (unit.lower(), *_OTHER_SPELLINGS.get(unit, "").split())
}
_PART_OF_A_UNIT = re.compile(
    r"(?i)^(?:m?bar|psi|[kmh]?pa)[ag]?\b|^[km]?l ?/|gal(?:lon)?s?\b|(?:m|ft)[3³]|\blit(?:re|er|ro)s?\b|\bcubic\b|h2o"
)


@lru_cache(maxsize=1024)
def standard_unit(text: str) -> str | None:
    """Return the usual spelling of a unit, such as "m3/h" for "[m³/hr]", or None if it is not a known one."""
    plain = unicodedata.normalize("NFKC", text).lower().replace(" per ", "/")
    plain = re.sub(r"[ .·*]([a-z]+)\^?[-\u2212]1\b", r"/\1", plain)  # "L s-1"
    plain = re.sub(r"\(g\)|[\s.^()\[\]]", "", plain)
    volume, slash, period = plain.partition("/")
    if slash and plain not in _SPELLINGS:
        period = _PERIOD_SPELLINGS.get(period, period)
        plain = f"{_SPELLINGS.get(volume, volume)}/{_SPELLINGS.get(period, period)}".lower()
    unit = _SPELLINGS.get(plain)
    return None if unit in _VOLUMES_L else unit


def measures(unit: str, kind: str) -> bool:
    """Say whether a sensor of this kind can read in this unit."""
    return standard_unit(unit) in (_LITRES_PER_SECOND if kind == "flow" else _METRES)


def litres_in(unit: str) -> float | None:
    """Return the litres in a unit of volume, such as "m3" or "1000 gal", or None if it is not one."""
    plain = re.sub(r"[\s.^()\[\]]", "", unicodedata.normalize("NFKC", unit[:60]))
    if plain in ("ml", "mL"):
        return None  # millilitres to some, megalitres to others
    multiple = re.match(r"[x\u00d7]?(10+)(?=[A-Za-z])", plain.replace(",", ""))
    if multiple and (litres := litres_in(plain.replace(",", "")[multiple.end() :])):
        return int(multiple[1]) * litres
    return _VOLUME_SPELLINGS.get(plain.lower())


def looks_like_unit(text: str) -> bool:
    """Say whether this was meant as a unit of pressure, flow or volume, known or not."""
    return bool(_PART_OF_A_UNIT.search(text[:60]))


def is_absolute(unit: str) -> bool:
    """Say whether this is a unit such as "psia", which includes the atmosphere's pressure."""
    return bool(re.fullmatch(r"(?i)\W*(?:m?bar|psi|[kmh]?pa)\W*(?:a|abs|absolute)\W*", unit[:60]))


def to_si(unit: str, kind: str) -> float:
    """Return the factor that takes a reading to L/s (a flow) or to metres of water (any other kind)."""
    factor = (_LITRES_PER_SECOND if kind == "flow" else _METRES).get(standard_unit(unit) or "")
    if factor is not None:
        return factor
    if is_absolute(unit):
        raise ReadingsError(f"{unit!r} is an absolute pressure. Subtract the atmosphere's, and give gauge pressure.")
    usual = "L/s, L/min, m3/h, m3/s, m3/d, ML/d, gpm, cfs or MGD" if kind == "flow" else "m, ft, bar, kPa, MPa or psi"
    raise ReadingsError(f"{unit[:60]!r} is not a known unit of {kind}. Use one such as {usual}.")
