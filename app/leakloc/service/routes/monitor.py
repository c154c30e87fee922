"""Time-stamped readings in, alarms out."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, File, Path, Query

from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.district.store.monitor import Stream
from leakloc.district.store.operations import Operation
from leakloc.district.store.profiles import DistrictSettings
from leakloc.district.watching.arrival import future_dates
from leakloc.district.watching.times import blind_spots
from leakloc.district.watching.watched import Watched
from leakloc.errors import ConflictError, NotFoundError
from leakloc.readings import Readings, read_readings, read_reference
from leakloc.readings.formats.bundles import name_of
from leakloc.results.surveyed import read_survey
from leakloc.service import metrics
from leakloc.service.routes import monitor_schemas as schemas
from leakloc.service.routes.dependencies import ServiceDep, WatchedDep, optional_upload, to_upload
from leakloc.service.routes.districts import queue_learning
from leakloc.service.routes.schemas import BUSY, ERRORS
from leakloc.service.routes.snapshots import read_snapshots
from leakloc.service.state import Service

MAX_ROWS = 110_000  # a year at five minutes
_Number = Annotated[int, Path(ge=1, le=2**53)]

webhooks = APIRouter(tags=["Monitor"])
router = APIRouter(prefix="/v1/models/{name}", tags=["Monitor"], responses=ERRORS)
_takes_readings = partial(router.post, response_model=schemas.Receipt, responses=BUSY)


def _feed(
    service: Service,
    watched: Watched,
    read: Callable[..., Readings],
    sources: dict[str, Any],
    survey: Any = None,
    simulated: bool = False,
    upload: str | None = None,
) -> Any:
    """`read` takes a source, its field's name and the reader's options."""
    name, timezone, reference = watched.name, service.streams.timezone(watched), None
    if watched.model is None and (survey is not None or sources.get("reference")):
        raise ConflictError(f"District {name!r} has no model, and so takes no reference and no survey.")
    if sources.get("reference"):
        reference = read(sources["reference"], "reference", timezone=timezone)
        timezone = read_reference(reference, watched.sensors, timezone=timezone)[1]
    rows = read(sources["readings"], "readings", timezone=timezone, align=False)
    leaks = read_survey(survey, watched.model.network) if watched.model and survey is not None else None
    before = service.store.stream(name) or Stream()
    receipt = service.streams.feed(watched, rows, timezone, reference, leaks, simulated, upload)
    metrics.LATE_ROWS.labels(name).inc(receipt["late"])
    service.records.apply_repairs(watched)
    if int((service.store.stream(name) or before).newest) != int(before.newest):
        queue_learning(service, name)
    return receipt


def _files(watched: Watched, **options: Any) -> Callable[..., Readings]:
    return lambda source, _, **more: read_readings(source, watched.sensors, max_rows=MAX_ROWS, **options, **more)


@_takes_readings("/readings", summary="Send readings to the monitor")
def send_readings(watched: WatchedDep, service: ServiceDep, body: schemas.ReadingsRequest) -> Any:
    def read(source: Any, field: str, **options: Any) -> Readings:
        return read_snapshots(source, watched.sensors, body.dayfirst, field, MAX_ROWS, **options)

    return _feed(service, watched, read, {"readings": body.readings, "reference": body.reference}, body.survey)


@_takes_readings("/readings/file", summary="Send files of readings to the monitor")
def send_readings_file(watched: WatchedDep, service: ServiceDep, form: Annotated[schemas.ReadingsForm, File()]) -> Any:
    sources = {
        "readings": list(map(to_upload, form.file)),
        "reference": list(filter(None, map(optional_upload, form.reference))),
    }
    profile = service.profiles.get(watched.name)
    usual = profile.settings if profile else DistrictSettings()
    dayfirst = usual.dayfirst if form.dayfirst is None else form.dayfirst
    read = _files(watched, dayfirst=dayfirst, columns=form.columns or usual.columns)
    return _feed(service, watched, read, sources, optional_upload(form.survey), upload=name_of(sources["readings"]))


@_takes_readings("/readings/sample", summary="Send the bundled network's sample series to the monitor")
def send_sample_series(watched: WatchedDep, service: ServiceDep) -> Any:
    if not _has_sample(watched):
        raise NotFoundError(f"Only models of the bundled network have a sample series, and {watched.name!r} is none.")
    series = {"readings": bundled_file(f"{BUNDLED_NAME}-series.csv")}
    return _feed(service, watched, _files(watched), series, simulated=True)


@_takes_readings("/readings/held/release", summary="Judge the rows that were held because their time leaps ahead")
def release_held_readings(watched: WatchedDep, service: ServiceDep) -> Any:
    return service.streams.release(watched)


@router.delete("/readings", response_model=schemas.Withdrawal, responses=BUSY, summary="Withdraw readings")
def withdraw_readings(
    watched: WatchedDep,
    service: ServiceDep,
    start: Annotated[str, Query(alias="from", description="The first time withdrawn, written as the readings' are.")],
    end: Annotated[str, Query(alias="to", description="The last time withdrawn.")],
    tag: Annotated[str | None, Query(description="Only this sensor's readings.")] = None,
    held: Annotated[bool, Query(description="Only rows that are held.")] = False,
) -> Any:
    """Held rows go too. An alarm that the other readings do not support gets the status `withdrawn`."""
    return service.streams.withdraw(watched, start, end, tag, held)


@router.get("/operations", response_model=schemas.Operations, summary="List the planned operations")
def list_operations(watched: WatchedDep, service: ServiceDep) -> Any:
    return {"operations": [operation.to_dict() for operation in service.store.operations.of(watched.name)]}


@router.post(
    "/operations",
    status_code=201,
    response_model=schemas.Operation,
    responses=BUSY,
    summary="Declare a flushing, a valve operation, a repair or a hydrant test",
)
def plan_operation(watched: WatchedDep, service: ServiceDep, body: schemas.PlannedOperation) -> Any:
    """It may be declared afterwards: an alarm that it raised is then withdrawn."""
    planned = service.streams.plan(watched, Operation(**body.model_dump()))
    service.records.apply_repairs(watched)
    (stored,) = (operation for operation in service.store.operations.of(watched.name) if operation.id == planned.id)
    return stored.to_dict() | {"warnings": blind_spots(service.store.stream(watched.name) or Stream(), [stored])}


@router.delete("/operations/{id}", status_code=204, responses=BUSY, summary="Take back a planned operation")
def cancel_operation(watched: WatchedDep, id: _Number, service: ServiceDep) -> None:
    service.streams.cancel_plan(watched, id)


@router.get("/readings/late", response_model=schemas.LateRows, summary="Get the rows that came too late to be judged")
def list_late_readings(watched: WatchedDep, service: ServiceDep) -> Any:
    return {"readings": list(service.store.late_rows(watched.name))}


@router.get("/alarms", response_model=schemas.Alarms, summary="List the alarms and faults, oldest first")
def list_alarms(watched: WatchedDep, service: ServiceDep, status: schemas.ListedStatus | None = None) -> Any:
    alarms = [
        alarm for alarm in service.store.alarms(watched.name, watched.version) if status in (None, alarm["status"])
    ]
    return {"alarms": alarms, "faults": service.store.faults(watched.name)}


@router.patch(
    "/alarms/{id}", response_model=schemas.Alarm, responses=BUSY, summary="Acknowledge, confirm or dismiss an alarm"
)
def review_alarm(watched: WatchedDep, id: _Number, service: ServiceDep, body: schemas.Review) -> Any:
    return service.records.review_alarm(watched, id, body.status, body.note, body.pipe)


@router.get("/monitor", response_model=schemas.Timeline, summary="Get the timeline of estimated leakage")
def get_timeline(watched: WatchedDep, service: ServiceDep) -> Any:
    stream, coverage = service.store.stream(watched.name) or Stream(), service.streams.coverage(watched)
    operations = service.store.operations.of(watched.name)
    notes = stream.notes + future_dates(stream) + blind_spots(stream, operations)
    return {
        "readings": stream.readings,
        "latest": stream.latest,
        "leakage": service.store.leakage(watched.name),
        "notes": notes + (coverage.missing_warnings() + coverage.time_warnings() if coverage else []),
        "rests_on": coverage and coverage.to_dict(),
        "has_sample": _has_sample(watched),
        "held": stream.held,
        "operations": [operation.to_dict() for operation in operations],
    }


@router.delete("/monitor", status_code=204, summary="Forget the monitor's readings, timeline and alarms")
def clear_monitor(watched: WatchedDep, service: ServiceDep) -> None:
    """The records of the leaks stay. Those that nobody has acted on are withdrawn."""
    service.start_afresh(watched.name)


@webhooks.post("alarm", summary="An alarm was raised, revised, closed or withdrawn")
def alarm_event(body: schemas.AlarmEvent) -> None:
    """Posted to `--webhook`. `revised` means a new pipe, or that the alarm stands again. Answer with any 2xx."""


@webhooks.post("fault", summary="A fault was raised or closed")
def fault_event(body: schemas.FaultEvent) -> None:
    """Posted to `--webhook` if `--webhook-events` asks for it."""


def _has_sample(watched: Watched) -> bool:
    return watched.model is not None and watched.model.network.name == f"{BUNDLED_NAME}.inp"
