"""Training, and the jobs of every kind."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, File, Query, Response, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from leakloc.api.train import checked_range
from leakloc.errors import InputError
from leakloc.readings import checked_timezone
from leakloc.service.jobs.queue import Job
from leakloc.service.routes.dependencies import (
    ModelName,
    OptionalFiles,
    ServiceDep,
    bundled_upload,
    optional_upload,
    to_upload,
)
from leakloc.service.routes.schemas import BUSY, ERRORS, Jobs, JobStatus
from leakloc.service.state import Service
from leakloc.street.crs import normal_name

router = APIRouter(prefix="/v1", tags=["Training"], responses=ERRORS)


class TrainingForm(BaseModel):
    """The inputs of `leakloc train`. Nothing but the coordinate system carries over from the version before."""

    model_config = ConfigDict(extra="forbid")
    network: UploadFile = Field(description="The EPANET .inp file.")
    sensors: UploadFile | None = Field(None, description="Without it, every junction has a pressure sensor.")
    reference: OptionalFiles = Field([], description="Readings from a time without a leak. It may be repeated.")
    leak_lps: str = Field("", description="Leak sizes to train for, in L/s, as MIN:MAX such as 0.3:1.5.")
    emitters: str = Field("", description="The same as emitter coefficients, such as 0.0005:0.01.")
    exact: bool = Field(False, description="Readings come from this very model at its base demands.")
    seed: int = Field(0, ge=0, lt=2**32)
    dayfirst: bool | None = Field(None, description="Whether 03/04/2025 in the reference is 3 April.")
    timezone: str = Field("", max_length=100, description="The network's time zone, such as Europe/London.")
    columns: str = Field("", max_length=20_000, description="Names the reference's columns, as in `locate`.")
    crs: str = Field("", max_length=20_000, description="The map's coordinate system, such as EPSG:27700.")


def job_status(job: Job, service: Service) -> dict[str, Any]:
    return asdict(job) | {"kind": job.kind, "network": job.network, "progress": service.runner.progress(job)}


@router.post(
    "/models/{name}/train",
    status_code=202,
    response_model=JobStatus,
    responses=BUSY,
    summary="Train a new model, or a new version of one",
)
def train(name: ModelName, service: ServiceDep, response: Response, form: Annotated[TrainingForm, File()]) -> Any:
    """The version that is active answers until the new one is whole. A failed job changes nothing."""
    service.models.check_name(name)
    options = {
        "leak_lps": checked_range("leak_lps", form.leak_lps.split(":") if form.leak_lps else None),
        "emitters": checked_range("emitters", form.emitters.split(":") if form.emitters else None),
        **form.model_dump(include={"exact", "seed", "dayfirst"}),
    }
    if form.timezone.strip():
        options["timezone"] = checked_timezone(form.timezone.strip())
    if form.columns.strip():
        options["columns"] = form.columns
    if form.crs.strip():
        options["crs"] = normal_name(form.crs)
    if form.leak_lps and form.emitters:
        raise InputError("Give leak_lps or emitters, not both.")
    files = {
        "network": to_upload(form.network),
        "sensors": optional_upload(form.sensors),
        "reference": bundled_upload(form.reference),
    }
    job = service.jobs.add(name, {role: upload for role, upload in files.items() if upload}, options)
    service.runner.wake()
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job_status(job, service)


@router.get("/jobs", response_model=Jobs, summary="List recent jobs")
def list_jobs(service: ServiceDep, limit: Annotated[int, Query(ge=1, le=1000)] = 20) -> Any:
    return {"jobs": [job_status(job, service) for job in service.jobs.recent(limit)]}


@router.get("/jobs/{id}", response_model=JobStatus, summary="Follow a job")
def get_job(id: str, service: ServiceDep) -> Any:
    return job_status(service.jobs.get(id), service)


@router.delete("/jobs/{id}", response_model=JobStatus, summary="Cancel a job")
def cancel_job(id: str, service: ServiceDep) -> Any:
    return job_status(service.runner.cancel(id), service)
