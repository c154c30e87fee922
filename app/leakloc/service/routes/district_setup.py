"""What a district is made of: its files and settings, and its latest uploads of readings."""

from dataclasses import asdict
from typing import Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Response
from pydantic import Field

from leakloc.errors import NotFoundError
from leakloc.service.routes.dependencies import ModelName, RecordId, ServiceDep, WatchedDep
from leakloc.service.routes.districts import queue_learning
from leakloc.service.routes.monitor_schemas import Withdrawal
from leakloc.service.routes.schemas import BUSY, ERRORS, Extensible, SensorInfo

router = APIRouter(prefix="/v1/districts/{name}", tags=["Districts"], responses=ERRORS)

Role = Literal["network", "sensors", "valves", "streets", "fittings", "survey", "calibrated"]


class Setup(Extensible):
    settings: dict[str, Any] | None = Field(description="Null for a model that was trained by hand.")
    files: dict[str, str] = Field(description="Each file's name, by its role.")
    sensors: list[SensorInfo]
    timezone: str | None = Field(description="In which its readings' times are taken.")
    has_offsets: bool | None = Field(description="Whether they are known in UTC. Null until it has readings.")


class Upload(Extensible):
    id: int
    name: str
    received_at: str
    rows: int = Field(description="That held something new.")
    start: str = Field(alias="from")
    end: str = Field(alias="to")


class Uploads(Extensible):
    uploads: list[Upload] = Field(description="Newest first: those that can still be withdrawn.")


@router.get("/setup", response_model=Setup)
def get_setup(watched: WatchedDep, service: ServiceDep) -> Any:
    profile, files = service.profiles.get(watched.name), service.profiles.file_names(watched.name)
    stream = service.store.stream(watched.name)
    return {
        "settings": profile and profile.settings.model_dump(),
        "files": {role: name for role, name in files.items() if name},
        "sensors": list(map(asdict, watched.sensors)),
        "timezone": service.streams.timezone(watched),
        "has_offsets": stream.has_offsets if stream and stream.readings else None,
    }


@router.get("/files/{role}", response_class=Response, responses={200: {"content": {"application/octet-stream": {}}}})
def get_district_file(name: ModelName, role: Role, service: ServiceDep) -> Response:
    """As it was sent, or as its survey wrote it."""
    if (file := service.profiles.file(name, role)) is None:
        raise NotFoundError(f"District {name[:130]!r} has no {role} file.")
    headers = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(file.name)}"}
    return Response(file.data, 200, headers, "application/octet-stream")


@router.get("/uploads", response_model=Uploads)
def list_uploads(name: ModelName, service: ServiceDep) -> Any:
    service.require_known(name)
    return {"uploads": service.store.uploads.of(name)}


@router.delete("/uploads/{id}", response_model=Withdrawal, responses=BUSY)
def withdraw_upload(watched: WatchedDep, id: RecordId, service: ServiceDep) -> Any:
    """Take out the readings that it added, and put back those that it replaced."""
    withdrawal = service.streams.withdraw_upload(watched, id)
    queue_learning(service, watched.name)
    return withdrawal
