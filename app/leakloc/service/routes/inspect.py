"""The check of readings against a network."""

from typing import Annotated, Literal

from fastapi import APIRouter, File, Response, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from leakloc.errors import InputError
from leakloc.service.jobs import tasks
from leakloc.service.jobs.at_once import in_worker
from leakloc.service.routes.dependencies import ServiceDep, bundled_upload, optional_upload
from leakloc.service.routes.schemas import BUSY, ERRORS
from leakloc.service.routes.turns import Turns

router = APIRouter(prefix="/v1", tags=["Training"], responses=ERRORS)

_turns = Turns(2, "Other readings are being checked.")
_MEDIA_TYPES = {"json": "application/json", "html": "text/html", "text": "text/plain"}


class InspectionForm(BaseModel):
    """The inputs of `leakloc inspect`. Give `model`, or else `network` and perhaps `sensors`."""

    model_config = ConfigDict(extra="forbid")
    readings: list[UploadFile] = Field(description="CSV, Excel or JSON, or a zip of such. Repeat it for several files.")
    model: str = Field("", max_length=255, description="A served model, whose network, sensors and zone are used.")
    network: UploadFile | None = Field(None, description="The EPANET .inp file.")
    sensors: UploadFile | None = Field(None, description="Without it, every junction has a pressure sensor.")
    timezone: str = Field("", max_length=100, description="The network's time zone, such as Europe/London.")
    dayfirst: bool | None = Field(None, description="Whether 03/04/2025 is 3 April.")
    columns: str = Field("", max_length=20_000, description="Names the columns, as in `locate`.")
    format: Literal["json", "html", "text"] = Field("json", description="The HTML has a plot for each sensor.")


@router.post(
    "/inspect",
    summary="Check readings against a network",
    response_class=Response,
    responses={
        200: {"description": "As from `leakloc inspect`.", "content": {media: {} for media in _MEDIA_TYPES.values()}},
        **BUSY,
    },
)
def inspect(service: ServiceDep, form: Annotated[InspectionForm, File()]) -> Response:
    given = {"network": optional_upload(form.network), "sensors": optional_upload(form.sensors)}
    uploads = {role: upload for role, upload in (given | {"readings": bundled_upload(form.readings)}).items() if upload}
    if "readings" not in uploads:
        raise InputError("There are no readings to check. Send at least one file as `readings`.")
    if any(given.values()) if form.model else given["network"] is None:
        raise InputError("Give either the name of a model, or a network and its sensors.")
    options = {"timezone": form.timezone.strip() or None, "dayfirst": form.dayfirst, "columns": form.columns or None}
    model = None
    if form.model:
        model = service.versions.folder(form.model, service.models.get(form.model).version) / "model"
    with _turns.take():
        answer = in_worker(service.scratch, tasks.inspect, uploads, model=model, options=options, form=form.format)
    return Response(answer, media_type=_MEDIA_TYPES[form.format])
