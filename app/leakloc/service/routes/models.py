"""The models: what they are, their maps, reports and versions."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic_core import to_json

from leakloc.api.sample import sample_leak
from leakloc.errors import ConflictError, NotFoundError
from leakloc.logs import log_event
from leakloc.readings import read_readings
from leakloc.service.geojson import network_geojson
from leakloc.service.routes.dependencies import ModelDep, ModelName, RequestKey, ServiceDep
from leakloc.service.routes.schemas import ERRORS, ModelInfo, Models, NetworkMap, Rollback, Sample, VersionList
from leakloc.street.geography import geography_of

router = APIRouter(prefix="/v1/models", tags=["Models"], responses=ERRORS)

_REPORT_TYPES = {"json": "application/json", "html": "text/html", "text": "text/plain"}


@router.get("", response_model=Models, summary="List the models")
def list_models(service: ServiceDep) -> Any:
    models, unreadable = [], []
    for name in service.models.names():
        if problem := service.models.problem(name):
            unreadable.append({"name": name, "problem": problem})
        if model := service.models.heading(name):
            models.append({"name": name, "version": model.version, "sensor_count": len(model.tags), "crs": model.crs})
    return {"models": models, "unreadable": unreadable}


@router.get("/{name}", response_model=ModelInfo, summary="Describe a model and its sensors")
def describe_model(model: ModelDep) -> Any:
    return model.describe()


@router.delete("/{name}", status_code=204, summary="Delete a model, with its versions, history, alarms and leaks")
def delete_model(name: ModelName, service: ServiceDep) -> None:
    """This cannot be undone. It is refused while a job for the model is queued or running."""

    def refuse_during_jobs() -> None:
        if jobs := service.jobs.open_for(name):
            raise ConflictError(f"Job {jobs[0].id} is to train {name!r}. Cancel it, or wait until it ends.")

    refuse_during_jobs()
    with service.writers.kept_out(name):
        refuse_during_jobs()  # a request that was under way may have added one
        service.delete(name)
    log_event("model_deleted", model=name)


@router.get(
    "/{name}/report",
    summary="Get the RMSE report",
    responses={200: {"content": {kind: {} for kind in _REPORT_TYPES.values()}}},
)
async def get_report(
    name: ModelName, model: ModelDep, service: ServiceDep, format: Literal["json", "html", "text"] = "json"
) -> Response:
    """The first request for a version waits while its report is computed, which takes seconds."""
    return Response(await service.reports.read(name, model.version, format), media_type=_REPORT_TYPES[format])


@router.get("/{name}/network", response_model=NetworkMap, summary="Get the network as GeoJSON")
def get_network(name: ModelName, model: ModelDep, service: ServiceDep) -> Response:
    geography, layers = geography_of(model.network, model.crs), service.store.layers.of(name, model.version)
    return Response(to_json(network_geojson(geography, model.sensors, layers)), media_type="application/json")


@router.get("/{name}/sample", response_model=Sample, summary="Simulate a snapshot with a leak, to try the model")
def get_sample(model: ModelDep, service: ServiceDep, seed: Annotated[int, Query(ge=0, lt=2**32)] = 0) -> Any:
    readings, leak = sample_leak(model, seed)
    service.samples.note(read_readings(readings, model.sensors))
    return {"readings": readings, "leak": leak}


@router.get("/{name}/versions", response_model=VersionList, summary="List the versions kept")
def list_versions(name: ModelName, service: ServiceDep) -> Any:
    model = service.models.find(name)
    service.require_known(name)
    versions = service.versions.of(name)
    for entry in versions:
        entry["active"] = model is not None and entry["version"] == model.version
        entry["trained_on"] = service.versions.origin(name, entry["version"])
    return {"versions": versions}


@router.post("/{name}/rollback", response_model=VersionList, summary="Make a kept version the one that answers")
def roll_back(name: ModelName, service: ServiceDep, body: Rollback | None = None, key: RequestKey = None) -> Any:
    versions = list_versions(name, service)["versions"]
    wanted = body.version if body else None
    if wanted is None:
        wanted = next((entry["version"] for entry in versions if not entry["active"]), None)
        if wanted is None:
            raise ConflictError(f"{name!r} has had only one version, so there is none to roll back to.")
        # Should the server die before its answer is stored, the request sent again must not go one further.
        wanted = wanted if key is None else service.replies.settle(key, f"rollback {name}", wanted)
    elif wanted not in (entry["version"] for entry in versions):
        raise NotFoundError(f"{name!r} has no version {wanted[:64]!r}. GET /v1/models/{name}/versions lists them.")
    service.models.install(name, service.versions.load(name, wanted), inherit_crs=True)
    log_event("model_rolled_back", model=name, version=wanted)
    return list_versions(name, service)
