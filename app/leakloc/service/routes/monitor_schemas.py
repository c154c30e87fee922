"""The shapes of the monitor's requests and answers."""

from typing import Annotated, Any, Literal

from fastapi import UploadFile
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from leakloc.service.routes.schemas import Extensible, JsonBody, SearchArea
from leakloc.service.routes.snapshots import Snapshots

Status = Literal["new", "acknowledged", "confirmed", "dismissed"]
_REFERENCE = "Earlier readings, in place of those from training. A new reference starts the monitor afresh."
_DAYFIRST = "Whether 03/04/2025 is 3 April."


class ReadingsRequest(JsonBody):
    readings: Snapshots = Field(description='Values by tag with a "time", or a list of such, in any order.')
    reference: Snapshots | None = Field(None, description=_REFERENCE)
    dayfirst: bool | None = Field(None, description=_DAYFIRST)


class ReadingsForm(BaseModel):
    model_config = ConfigDict(extra="forbid")
    file: UploadFile = Field(description="CSV, Excel or JSON: a time column, and a column per tag.")
    reference: UploadFile | None = Field(None, description=_REFERENCE)
    dayfirst: bool | None = Field(None, description=_DAYFIRST)


class Review(JsonBody):
    status: Status
    # JSON can hold half a surrogate pair, which the database cannot.
    note: (
        Annotated[str, Field(max_length=2000), AfterValidator(lambda s: s.encode(errors="replace").decode())] | None
    ) = None


class Estimate(Extensible):
    at: str
    pipe: str
    probability: float = Field(description="That the leak is in this very pipe.")
    flow_lps: float
    search_area: SearchArea


class Alarm(Extensible):
    """`pipe` to `search_area` stay as they were when the alarm was raised."""

    id: int
    raised_at: str = Field(description="The time of the last reading that it used.", examples=["2025-03-12T14:45:00"])
    started_at: str
    onset: Literal["sudden", "gradual"]
    pipe: str
    probability: float
    flow_lps: float
    search_area: SearchArea
    latest: Estimate = Field(description="The place and size by all the readings since.")
    closed_at: str | None = Field(description="When the leak was seen to have stopped.")
    summary: str
    status: Status
    note: str | None
    reviewed_at: str | None
    webhook: Literal["pending", "delivered", "failed"] | None
    followed: bool = Field(description="False once the monitor has started afresh.")


class Fault(Extensible):
    id: int
    raised_at: str
    kind: str = Field(examples=["silent", "dead", "stuck", "wild", "drifting", "unexplained"])
    sensor: str | None
    summary: str
    closed_at: str | None


class Alarms(Extensible):
    alarms: list[Alarm]
    faults: list[Fault]


class Receipt(Extensible):
    accepted: int
    repeated: int = Field(description="Rows that the monitor already had.")
    late: int = Field(description="Rows that came too late to be judged.")
    alarms: list[Alarm] = Field(description="Those that these readings raised.")
    warnings: list[str]


class Point(BaseModel):
    time: str
    flow_lps: float


class Timeline(Extensible):
    readings: int = Field(description="Rows accepted since the monitor started.")
    latest: str | None = Field(description="The time of the latest of them.")
    leakage: list[Point] = Field(description="The total of the leaks followed, as estimated at each time.")
    notes: list[str]
    has_sample: bool


class LateRows(Extensible):
    readings: list[dict[str, Any]]
