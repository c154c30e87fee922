"""The shapes of what concerns the street: searches, crews' reports, coordinate systems and map tiles."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from leakloc.service.routes.schemas import Extensible, JsonBody, SearchArea
from leakloc.street.crew import MISS_PROBABILITY, Outcome

# JSON can hold half a surrogate pair, which the database cannot.
_Note = Annotated[str, Field(max_length=2000), AfterValidator(lambda text: text.encode(errors="replace").decode())]


class NewReport(JsonBody):
    outcome: Outcome
    pipes: list[str] = Field(min_length=1, max_length=20_000, fail_fast=True, examples=[["P23"]])
    miss_probability: float = Field(
        MISS_PROBABILITY, ge=0, lt=1, description="The chance that this search would have missed a leak on these pipes."
    )
    note: _Note | None = None
    position_m: float | None = Field(None, ge=0, allow_inf_nan=False, description="Of a find, from its start node.")
    searched: list[str] = Field([], max_length=20_000, fail_fast=True, description="With a find: pipes that were dry.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.outcome == "found" and len(self.pipes) > 1:
            raise ValueError("a leak is found on one pipe, so name just that one")
        if self.outcome != "found" and (self.position_m is not None or self.searched):
            raise ValueError("position_m and searched belong to a find")
        return self


class StoredReport(Extensible):
    id: int
    reported_at: str = Field(description="In UTC.")
    outcome: Outcome
    pipes: list[str]
    position_m: float | None
    miss_probability: float
    note: str | None
    in_area: bool = Field(description="Whether the first search area held these pipes.")


class PipeChance(Extensible):
    pipe: str
    probability: float = Field(description="That this pipe leaks, if one does.")


class WalkStep(Extensible):
    pipe: str
    start: str = Field(description="The node at which the crew enters the pipe.")
    end: str
    length_m: float
    diameter_mm: float
    approach_m: float | None = Field(description="From the step before, along other pipes. Null if none joins them.")


class SearchStatus(Extensible):
    """A search as it stands after the crew's reports."""

    state: str = Field(examples=["leak", "no_leak", "unsettled", "unexplained", "stopped", "withdrawn", "dismissed"])
    caution: str | None = Field(description="Why nobody should dig, unless the state is leak.")
    leak_probability: float | None = Field(description="Null for an alarm.")
    pipe: str = Field(description="Where the leak was found, or else the likeliest pipe.")
    position_m: float | None
    flow_lps: float | None
    longitude: float | None = Field(None, description="Of that place. Null without a coordinate system.")
    latitude: float | None = None
    navigation: str | None = Field(None, description="A link to directions there.")
    candidates: list[PipeChance] = Field(description="Likeliest first.")
    search_area: SearchArea = Field(description="Its sections also have `fittings`.")
    enough_sections: int = Field(description="How many of them use up most of the chance.")
    street: str | None = Field(description="Of `pipe`.")
    leak: int | None = Field(description="The ID of its record among the district's leaks, if it has one.")
    walk: list[WalkStep] = Field(description="The area's likeliest pipes, in walking order.")
    searched: list[str]
    found: str | None
    reports: list[StoredReport]
    warnings: list[str]


class Score(Extensible):
    found: int = Field(description="Leaks that crews found, and hydrant tests that were seen as leaks.")
    in_area: int = Field(description="Those of them that lay in the first search area. The aim is 90 %.")
    not_found: int = Field(description="Searches with reports but no find so far, and tests that were not seen.")


class CrsChoice(JsonBody):
    crs: str | None = Field(max_length=20_000, description="A code or WKT; null for none.", examples=["EPSG:27700"])


class CrsStatus(Extensible):
    crs: str | None
    title: str | None = Field(None, examples=["OSGB36 / British National Grid"])
    longitude: float | None = Field(None, description="Of the network's middle, to check the system by.")
    latitude: float | None = None
    warnings: list[str] = Field([], description="Why places may be wrong, or are not given.")


class Access(Extensible):
    can_write: bool
    needs_key: bool = Field(description="Without one, the service answers only on its own machine.")


class TileSource(BaseModel):
    url: str
    attribution: str
    max_zoom: int


class MapSettings(Extensible):
    tiles: TileSource | None = Field(description="Null unless the operator has set a tile address.")
