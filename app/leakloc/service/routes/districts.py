"""Districts: their files, their ranking, their readings and the records of their leaks."""

from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, File, Query, Response

from leakloc.district import inputs, steps
from leakloc.district.expected import readings_and_expected
from leakloc.district.outputs import VOLUMES, volumes
from leakloc.district.records import Sought
from leakloc.district.store.leaks import Status
from leakloc.district.summary import leak_records, summarise
from leakloc.errors import BusyError, InputError
from leakloc.results.district import District, Districts
from leakloc.service.routes import district_schemas as schemas
from leakloc.service.routes.dependencies import (
    ModelName,
    RecordId,
    ServiceDep,
    WatchedDep,
    bundled_upload,
    optional_upload,
)
from leakloc.service.routes.jobs import job_status
from leakloc.service.routes.schemas import BUSY, ERRORS, JobStatus
from leakloc.service.routes.searches import add_search_routes
from leakloc.service.state import Service

router = APIRouter(prefix="/v1", tags=["Districts"], responses=ERRORS)

_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_LEAK = "/districts/{name}/leaks/{id}"


@router.post("/districts/{name}", status_code=202, response_model=JobStatus, responses=BUSY)
def update_district(
    name: ModelName, service: ServiceDep, response: Response, form: Annotated[schemas.DistrictForm, File()]
) -> Any:
    """Make a district, or send it new files. What is left out stays as it was. The job does what `leakloc run` does."""
    is_known = service.profiles.get(name) is not None
    service.models.check_name(name, is_known=is_known)
    given = {
        role: optional_upload(getattr(form, role))
        for role in ("network", "sensors", "operations", "settings", *inputs.LAYERS)
    }
    files = {role: upload for role, upload in (given | {"readings": bundled_upload(form.readings)}).items() if upload}
    if not (is_known or service.jobs.open_for(name)):
        if service.models.heading(name) and "network" not in files:
            raise InputError(
                f"{name!r} is a trained model. Send its network and its sensors, to make a district of it."
            )
        if not files.keys() & {"network", "sensors"}:
            raise InputError("A new district needs a sensors file.")
    tomls = filter(None, [optional_upload(form.defaults), files.get("settings")])
    keys = {key: value for toml in tomls for key, value in inputs.toml_keys(toml).items()} | form.keys_given()
    checked = inputs.checked_settings("settings", keys).model_dump(include=set(keys))
    job = service.jobs.add(name, files, {"district": checked})
    service.runner.wake()
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job_status(job, service)


def queue_learning(service: Service, name: str) -> None:
    """If a district's readings now give a first reference, or a newer one."""
    if steps.is_due(service, name) and not service.jobs.open_for(name):
        with suppress(BusyError, OSError):  # it is asked again the next day
            service.jobs.add(name, {}, {"district": {}})
            service.runner.wake()


@router.get("/districts", response_model=schemas.Districts)
def list_districts(
    service: ServiceDep,
    brief: Annotated[bool, Query(description="Only open leaks, and not their search areas.")] = False,
) -> Any:
    """Those with a new leak first, and then by excess night flow."""
    districts = (summarise(service, name) for name in service.names())
    return Districts(map(_in_brief, districts) if brief else districts).to_dict()


def _in_brief(district: District) -> District:
    leaks = [replace(leak, search_area=None, reports=[]) for leak in district.leaks if leak.is_open]
    return replace(district, leaks=leaks, feeds=[feed | {"set_aside": []} for feed in district.feeds])


@router.get(f"/{VOLUMES}", response_class=Response, responses={200: {"content": {_WORKBOOK: {}}}})
def export_volumes(service: ServiceDep) -> Response:
    """Each district's monthly volumes, as a workbook."""
    headers = {"Content-Disposition": f'attachment; filename="{VOLUMES}"'}
    return Response(volumes(service, service.names()), 200, headers, _WORKBOOK)


@router.get("/districts/{name}", response_model=schemas.District)
def get_district(name: ModelName, service: ServiceDep) -> Any:
    service.require_known(name)
    return summarise(service, name).to_dict()


@router.get("/districts/{name}/readings", response_model=schemas.Compared)
def get_district_readings(
    watched: WatchedDep,
    service: ServiceDep,
    tag: Annotated[str | None, Query(description="Only this sensor's.")] = None,
    start: Annotated[str | None, Query(alias="from", description="By default a week before `to`.")] = None,
    end: Annotated[str | None, Query(alias="to", description="By default the latest reading.")] = None,
) -> Any:
    """Measured, and as expected without a new leak."""
    return {"readings": readings_and_expected(service.store, watched, tag, start, end)}


@router.get("/districts/{name}/nights", response_model=schemas.NightFlows)
def list_nights(name: ModelName, service: ServiceDep) -> Any:
    """Each night's minimum night flow, oldest first."""
    service.require_known(name)
    nights = service.store.flows.nights(name).known()
    pairs = zip(nights.day.astype("datetime64[D]").astype(str), nights.night_lps.round(3).tolist(), strict=True)
    return {"nights": [{"date": date, "night_flow_lps": flow_lps} for date, flow_lps in pairs]}


@router.get("/districts/{name}/leaks", response_model=schemas.Leaks)
def list_leaks(name: ModelName, service: ServiceDep, status: Status | None = None) -> Any:
    """Oldest first."""
    service.require_known(name)
    return {"leaks": [leak.to_dict() for leak in leak_records(service, name) if status in (None, leak.status)]}


@router.get(_LEAK, response_model=schemas.LeakRecord)
def get_leak(name: ModelName, id: RecordId, service: ServiceDep) -> Any:
    service.require_known(name)
    number = service.store.leaks.get(name, id).id
    return next(leak for leak in leak_records(service, name) if leak.id == number).to_dict()


@router.patch(_LEAK, response_model=schemas.LeakRecord, responses=BUSY)
def edit_leak(watched: WatchedDep, id: RecordId, service: ServiceDep, body: schemas.LeakChange) -> Any:
    """A field that is left out stays as it is. Null clears the assignee, the job or the note."""
    service.records.edit(watched, id, body.model_dump(exclude_unset=True))
    return get_leak(watched.name, id, service)


@router.get(f"{_LEAK}/evidence", response_model=schemas.Evidence)
def get_evidence(name: ModelName, id: RecordId, service: ServiceDep) -> Any:
    """The alarm or the result that it rests on, as that was given."""
    return {"evidence": service.records.of_leak(name, id).evidence}


@router.put("/models/{name}/history/{id}/leak", response_model=schemas.LeakRecord)
def keep_result_as_leak(name: ModelName, id: RecordId, service: ServiceDep) -> Any:
    """The record of a result's leak. It is opened if there is none."""
    return get_leak(name, service.records.record_of(name, service.records.of_result(name, id)).id, service)


def _leak(name: ModelName, id: RecordId, service: ServiceDep) -> Sought:
    return service.records.of_leak(name, id)


add_search_routes(router, _LEAK, "leak", _leak)
