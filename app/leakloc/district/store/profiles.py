"""What a district is made of, and what has been learned of it. A model that was trained by hand has no profile."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from leakloc.api.train import checked_range
from leakloc.errors import ModelError
from leakloc.readings import Sensor, Upload, checked_timezone
from leakloc.storage.database import Database

FORMAT = 1

_Amount = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class DistrictSettings(BaseModel):
    """The keys of `district.toml`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)
    leak_lps: Annotated[tuple[float, float], AfterValidator(lambda given: checked_range("it", given))] | None = None
    crs: str | None = None
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    dayfirst: bool | None = None
    columns: str | None = None
    connections: int | None = Field(default=None, ge=1, le=10**9, strict=True)
    mains_km: _Amount | None = None
    night_use_lps: _Amount | None = None
    target_night_flow_lps: _Amount | None = None
    water_price: _Amount | None = None  # for a cubic metre
    search_cost_per_km: _Amount | None = None


class Learned(BaseModel):
    """Of the model in use."""

    version: str
    made_of: str  # a digest of the files, the settings and the method
    since: float  # the day from which the reference was sought
    week: str  # a digest of the readings from which the reference was chosen
    reference: str  # and one of those that were chosen
    start: str
    end: str
    sensors: int  # that it has readings of
    is_first: bool  # the reference is from the district's first readings, and was surveyed
    shut: list[str]
    notes: list[str]


class Failure(BaseModel):
    made_of: str
    end: str  # of the reference that was tried
    problem: str


class Profile(BaseModel):
    format: int = FORMAT
    settings: DistrictSettings
    files: str  # a digest of the network and the sensors file, under which its pipes are noted
    layers: str  # and one of the files of its streets, fittings and valves
    sensors: tuple[Sensor, ...]
    meters: dict[str, int]
    has_network: bool
    mains_km: float | None
    crs: str | None  # as checked against the network
    notes: list[str]  # about those files
    reading_notes: list[str] = []  # about the files of readings that came last
    learned: Learned | None = None
    failure: Failure | None = None
    survey: dict[str, Any] | None = None  # its leakage_lps and warnings


class SeenFile(NamedTuple):
    stamp: str  # tells that it has changed
    problem: str | None


class ProfileStore:
    def __init__(self, database: Database) -> None:
        self._database, self._rows = database, database.rows

    def names(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT model FROM profiles ORDER BY model")]

    def get(self, name: str) -> Profile | None:
        for row in self._rows(
            "SELECT body, json_extract(body, '$.format') AS format FROM profiles WHERE model = ?", name
        ):
            if row["format"] > FORMAT:
                raise ModelError(f"District {name!r} was written by a newer leakloc. Upgrade leakloc.")
            return Profile.model_validate_json(row["body"])
        return None

    def save(self, name: str, profile: Profile) -> None:
        self._rows("REPLACE INTO profiles VALUES (?, ?)", name, profile.model_dump_json())

    def file(self, name: str, role: str) -> Upload | None:
        rows = self._rows("SELECT name, data FROM files WHERE model = ? AND role = ?", name, role)
        return Upload(*rows[0]) if rows else None

    def file_names(self, name: str) -> dict[str, str]:
        """By role."""
        return dict(map(tuple, self._rows("SELECT role, name FROM files WHERE model = ?", name)))

    def save_files(self, name: str, files: Mapping[str, Upload | None]) -> None:
        for role, file in files.items():
            self._rows("DELETE FROM files WHERE model = ? AND role = ?", name, role)
            if file:
                self._rows("INSERT INTO files VALUES (?, ?, ?, ?)", name, role, file.name, file.data)

    def seen(self, name: str) -> dict[str, SeenFile]:
        """The files of readings in the district's folder that have been read, by path."""
        rows = self._rows("SELECT path, stamp, problem FROM seen WHERE model = ?", name)
        return {path: SeenFile(stamp, problem) for path, stamp, problem in rows}

    def save_seen(self, name: str, seen: Mapping[str, SeenFile]) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM seen WHERE model = ?", (name,))
            sql.executemany(
                "INSERT INTO seen VALUES (?, ?, ?, ?)", ((name, path, *file) for path, file in seen.items())
            )
