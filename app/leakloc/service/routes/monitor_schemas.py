"""The shapes of the monitor's requests and answers."""

from typing import Annotated, Any, Literal

from fastapi import UploadFile
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator

from leakloc.district.store.operations import Kind
from leakloc.service.routes.dependencies import OptionalFiles
from leakloc.service.routes.schemas import Coverage, Extensible, JsonBody, SearchArea
from leakloc.service.routes.snapshots import check_shape

Status = Literal["new", "acknowledged", "confirmed", "dismissed"]
ListedStatus = Literal["new", "acknowledged", "confirmed", "dismissed", "withdrawn"]
# JSON can hold half a surrogate pair, which the database cannot.
Text = Annotated[str, Field(max_length=2000), AfterValidator(lambda s: s.encode(errors="replace").decode())]
_SURVEY = "A survey's result, whose leaks are listed and followed. They replace an earlier survey's."
_COLUMNS = 'The headings of a file\'s columns, such as "time=Logged,tag=Site,value=Average".'
_REFERENCE = "Earlier readings, in place of those from training. The readings and the alarms stay."
_DAYFIRST = "Whether 03/04/2025 is 3 April."


class TaggedReading(BaseModel):
    """One reading, as historians and loggers send it."""

    time: str = Field(examples=["2025-03-22T14:30:00"])
    tag: str
    value: float | None


_Row = dict[str, float | str | None]
_Readings = Annotated[Any, PlainValidator(check_shape, json_schema_input_type=list[TaggedReading] | list[_Row] | _Row)]


class ReadingsRequest(JsonBody):
    readings: _Readings = Field(
        description='Values by tag with a "time", a list of such, or a list of {time, tag, value}; in any order.'
    )
    reference: _Readings | None = Field(None, description=_REFERENCE)
    survey: dict[str, Any] | None = Field(None, description=_SURVEY)
    dayfirst: bool | None = Field(None, description=_DAYFIRST)


class ReadingsForm(BaseModel):
    model_config = ConfigDict(extra="forbid")
    file: list[UploadFile] = Field(description="CSV, Excel, JSON or a zip of such, with a time in each row.")
    reference: OptionalFiles = Field([], description=_REFERENCE)
    survey: UploadFile | None = Field(None, description=_SURVEY)
    dayfirst: bool | None = Field(None, description=_DAYFIRST)
    columns: str | None = Field(None, description=_COLUMNS)


class Review(JsonBody):
    status: Status | None = Field(None, description="A dismissed alarm no longer counts as leakage.")
    note: Text | None = None
    pipe: Text | None = Field(None, description='With "confirmed": where the crew found it. The leak is fixed there.')


class PlannedOperation(JsonBody):
    """The readings of its time are kept, and not judged. A test's are located without its node."""

    start: Text = Field(alias="from", examples=["2025-03-22T09:00:00"])
    end: Text = Field(alias="to", examples=["2025-03-22T12:00:00"])
    kind: Kind = "flushing"
    element: Text | None = Field(None, description="A test's node, or a repair's pipe.")
    flow_lps: float | None = Field(None, ge=0, allow_inf_nan=False)
    note: Text | None = None


class Operation(Extensible):
    id: int
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    note: str | None
    kind: Kind
    element: str | None
    flow_lps: float | None
    outcome: dict[str, Any] | None = Field(description="What a test was located as, or the `leak` that a repair ended.")


class Operations(Extensible):
    operations: list[Operation]


class Chance(Extensible):
    pipe: str
    probability: float


class Estimate(Extensible):
    at: str
    pipe: str | None
    probability: float | None = Field(description="That the leak is in this very pipe.")
    flow_lps: float
    search_area: SearchArea | None
    candidates: list[Chance] = Field([], description="Every pipe with a probability of 1 in a million or more.")


class Leak(Extensible):
    """`pipe` to `search_area` stay as they were when the alarm was raised. Without a network, it has no place."""

    id: int
    raised_at: str = Field(description="The time of the last reading that it used.", examples=["2025-03-12T14:45:00"])
    started_at: str
    onset: Literal["sudden", "gradual", "standing"] = Field(description="A standing leak comes from a survey.")
    pipe: str | None
    probability: float | None
    flow_lps: float
    search_area: SearchArea | None
    latest: Estimate = Field(description="The place and size by all the readings since.")
    closed_at: str | None = Field(description="When the leak was seen to have stopped.")
    summary: str


class Alarm(Leak):
    status: ListedStatus = Field(description="Withdrawn while the readings no longer support it.")
    confirmed_pipe: str | None
    note: str | None
    reviewed_at: str | None
    webhook: Literal["pending", "delivered", "failed"] | None
    followed: bool = Field(description="False once the network has none of its pipes.")
    leak: int = Field(description="The ID of its record among the district's leaks.")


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
    held: int = Field(description="Rows whose time leaps far ahead. They are not judged unless they are released.")
    alarms: list[Alarm] = Field(description="Those that these readings raised.")
    warnings: list[str]


class Point(BaseModel):
    time: str
    flow_lps: float


class Held(Extensible):
    rows: int
    start: str = Field(alias="from")
    end: str = Field(alias="to")


class Timeline(Extensible):
    readings: int = Field(description="Rows accepted since the monitor started.")
    latest: str | None = Field(description="The time of the latest of them.")
    leakage: list[Point] = Field(description="The total of the leaks followed, as estimated at each time.")
    notes: list[str]
    rests_on: Coverage | None = Field(description="Of the readings that are kept, to the hour.")
    has_sample: bool
    held: Held | None
    operations: list[Operation]


class LateRows(Extensible):
    readings: list[dict[str, Any]]


class Withdrawal(Extensible):
    withdrawn: int = Field(description="Rows that lost readings.")
    warnings: list[str]


class AlarmEvent(Leak):
    event: Literal["raised", "revised", "closed", "withdrawn"] = Field(
        "raised", description="Left out unless the server was started with --webhook-events."
    )
    model: str


class FaultEvent(Fault):
    event: Literal["fault"]
    model: str
