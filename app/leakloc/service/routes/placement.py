"""The route that chooses where to put loggers."""

from typing import Annotated, Any

from fastapi import APIRouter, File, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from leakloc.api.train import checked_range
from leakloc.readings import read_sensors
from leakloc.service.jobs import tasks
from leakloc.service.jobs.at_once import in_worker
from leakloc.service.jobs.loggers import plan_loggers
from leakloc.service.routes.dependencies import ModelDep, ServiceDep, optional_upload, to_upload
from leakloc.service.routes.schemas import BUSY, ERRORS, NetworkMap, SensorInfo
from leakloc.service.routes.turns import Turns

router = APIRouter(prefix="/v1", tags=["Placement"], responses=ERRORS)

# A large network takes a core for a minute, and some hundreds of megabytes.
_turns = Turns(1, "Loggers are being placed for another request.")


class PlacementForm(BaseModel):
    """The inputs of `leakloc place`. The network is the model's, and so by default are the sensors and leak sizes."""

    model_config = ConfigDict(extra="forbid")
    count: int = Field(description="How many new loggers.", examples=[3])
    keep_loggers: bool = Field(True, description="Without the model's pressure loggers, only its other sensors stay.")
    sensors: UploadFile | None = Field(None, description="The sensors in place, instead of the model's.")
    candidates: UploadFile | None = Field(None, description="The junctions that can be reached. By default all can.")
    leak_lps: str = Field("", description="Leak sizes to look for, in L/s, as MIN:MAX such as 0.3:1.5.")
    after: UploadFile | None = Field(None, description="The JSON of a result, whose search area is to be split.")


class NetworkPlacementForm(PlacementForm):
    """The inputs of `leakloc place`."""

    network: UploadFile = Field(description="The EPANET .inp file.")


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
    present_search_length_m: float | None = Field(description="The same forecast for the sensors as they are now.")
    sensors_csv: str = Field(description="The sensors file to train with: the installed ones, then the new ones.")


class NetworkPlacement(Placement):
    network: NetworkMap


@router.post(
    "/models/{name}/place", summary="Choose where to put pressure loggers", response_model=Placement, responses=BUSY
)
def place_loggers(model: ModelDep, form: Annotated[PlacementForm, File()]) -> Any:
    """Nothing is stored, and the model stays as it is."""
    files, options = _inputs(form)
    options["leak_lps"] = options["leak_lps"] or (None if "after" in files else model.trained.signatures.shape.leak_lps)
    with _turns.take():
        if own := files.pop("sensors", None):
            return plan_loggers(
                model.network, read_sensors(own, model.network), **files, **options | {"keep_loggers": True}
            )
        return plan_loggers(model.network, model.sensors, **files, **options)


@router.post("/place", summary="The same for an uploaded network", response_model=NetworkPlacement, responses=BUSY)
def place_loggers_in_network(service: ServiceDep, form: Annotated[NetworkPlacementForm, File()]) -> Any:
    files, options = _inputs(form)
    with _turns.take():
        return in_worker(service.scratch, tasks.place, files | {"network": to_upload(form.network)}, options=options)


def _inputs(form: PlacementForm) -> tuple[dict[str, Any], dict[str, Any]]:
    files = {
        role: upload for role in ("sensors", "candidates", "after") if (upload := optional_upload(getattr(form, role)))
    }
    leak_lps = checked_range("leak_lps", form.leak_lps.split(":") if form.leak_lps else None)
    return files, {"count": form.count, "keep_loggers": form.keep_loggers, "leak_lps": leak_lps}
