"""The route that chooses where to put loggers."""

import threading
from typing import Annotated, Any

from fastapi import APIRouter, File, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from leakloc.api.train import checked_range
from leakloc.errors import BusyError
from leakloc.service.routes.dependencies import ModelDep, optional_upload
from leakloc.service.routes.schemas import ERRORS, Problem, SensorInfo

router = APIRouter(prefix="/v1/models/{name}", tags=["Placement"], responses=ERRORS)

_turn = threading.Lock()  # a large network takes a core for a minute, and some hundreds of megabytes


class PlacementForm(BaseModel):
    """The inputs of `leakloc place`. The network is the model's, and so by default are the sensors and leak sizes."""

    model_config = ConfigDict(extra="forbid")
    count: int = Field(description="How many new loggers.", examples=[3])
    keep_loggers: bool = Field(True, description="Without the model's pressure loggers, only its other sensors stay.")
    sensors: UploadFile | None = Field(None, description="The sensors in place, instead of the model's.")
    candidates: UploadFile | None = Field(None, description="The junctions that can be reached. By default all can.")
    leak_lps: str = Field("", description="Leak sizes to look for, in L/s, as MIN:MAX such as 0.3:1.5.")
    after: UploadFile | None = Field(None, description="The JSON of a result, whose search area is to be split.")


class Forecast(BaseModel):
    loggers: int = Field(description="The first so many of the new ones.")
    search_length_m: float = Field(description="The mean length of the 90 % search area, from one reading. Simulated.")


class Placement(BaseModel):
    loggers: list[SensorInfo] = Field(description="The new ones, the most useful first.")
    installed: list[SensorInfo]
    curve: list[Forecast]
    spare: list[str] = Field(description="With `after`: tags of the installed loggers that its area needs least.")
    leak_lps: tuple[float, float]
    warnings: list[str]
    sensors_csv: str = Field(description="The sensors file to train with: the installed ones, then the new ones.")


@router.post(
    "/place",
    summary="Choose where to put pressure loggers",
    response_model=Placement,
    responses={429: {"model": Problem, "description": "Another placement is running; try again."}},
)
def place_loggers(model: ModelDep, form: Annotated[PlacementForm, File()]) -> Any:
    """Nothing is stored, and the model stays as it is."""
    from leakloc.api.place import place  # SciPy would slow the server's start

    after, kept = optional_upload(form.after), [s for s in model.sensors if form.keep_loggers or s.kind != "pressure"]
    leak_lps = checked_range("leak_lps", form.leak_lps.split(":") if form.leak_lps else None)
    if not _turn.acquire(blocking=False):
        raise BusyError("Loggers are being placed for another request. Try again shortly.")
    try:
        placement = place(
            model.network,
            form.count,
            sensors=optional_upload(form.sensors) or kept or None,
            candidates=optional_upload(form.candidates),
            leak_lps=leak_lps or (None if after else model.trained.signatures.shape.leak_lps),
            after=after,
        )
    finally:
        _turn.release()
    return placement.to_dict() | {"sensors_csv": placement.to_csv().decode()}
