"""The shapes of requests and answers, as OpenAPI shows them."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

Verdict = Literal["leak", "no_leak", "unexplained"]


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, where, and how to fix it.")


BUSY: dict[int | str, dict[str, Any]] = {429: {"model": Problem, "description": "It is busy. Try again shortly."}}
ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": description}
    for status, description in {
        400: "The body cannot be parsed.",
        401: "The API key is missing or wrong.",
        403: "The request came from another site's page, or the key is read-only.",
        404: "There is no such model, version, job or record.",
        409: "The model is damaged, or its state does not allow this.",
        413: "The body or its number of rows is above the limit.",
        422: "The input cannot be used; the message names the place.",
        507: "The server's disk is full.",
    }.items()
}


class Extensible(BaseModel):
    """An answer to which later releases may add fields."""

    model_config = ConfigDict(extra="allow")


class JsonBody(BaseModel):
    """A request in which a misspelt field is an error."""

    model_config = ConfigDict(extra="forbid", strict=True)

    @model_validator(mode="before")
    @classmethod
    def _stop_at_first_unknown(cls, body: Any) -> Any:
        # Pydantic would build an error for each of a million keys, while no other request is answered.
        names = [field.alias or name for name, field in cls.model_fields.items()]
        for key in body if isinstance(body, dict) else ():
            if key not in names:
                raise ValueError(f"there is no field {key[:64]!r}; the fields are {', '.join(names)}")
        return body


class Health(BaseModel):
    status: Literal["ok", "disk_full"]
    version: str = Field(description="The release of leakloc.")


class Candidate(Extensible):
    pipe: str = Field(examples=["P23"])
    probability: float = Field(description="That this pipe leaks, if one does.", examples=[0.82])
    position_m: float = Field(description="From the pipe's start node.", examples=[30.4])
    flow_lps: float = Field(examples=[0.77])


class Section(Extensible):
    """A connected stretch of main. It may hold pipes from outside the area that join it up."""

    pipes: list[str] = Field(examples=[["P23", "P24"]])
    length_m: float = Field(examples=[164.0])
    probability: float = Field(description="That it holds the leak, if there is one.", examples=[0.93])
    streets: list[str] = Field(description="Where the district has a layer of them.")


class SearchArea(Extensible):
    """The shortest length of main that holds the leak with 90 % probability."""

    pipes: list[str] = Field(examples=[["P23", "P24"]])
    length_m: float = Field(examples=[164.0])
    sections: list[Section] = Field([], description="In the order to search them.")


class Errors(Extensible):
    fit_m: float | None = Field(description="Misfit of the re-simulated leak.", examples=[0.011])
    position_m: float | None = Field(description="This pipe's error on held-out leaks.", examples=[9.5])
    flow_lps: float | None = Field(description="This pipe's error on held-out leaks.", examples=[0.06])


class ModelVersion(Extensible):
    name: str = Field(examples=["estate"])
    version: str = Field(examples=["3f9a61c20b7e"])


class SensorFit(Extensible):
    """In metres, or in L/s for a flow."""

    tag: str = Field(examples=["J19"])
    kind: str = Field(examples=["pressure"])
    measured: float | None = Field(examples=[14.914])
    fitted: float | None = Field(examples=[14.921])


class PlaceAndSize(Extensible):
    position_m: float = Field(examples=[30.4])
    flow_lps: float = Field(examples=[0.77])


class Coverage(Extensible):
    """What an answer rests on."""

    summary: str
    sensors: int = Field(description="That the model has.", examples=[44])
    missing: list[str] = Field(description="Tags of those that gave nothing that was believed.", examples=[[]])
    first: str | None = Field(description="The time of the first reading.", examples=["2025-03-10T10:00:00"])
    last: str | None = Field(examples=["2025-03-10T10:00:00"])
    gaps: list[list[str]] = Field(description="From and to, of 6 hours or more without any reading.", examples=[[]])
    has_reference: bool
    reference_age_days: float | None = Field(description="From its middle to the last reading.", examples=[3.9])


class Result(Extensible):
    """A leak also has `longitude` and `latitude`, if the model has a coordinate system."""

    verdict: Verdict
    summary: str = Field(description="The answer in plain words.")
    leak_probability: float = Field(examples=[0.99])
    pipe: str | None = Field(description="Null unless the verdict is leak, as are the next five.", examples=["P23"])
    position_m: float | None = Field(description="From the pipe's start node.", examples=[30.4])
    flow_lps: float | None = Field(examples=[0.77])
    emitter_coefficient: float | None = Field(description="In L/s per m^0.5.", examples=[0.2])
    position_interval_m: list[float] | None = Field(description="90 %.", examples=[[14.0, 47.0]])
    flow_interval_lps: list[float] | None = Field(description="90 %.", examples=[[0.66, 0.88]])
    candidates: list[Candidate] = Field(description="Best first; always filled, as if there were a leak.")
    search_area: SearchArea
    rmse: Errors
    model: ModelVersion
    warnings: list[str]
    time: str | None = Field(description="The snapshot's time, if it has one.", examples=["2025-03-10T10:00:00"])
    started_at: str | None = Field(None, description="When the leak began, if that was inside the window.")
    demand_level: float | None = Field(description="Estimated demand, as a multiple of the model's.", examples=[1.02])
    set_aside: list[str] = Field(description="Tags of sensors that were judged faulty and left out.", examples=[[]])
    beside_loggers: list[str] = Field([], description="Tags of loggers that fell far more, as beside a burst.")
    rests_on: Coverage | None = None
    sensors: list[SensorFit] = Field(description="Empty when verification is off.")
    conclusive: bool = Field(True, description="False where no_leak is no all-clear, and for unexplained.")
    detectable_lps: float | None = Field(None, description="The smallest leak that would have shown in most pipes.")
    elm: PlaceAndSize | None = Field(None, description="By the likeliest pipe's ELM, which is the source of both.")
    likelihood: PlaceAndSize | None = Field(None, description="The same by the likelihood, as a check.")


class Results(BaseModel):
    results: list[Result] = Field(description="One per row, in row order; one in all with `window`.")
    ids: list[int] = Field(description="Each result's ID in the history.")


class SensorInfo(Extensible):
    tag: str = Field(examples=["J1"])
    kind: Literal["pressure", "head", "flow", "level"]
    element: str = Field(examples=["J1"])
    unit: str = Field(description="The unit that its readings are sent in.", examples=["m"])


class ModelInfo(ModelVersion):
    exact: bool = Field(description="Whether readings are taken to come from this very network model.")
    sensors: list[SensorInfo] = Field(description='In the order that "pressures" takes.')
    notes: list[str]


class ListedModel(ModelVersion):
    sensor_count: int = Field(examples=[44])
    crs: str | None = Field(examples=["EPSG:27700"])


class Unreadable(BaseModel):
    name: str
    problem: str


class Models(BaseModel):
    models: list[ListedModel]
    unreadable: list[Unreadable] = Field(
        description="Folders that cannot be read. One that is in both lists answers from its last whole version."
    )


class TrainingFile(Extensible):
    name: str | None = Field(description="Null if there was no file, or it was not uploaded to this service.")
    sha256: str | None = Field(description="Of the file as it was uploaded.")


class TrainingNetwork(TrainingFile):
    junctions: int
    pipes: int


class TrainingSensors(TrainingFile):
    count: int


class TrainingReference(TrainingFile):
    rows: int = Field(description="Those that training used.")
    first: str | None = Field(description="The file's earliest time.", examples=["2025-03-03T00:00:00"])
    last: str | None = Field(description="The file's latest time.", examples=["2025-03-09T23:30:00"])


class TrainedOn(Extensible):
    network: TrainingNetwork
    sensors: TrainingSensors
    reference: TrainingReference | None = Field(description="Null if training used none.")
    exact: bool
    leak_lps: list[float] = Field(description="The smallest and the largest leak trained for.", examples=[[0.2, 1.5]])
    seed: int


class Version(BaseModel):
    version: str = Field(examples=["3f9a61c20b7e"])
    active: bool
    created_at: str = Field(description="When the service first met it, in UTC.")
    activated_at: str = Field(description="When it last took over.")
    trained_on: TrainedOn | None = Field(description="Null if that was never recorded, and the kept copy is damaged.")


class VersionList(BaseModel):
    versions: list[Version] = Field(description="The one last active first.")


class Rollback(JsonBody):
    version: str | None = Field(None, description="By default, the version that was active before this one.")


class Feature(BaseModel):
    type: Literal["Feature"]
    geometry: dict[str, Any]
    properties: dict[str, Any] = Field(examples=[{"id": "P1", "kind": "pipe", "length_m": 80.0, "sensors": []}])


class NetworkMap(BaseModel):
    """GeoJSON: in longitude and latitude if the model has a coordinate system, or else in the file's map units."""

    type: Literal["FeatureCollection"]
    layout: Literal["file", "partial", "schematic"] = Field(
        description="Whether the file gave the coordinates of all nodes, of some, or of none."
    )
    in_degrees: bool
    metres_per_unit: float | None = Field(description="Of the file's map, if the pipes' lengths agree on a scale.")
    features: list[Feature]


