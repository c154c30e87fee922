"""A model's site: where it is on the earth, the street map under it, and how its searches have gone."""

from dataclasses import asdict
from typing import Any

import numpy as np
from fastapi import APIRouter, Request

from leakloc.logs import log_event
from leakloc.service.routes.dependencies import ModelDep, ModelName, ServiceDep
from leakloc.service.routes.schemas import ERRORS
from leakloc.service.routes.street_schemas import Access, CrsChoice, CrsStatus, MapSettings, Score
from leakloc.street import crs
from leakloc.street.geography import geography_of

router = APIRouter(prefix="/v1", tags=["Site"], responses=ERRORS)


@router.get("/map", response_model=MapSettings, summary="Get the address of the street map")
def get_map_settings(service: ServiceDep) -> Any:
    return {"tiles": service.settings.tiles and asdict(service.settings.tiles)}


@router.get("/access", response_model=Access, summary="Get what this request's key allows")
def get_access(request: Request, service: ServiceDep) -> Any:
    return {"can_write": request.state.can_write, "needs_key": service.settings.api_key is not None}


@router.get("/models/{name}/crs", response_model=CrsStatus, summary="Get the network's coordinate system")
def get_crs(model: ModelDep) -> Any:
    if model.crs is None:
        return {"crs": None}
    geography = geography_of(model.network, model.crs)
    status = {"crs": model.crs, "title": crs.title(model.crs), "warnings": geography.warnings}
    return status | geography.coordinates(np.median(geography.nodes, axis=0))


@router.put("/models/{name}/crs", response_model=CrsStatus, summary="Set the network's coordinate system")
def set_crs(name: ModelName, service: ServiceDep, body: CrsChoice) -> Any:
    """Nothing is retrained, and the version stays the same."""
    service.models.set_crs(name, body.crs)
    model = service.models.get(name)
    log_event("crs_set", model=name, crs=model.crs)
    return get_crs(model)


@router.get("/models/{name}/score", response_model=Score, summary="Get how often the search area held the leak")
def get_score(name: ModelName, service: ServiceDep) -> Any:
    service.require_known(name)
    return service.records.score(name)
