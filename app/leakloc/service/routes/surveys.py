"""Surveys: a job, and the files that it leaves."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, File, Response, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from leakloc.api.train import checked_range
from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.errors import ConflictError, InputError, NotFoundError
from leakloc.readings import Upload, checked_timezone
from leakloc.service.jobs.queue import Job
from leakloc.service.jobs.surveys import DOCUMENT, MEDIA_TYPES
from leakloc.service.routes.dependencies import ServiceDep, bundled_upload, to_upload
from leakloc.service.routes.jobs import job_status
from leakloc.service.routes.schemas import BUSY, ERRORS, Jobs, JobStatus, Problem
from leakloc.service.state import Service
from leakloc.street.crs import normal_name

router = APIRouter(prefix="/v1/surveys", tags=["Surveys"], responses=ERRORS)

_QUEUED: dict[str, Any] = {
    "status_code": 202,
    "response_model": JobStatus,
    "responses": BUSY,
}
_UNFINISHED = {"model": Problem, "description": "Its job has not succeeded."}
FileName = Literal[
    "report.html", "work-order.html", "calibrated.inp", "calibrated-changes.txt", "leaks.geojson", "leaks.gpkg"
]


class SurveyForm(BaseModel):
    """The inputs of `leakloc survey`."""

    model_config = ConfigDict(extra="forbid")
    network: UploadFile = Field(description="The EPANET .inp file.")
    sensors: UploadFile = Field(description="The loggers and flow meters.")
    readings: list[UploadFile] = Field(description="A day to two weeks, with times. Repeat it for several files.")
    leak_lps: str = Field("", description="Leak sizes to look for, in L/s, as MIN:MAX such as 0.3:1.5.")
    night_use_lps: float | None = Field(None, ge=0, allow_inf_nan=False, description="Legitimate night use.")
    connections: int | None = Field(None, ge=1, le=10**9, description="Service connections, for the ILI.")
    dayfirst: bool | None = Field(None, description="Whether 03/04/2025 is 3 April.")
    timezone: str = Field("", max_length=100, description="The network's time zone, such as Europe/London.")
    columns: str = Field("", max_length=20_000, description="Names the columns, as in `locate`.")
    crs: str = Field("", max_length=20_000, description="The map's coordinate system, such as EPSG:27700.")


@router.post("", summary="Find old leaks and shut valves, and calibrate the model", **_QUEUED)
def start_survey(service: ServiceDep, response: Response, form: Annotated[SurveyForm, File()]) -> Any:
    """Follow or cancel the job at `/v1/jobs/{id}`. Once it has succeeded, the survey has the same ID."""
    if (readings := bundled_upload(form.readings)) is None:
        raise InputError("There are no readings. Send at least one file as `readings`.")
    options = {
        "leak_lps": checked_range("leak_lps", form.leak_lps.split(":") if form.leak_lps else None),
        "timezone": checked_timezone(form.timezone.strip()) if form.timezone.strip() else None,
        "crs": normal_name(form.crs) if form.crs.strip() else None,
        "columns": form.columns.strip() or None,
        **form.model_dump(include={"night_use_lps", "connections", "dayfirst"}),
    }
    files = {"network": to_upload(form.network), "sensors": to_upload(form.sensors), "readings": readings}
    return _queue(service, response, files, options)


@router.post("/sample", summary="Survey the bundled estate's sample week", **_QUEUED)
def start_sample_survey(service: ServiceDep, response: Response) -> Any:
    endings = {"network": ".inp", "sensors": "-survey-sensors.csv", "readings": "-survey.csv"}
    paths = {role: bundled_file(BUNDLED_NAME + ending) for role, ending in endings.items()}
    return _queue(
        service,
        response,
        {role: Upload(path.name, path.read_bytes()) for role, path in paths.items()},
        {"simulated": True},
    )


def _queue(service: Service, response: Response, files: dict[str, Upload], options: dict[str, Any]) -> Any:
    job = service.jobs.add_survey(files, options)
    service.runner.wake()
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job_status(job, service)


@router.get("", response_model=Jobs, summary="List the surveys' jobs")
def list_surveys(service: ServiceDep) -> Any:
    return {"jobs": [job_status(job, service) for job in service.jobs.surveys()]}


@router.get(
    "/{id}",
    summary="What a survey found",
    response_class=Response,
    responses={
        200: {"description": "As from `leakloc survey --json`.", "content": {"application/json": {}}},
        409: _UNFINISHED,
    },
)
def get_survey(id: str, service: ServiceDep) -> Response:
    return Response(service.surveys.read(_succeeded(service, id).id, DOCUMENT), media_type="application/json")


@router.get(
    "/{id}/{file}",
    summary="A survey's report, work orders, calibrated model or GIS layers",
    response_class=Response,
    responses={200: {"content": {media: {} for media in MEDIA_TYPES.values()}}, 409: _UNFINISHED},
)
def get_survey_file(id: str, file: FileName, service: ServiceDep) -> Response:
    return Response(service.surveys.read(_succeeded(service, id).id, file), media_type=MEDIA_TYPES[file])


@router.delete(
    "/{id}",
    status_code=204,
    summary="Delete a survey",
    responses={409: {"model": Problem, "description": "Its job has not ended."}},
)
def delete_survey(id: str, service: ServiceDep) -> None:
    job = _survey_job(service, id)
    if job.status in ("queued", "running"):
        raise ConflictError(f"Survey {job.id} is {job.status}. Cancel it first: DELETE /v1/jobs/{job.id}.")
    service.jobs.forget(job)
    service.surveys.drop(job.id)


def _survey_job(service: Service, job_id: str) -> Job:
    for job in service.jobs.surveys():
        if job.id == job_id:
            return job
    raise NotFoundError(f"There is no survey {job_id[:64]!r}. GET /v1/surveys lists them.")


def _succeeded(service: Service, job_id: str) -> Job:
    if (job := _survey_job(service, job_id)).status != "succeeded":
        raise ConflictError(
            f"Survey {job.id} has no result, as its job's status is {job.status}. See /v1/jobs/{job.id}."
        )
    return job