class KnownLeak(Extensible):
    pipe: str
    position_m: float
    flow_lps: float


class Sample(BaseModel):
    readings: dict[str, float | str] = Field(description="Ready to post to locate.")
    leak: KnownLeak = Field(description="The leak that was simulated.")


class HistoryEntry(BaseModel):
    id: int
    received_at: str = Field(description="In UTC.")
    source: str = Field(description='The file\'s name, or "request".')
    version: str
    time: str | None
    verdict: Verdict
    leak_probability: float
    pipe: str | None
    position_m: float | None
    flow_lps: float | None
    conclusive: bool
    pipe_probability: float | None = Field(description="That the leak is in this very pipe.")
    area_pipes: int
    area_length_m: float
    found: str | None = Field(description="The pipe on which a crew found the leak.")
    found_m: float | None = Field(description="From that pipe's start node.")


class Retention(BaseModel):
    days: int
    results: int = Field(description="Per model.")


class HistoryPage(BaseModel):
    entries: list[HistoryEntry] = Field(description="Newest first.")
    next: int | None = Field(description="The value of `before` for the next page; null on the last.")
    retention: Retention


class JobProgress(BaseModel):
    stage: str
    done: int
    total: int


class JobStatus(BaseModel):
    id: str = Field(examples=["9c1d7e52a4b03f68"])
    kind: Literal["training", "survey", "district"]
    model: str = Field(description="Empty for a survey.", examples=["estate"])
    network: str | None = Field(description="The name of a survey's network file.")
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: JobProgress | None = Field(description="While it runs.")
    version: str | None = Field(description="The version that answers, once the job has succeeded.")
    unchanged: bool = Field(description="The uploads gave the version that was active already.")
    error: str | None = Field(description="Why it failed.")
    warnings: list[str]
    attempts: int = Field(description="Above 1 if the server died while it ran.")
    created_at: str
    started_at: str | None
    finished_at: str | None


class Jobs(BaseModel):
    jobs: list[JobStatus] = Field(description="Newest first.")
