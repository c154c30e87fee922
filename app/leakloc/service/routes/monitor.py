"""Time-stamped readings in, alarms out."""

import json
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, File, Path

from leakloc import Model
from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.readings import read_readings
from leakloc.service.errors import NotFoundError
from leakloc.service.routes import monitor_schemas as schemas
from leakloc.service.routes.dependencies import ModelDep, ModelName, ServiceDep, optional_upload, to_upload
from leakloc.service.routes.schemas import ERRORS, Problem
from leakloc.service.routes.snapshots import read_snapshots

MAX_ROWS = 110_000  # a year at five minutes
_BUSY: dict[int | str, dict[str, Any]] = {429: {"model": Problem, "description": "Earlier readings are being judged."}}


router = APIRouter(prefix="/v1/models/{name}", tags=["Monitor"], responses=ERRORS)
_takes_readings = partial(router.post, response_model=schemas.Receipt, responses=_BUSY)


@_takes_readings("/readings", summary="Send readings to the monitor")
def send_readings(name: ModelName, model: ModelDep, service: ServiceDep, body: schemas.ReadingsRequest) -> Any:
    read = partial(read_snapshots, sensors=model.sensors, dayfirst=body.dayfirst, max_rows=MAX_ROWS)
    reference = None if body.reference is None else read(body.reference, field="reference")
    return service.streams.feed(name, model, read(body.readings, field="readings"), reference)


@_takes_readings("/readings/file", summary="Send a file of readings to the monitor")
def send_readings_file(
    name: ModelName, model: ModelDep, service: ServiceDep, form: Annotated[schemas.ReadingsForm, File()]
) -> Any:
    read = partial(read_readings, sensors=model.sensors, dayfirst=form.dayfirst, max_rows=MAX_ROWS)
    reference = optional_upload(form.reference)
    return service.streams.feed(name, model, read(to_upload(form.file)), read(reference) if reference else None)


@_takes_readings("/readings/sample", summary="Send the bundled network's sample series to the monitor")
def send_sample_series(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    if not _has_sample(model):
        raise NotFoundError(f"Only models of the bundled network have a sample series, and {name!r} is none.")
    return service.streams.feed(
        name, model, read_readings(bundled_file(f"{BUNDLED_NAME}-series.csv"), model.sensors), None
    )


@router.get("/readings/late", response_model=schemas.LateRows, summary="Get the rows that came too late to be judged")
def list_late_readings(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    return {"readings": list(service.streams.store.late_rows(name))}


@router.get("/alarms", response_model=schemas.Alarms, summary="List the alarms and faults, oldest first")
def list_alarms(name: ModelName, model: ModelDep, service: ServiceDep, status: schemas.Status | None = None) -> Any:
    alarms = [alarm for alarm in service.streams.store.alarms(name) if status in (None, alarm["status"])]
    return {"alarms": alarms, "faults": service.streams.store.faults(name)}


@router.patch("/alarms/{id}", response_model=schemas.Alarm, summary="Acknowledge, confirm or dismiss an alarm")
def review_alarm(
    name: ModelName,
    id: Annotated[int, Path(ge=1, le=2**53)],
    model: ModelDep,
    service: ServiceDep,
    body: schemas.Review,
) -> Any:
    return service.streams.store.review(name, id, body.status, body.note)


@router.get("/monitor", response_model=schemas.Timeline, summary="Get the timeline of estimated leakage")
def get_timeline(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    stream: Any = service.streams.store.stream(name) or {"readings": 0, "latest": None, "notes": "[]"}
    return {
        "readings": stream["readings"],
        "latest": stream["latest"],
        "leakage": service.streams.store.leakage(name),
        "notes": json.loads(stream["notes"]),
        "has_sample": _has_sample(model),
    }


@router.delete("/monitor", status_code=204, summary="Forget the monitor's readings, timeline and alarms")
def clear_monitor(name: ModelName, model: ModelDep, service: ServiceDep) -> None:
    service.streams.clear(name)


def _has_sample(model: Model) -> bool:
    return model.network.name == f"{BUNDLED_NAME}.inp"
