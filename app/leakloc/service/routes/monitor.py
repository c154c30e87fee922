"""Time-stamped readings in, alarms out."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, File, Path, Query

from leakloc import Model
from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.district.store.monitor import Stream
from leakloc.errors import NotFoundError
from leakloc.readings import Readings, read_readings, read_reference
from leakloc.results.surveyed import read_survey
from leakloc.service import metrics
from leakloc.service.routes import monitor_schemas as schemas
from leakloc.service.routes.dependencies import ModelDep, ModelName, ServiceDep, optional_upload, to_upload
from leakloc.service.routes.schemas import ERRORS, Problem
from leakloc.service.routes.snapshots import read_snapshots
from leakloc.service.state import Service

MAX_ROWS = 110_000  # a year at five minutes
_BUSY: dict[int | str, dict[str, Any]] = {429: {"model": Problem, "description": "Earlier readings are being judged."}}
_Number = Annotated[int, Path(ge=1, le=2**53)]

webhooks = APIRouter(tags=["Monitor"])
router = APIRouter(prefix="/v1/models/{name}", tags=["Monitor"], responses=ERRORS)
_takes_readings = partial(router.post, response_model=schemas.Receipt, responses=_BUSY)


def _feed(
    service: Service,
    name: str,
    model: Model,
    read: Callable[..., Readings],
    sources: dict[str, Any],
    survey: Any = None,
) -> Any:
    """`read` takes a source, its field's name and the reader's options."""
    timezone, reference = service.streams.timezone(name, model), None
    if sources.get("reference"):
        reference = read(sources["reference"], "reference", timezone=timezone)
        timezone = read_reference(reference, model.sensors, timezone=timezone)[1]
    rows = read(sources["readings"], "readings", timezone=timezone, align=False)
    leaks = None if survey is None else read_survey(survey, model.network)
    receipt = service.streams.feed(name, model, rows, timezone, reference, leaks)
    metrics.LATE_ROWS.labels(name).inc(receipt["late"])
    return receipt


def _files(model: Model, **options: Any) -> Callable[..., Readings]:
    return lambda source, _, **more: read_readings(source, model.sensors, max_rows=MAX_ROWS, **options, **more)


@_takes_readings("/readings", summary="Send readings to the monitor")
def send_readings(name: ModelName, model: ModelDep, service: ServiceDep, body: schemas.ReadingsRequest) -> Any:
    def read(source: Any, field: str, **options: Any) -> Readings:
        return read_snapshots(source, model.sensors, body.dayfirst, field, MAX_ROWS, **options)

    return _feed(service, name, model, read, {"readings": body.readings, "reference": body.reference}, body.survey)


@_takes_readings("/readings/file", summary="Send files of readings to the monitor")
def send_readings_file(
    name: ModelName, model: ModelDep, service: ServiceDep, form: Annotated[schemas.ReadingsForm, File()]
) -> Any:
    sources = {
        "readings": list(map(to_upload, form.file)),
        "reference": list(filter(None, map(optional_upload, form.reference))),
    }
    read = _files(model, dayfirst=form.dayfirst, columns=form.columns or None)
    return _feed(service, name, model, read, sources, optional_upload(form.survey))


@_takes_readings("/readings/sample", summary="Send the bundled network's sample series to the monitor")
def send_sample_series(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    if not _has_sample(model):
        raise NotFoundError(f"Only models of the bundled network have a sample series, and {name!r} is none.")
    return _feed(service, name, model, _files(model), {"readings": bundled_file(f"{BUNDLED_NAME}-series.csv")})


@_takes_readings("/readings/held/release", summary="Judge the rows that were held because their time leaps ahead")
def release_held_readings(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    return service.streams.release(name, model)


@router.delete("/readings", response_model=schemas.Withdrawal, responses=_BUSY, summary="Withdraw readings")
def withdraw_readings(
    name: ModelName,
    model: ModelDep,
    service: ServiceDep,
    start: Annotated[str, Query(alias="from", description="The first time withdrawn, written as the readings' are.")],
    end: Annotated[str, Query(alias="to", description="The last time withdrawn.")],
    tag: Annotated[str | None, Query(description="Only this sensor's readings.")] = None,
    held: Annotated[bool, Query(description="Only rows that are held.")] = False,
) -> Any:
    """Held rows go too. An alarm that the other readings do not support gets the status `withdrawn`."""
    return service.streams.withdraw(name, model, start, end, tag, held)


@router.get("/operations", response_model=schemas.Operations, summary="List the planned operations")
def list_operations(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    return {"operations": service.streams.store.operations(name)}


@router.post(
    "/operations",
    status_code=201,
    response_model=schemas.Operation,
    responses=_BUSY,
    summary="Declare a flushing or a valve operation",
)
def plan_operation(name: ModelName, model: ModelDep, service: ServiceDep, body: schemas.PlannedOperation) -> Any:
    """It may be declared afterwards: an alarm that it raised is then withdrawn."""
    return service.streams.plan(name, model, body.model_dump(by_alias=True))


@router.delete("/operations/{id}", status_code=204, responses=_BUSY, summary="Take back a planned operation")
def cancel_operation(name: ModelName, id: _Number, model: ModelDep, service: ServiceDep) -> None:
    service.streams.cancel_plan(name, model, id)


@router.get("/readings/late", response_model=schemas.LateRows, summary="Get the rows that came too late to be judged")
def list_late_readings(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    return {"readings": list(service.streams.store.late_rows(name))}


@router.get("/alarms", response_model=schemas.Alarms, summary="List the alarms and faults, oldest first")
def list_alarms(
    name: ModelName, model: ModelDep, service: ServiceDep, status: schemas.ListedStatus | None = None
) -> Any:
    alarms = [alarm for alarm in service.streams.store.alarms(name) if status in (None, alarm["status"])]
    return {"alarms": alarms, "faults": service.streams.store.faults(name)}


@router.patch(
    "/alarms/{id}", response_model=schemas.Alarm, responses=_BUSY, summary="Acknowledge, confirm or dismiss an alarm"
)
def review_alarm(
    name: ModelName,
    id: _Number,
    model: ModelDep,
    service: ServiceDep,
    body: schemas.Review,
) -> Any:
    return service.streams.review(name, model, id, body.status, body.note, body.pipe)


@router.get("/monitor", response_model=schemas.Timeline, summary="Get the timeline of estimated leakage")
def get_timeline(name: ModelName, model: ModelDep, service: ServiceDep) -> Any:
    stream = service.streams.store.stream(name) or Stream(model.version)
    coverage = service.streams.coverage(name, model)
    return {
        "readings": stream.readings,
        "latest": stream.latest,
        "leakage": service.streams.store.leakage(name),
        "notes": stream.notes + (coverage.missing_warnings() + coverage.time_warnings() if coverage else []),
        "rests_on": coverage and coverage.to_dict(),
        "has_sample": _has_sample(model),
        "held": stream.held,
        "operations": service.streams.store.operations(name),
    }


@router.delete("/monitor", status_code=204, summary="Forget the monitor's readings, timeline and alarms")
def clear_monitor(name: ModelName, model: ModelDep, service: ServiceDep) -> None:
    service.streams.clear(name)


@webhooks.post("alarm", summary="An alarm was raised, revised, closed or withdrawn")
def alarm_event(body: schemas.AlarmEvent) -> None:
    """Posted to `--webhook`. `revised` means a new pipe, or that the alarm stands again. Answer with any 2xx."""


@webhooks.post("fault", summary="A fault was raised or closed")
def fault_event(body: schemas.FaultEvent) -> None:
    """Posted to `--webhook` if `--webhook-events` asks for it."""


def _has_sample(model: Model) -> bool:
    return model.network.name == f"{BUNDLED_NAME}.inp"
