"""The shapes of the districts' requests and answers."""

from typing import Annotated, Any, Literal

from fastapi import UploadFile
from pydantic import BaseModel, ConfigDict, Field

from leakloc.api.train import checked_range
from leakloc.district.store.leaks import Source, Status
from leakloc.district.store.profiles import DistrictSettings
from leakloc.service.routes.dependencies import OptionalFiles
from leakloc.service.routes.monitor_schemas import Text
from leakloc.service.routes.schemas import Extensible, JsonBody, SearchArea
from leakloc.service.routes.street_schemas import StoredReport


class DistrictForm(BaseModel):
    """The files of a district's folder, and the keys of its `district.toml`."""

    model_config = ConfigDict(extra="forbid")
    network: UploadFile | None = Field(None, description="The EPANET .inp file. Without one, leaks have no place.")
    sensors: UploadFile | None = None
    readings: OptionalFiles = Field([], description="The loggers' files. It may be repeated.")
    operations: UploadFile | None = Field(None, description="Planned work, in place of an earlier such file's.")
    settings: UploadFile | None = Field(None, description="A district.toml, in place of all earlier settings.")
    defaults: UploadFile | None = Field(
        None, description="The utility's district.toml, for what `settings` leaves out."
    )
    valves: UploadFile | None = Field(
        None, description="valve,pipe,node. An empty file removes it, as with the next two."
    )
    streets: UploadFile | None = Field(None, description="Named lines, as GeoJSON or GeoPackage.")
    fittings: UploadFile | None = Field(None, description="Hydrants and valves, as points.")
    leak_lps: str = Field("", description="Leak sizes to look for, in L/s, as MIN:MAX such as 1:8.")
    crs: str = Field("", max_length=20_000, description="The map's coordinate system, such as EPSG:27700.")
    timezone: str = Field("", max_length=100, description="Such as Europe/London.")
    dayfirst: bool | None = Field(None, description="Whether 03/04/2025 is 3 April.")
    columns: str = Field("", max_length=20_000, description="Names the readings' columns, as in `locate`.")
    connections: int | None = None
    mains_km: float | None = Field(None, description="Without a network, for the cost of a search.")
    night_use_lps: float | None = None
    target_night_flow_lps: float | None = Field(None, description="To measure excess from, in place of the best week.")
    water_price: float | None = Field(None, description="Of a cubic metre.")
    search_cost_per_km: float | None = None

    def keys_given(self) -> dict[str, Any]:
        keys = {key: value for key in DistrictSettings.model_fields if (value := getattr(self, key)) not in (None, "")}
        if self.leak_lps:
            keys["leak_lps"] = checked_range("leak_lps", self.leak_lps.strip("[] ").replace(",", ":").split(":"))
        return keys


class LeakChange(JsonBody):
    status: Literal["new", "assigned", "found", "repaired", "dismissed"] | None = None
    assignee: Text | None = Field(None, description="Naming one assigns a new leak.")
    job: Text | None = Field(None, description="Its number in the utility's own system.")
    note: Text | None = None
    pipe: Text | None = Field(None, description="Where the crew found it.")
    repaired_at: Text | None = Field(None, description="By default the time of the latest reading.")


class LeakRecord(Extensible):
    id: int
    source: Source
    status: Status = Field(description="A leak that the readings show to have stopped counts as repaired.")
    leak_probability: float | None = Field(description="Null for an alarm.")
    started_at: str | None
    raised_at: str = Field(description="When all the readings so far would have raised it.")
    closed_at: str | None
    flow_lps: float | None = Field(description="While it ran.")
    pipe: str | None = Field(description="Null without a network.")
    street: str | None
    search_area: SearchArea | None
    found_in: str | None = Field(description="The pipe, once a crew has named it.")
    found_m: float | None = Field(description="From its start node.")
    assignee: str | None
    job: str | None
    note: str | None
    repaired_at: str | None
    saved_lps: float | None = Field(description="The fall in night flow after its repair.")
    simulated: bool
    alarm: int | None
    result: int | None
    reports: list[StoredReport]


class Leaks(Extensible):
    leaks: list[LeakRecord]


Amount = Annotated[int, Field(ge=0, le=2**53)]


class SetAside(BaseModel):
    name: Text = Field(description="A file, a topic or a tag.")
    reason: Text
    times: Amount


class Feed(Extensible):
    id: str
    source: str
    stopped: str | None = Field(description="Why, if it has.")
    heard_at: str
    delivered_at: str | None
    waiting: int = Field(description="Readings that the collector has not yet delivered.")
    delivered: int
    set_aside: list[SetAside] = Field(description="The latest, of all the collector's districts.")
    set_aside_count: int


class District(Extensible):
    name: str
    problem: str | None
    has_network: bool
    latest_reading: str | None
    sensors: int
    sensors_reporting: int
    silent: list[str] = Field(description="The tags of sensors whose readings are overdue.")
    reference: list[str] | None = Field(description="Its first and last time, if the district chose it.")
    night_flow_lps: float | None
    recent_nights_lps: list[float | None] = Field(description="Up to 60, ending with the latest that is known.")
    best_night_flow_lps: float | None = Field(description="The least that it has held for a week.")
    excess_m3_day: float | None
    trend_lps_month: float | None = Field(description="Of night flow, over the last 90 days.")
    cost_per_day: float | None = Field(description="Of the excess.")
    search_cost: float | None
    payback_days: float | None
    leakage_lps: float | None
    leaks: list[LeakRecord]
    feeds: list[Feed]
    warnings: list[str]


class Districts(Extensible):
    districts: list[District]


class Evidence(Extensible):
    evidence: dict[str, Any] | None


class NightFlow(BaseModel):
    date: str
    night_flow_lps: float


class NightFlows(Extensible):
    nights: list[NightFlow]


class ComparedReading(BaseModel):
    time: str
    tag: str
    measured: float = Field(description="In m or L/s.")
    expected: float | None


class Compared(Extensible):
    readings: list[ComparedReading]
