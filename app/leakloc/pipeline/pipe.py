"""The pipe under test, and its TOML file."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from leakloc.errors import InputError
from leakloc.pipeline import physics
from leakloc.readings.records import File, Upload
from leakloc.readings.toml_files import MAX_BYTES, parse_toml
from leakloc.readings.units import to_si
from leakloc.readings.wording import quoted

# Wide enough for any water pipe, narrow enough to catch a wrong unit.
RANGES = {
    "length_m": (1, 200_000),
    "diameter_mm": (3, 10_000),
    "wave_speed_m_s": (50, 1600),
    "wall_thickness_mm": (0.1, 1000),
    "youngs_modulus_gpa": (0.05, 500),
    "poisson_ratio": (0, 0.5),
    "roughness_mm": (0, 50),
    "hazen_williams_c": (20, 170),
    "upstream_elevation_m": (-500, 9000),
    "downstream_elevation_m": (-500, 9000),
    "sensor_position_m": (0, 200_000),
    "meter_error_pct": (0.01, 50),
}


class _NotGiven(float):
    """A height that counts as 0 in sums, and can still be told from a stated 0, also after `dataclasses.replace`."""


_NO_HEIGHT = _NotGiven()


@dataclass(frozen=True, kw_only=True)
class Pipe:
    """One pipe of constant bore. The fields are the keys of its TOML file."""

    length_m: float
    diameter_mm: float  # the bore
    wave_speed_m_s: float | None = None
    wall_thickness_mm: float | None = None
    youngs_modulus_gpa: float | None = None
    poisson_ratio: float = 0.3
    roughness_mm: float | None = None
    hazen_williams_c: float | None = None
    upstream_elevation_m: float = _NO_HEIGHT
    downstream_elevation_m: float = _NO_HEIGHT
    sensor_position_m: float = 0.0  # of the power criterion's control point
    meter_error_pct: float = 2.0  # the standard deviation of the two flow meters' disagreement
    pressure_unit: str | None = None  # of columns that name none
    flow_unit: str | None = None
    name: str = ""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if field.name in RANGES:
                _check_number(field.name, value)
            elif not isinstance(value, str):
                raise InputError(f"{field.name} is {_shown(value)}, but must be text in quotes.")
        for unit, kind in ((self.pressure_unit, "pressure"), (self.flow_unit, "flow")):
            if unit is not None:
                to_si(unit, kind)
        if self.sensor_position_m > self.length_m:
            raise InputError("sensor_position_m lies beyond length_m. Measure it from the upstream end.")
        if self.roughness_mm is not None and self.hazen_williams_c is not None:
            raise InputError("roughness_mm and hazen_williams_c belong to different friction laws. Keep one.")
        if self.roughness_mm is not None and self.roughness_mm > self.diameter_mm / 4:
            raise InputError("roughness_mm is over a quarter of the bore. Give both in millimetres.")

    @property
    def diameter_m(self) -> float:
        return self.diameter_mm / 1000

    @property
    def area_m2(self) -> float:
        return math.pi * self.diameter_m**2 / 4

    @property
    def has_elevations(self) -> bool:
        """One is enough: the other end is then at 0."""
        return not all(isinstance(height, _NotGiven) for height in self.elevations_m)

    @property
    def elevations_m(self) -> tuple[float, float]:
        return self.upstream_elevation_m, self.downstream_elevation_m

    @property
    def nominal_speed_m_s(self) -> float:
        """The wave speed as given, or else as the wall implies."""
        if self.wave_speed_m_s is not None:
            return self.wave_speed_m_s
        if self.wall_thickness_mm is None or self.youngs_modulus_gpa is None:
            raise InputError(
                "This method needs the pipe's wave speed. Give wave_speed_m_s (about 1200 for metal, 400 for "
                "plastic), or wall_thickness_mm and youngs_modulus_gpa."
            )
        return physics.wave_speed_m_s(
            self.diameter_mm, self.wall_thickness_mm, self.youngs_modulus_gpa, self.poisson_ratio
        )


PipeSource: TypeAlias = Pipe | File | Mapping[str, Any]


def _shown(value: object) -> str:
    """Spell a value for a message, briefly however long or deeply nested it is."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 64:
        return "a number of 20 digits or more"
    return quoted(value) if isinstance(value, str) else str(value)


def _check_number(key: str, value: object) -> None:
    low, high = RANGES[key]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} is {_shown(value)}, but must be a plain number such as 12.5, without quotes or unit.")
    if not (value <= high and not value < low):
        raise InputError(f"{key} is {_shown(value)}, but must lie between {low} and {high}. Check its unit.")


def read_pipe(source: PipeSource) -> Pipe:
    """Return the pipe that a TOML file, or a mapping of its keys, describes."""
    if isinstance(source, Pipe):
        return source
    if isinstance(source, Mapping):
        return _from_keys("pipe", source)
    if isinstance(source, Upload):
        return _from_keys(source.name, _parse(source.name, source.data))
    try:
        with Path(source).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}. Give the path of the pipe's TOML file.") from error
    return _from_keys(str(source), _parse(str(source), data))


def _parse(name: str, data: bytes) -> dict[str, Any]:
    return parse_toml(name, data, "pipe", "length_m = 37.2")


def _from_keys(name: str, keys: Mapping[str, Any]) -> Pipe:
    known = [field.name for field in fields(Pipe)]
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key)[:100].lower(), known, n=1)
            remedy = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            raise InputError(f"{name}: unknown key {_shown(key)}. {remedy}")
    for key in ("length_m", "diameter_mm"):
        if key not in keys:
            raise InputError(f"{name}: {key} is missing. Add a line such as `{key} = 100`.")
    try:
        return Pipe(**keys)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
