"""What a crew's link opens. Its key shows one leak's search, takes reports on it, and can do nothing else."""

import secrets
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import Field

from leakloc import Model
from leakloc.district.records import Sought
from leakloc.district.watching.watched import Watched
from leakloc.hydraulics.graph import PipeGraph
from leakloc.service.geojson import network_geojson
from leakloc.service.routes.dependencies import ModelName, RecordId, RequestKey, ServiceDep, model_of
from leakloc.service.routes.guards import CREW_ROUTES, bearer_key
from leakloc.service.routes.schemas import ERRORS, Extensible, NetworkMap
from leakloc.service.routes.searches import search_status, take_report
from leakloc.service.routes.site import get_map_settings
from leakloc.service.routes.street_schemas import MapSettings, NewReport, SearchStatus
from leakloc.service.state import Service
from leakloc.street.geography import geography_of

router = APIRouter(tags=["Crews"], responses=ERRORS)

AROUND_M = 500  # of the search area, which the crew's map shows
_LINK = "/v1/districts/{name}/leaks/{id}/crew-link"
_BY_LINK = "crew link\n"  # starts the request of such a report. No header holds a line end


class CrewLink(Extensible):
    key: str
    path: str = Field(description="Of the crew's form, under the service's address.", examples=["crew#KEY"])


class CrewJob(MapSettings):
    district: str
    leak: int
    assignment: str | None
    search: SearchStatus
    own_reports: list[int] = Field(description="The IDs of those that came by this link, and that it may undo.")
    network: NetworkMap = Field(description="The mains around the search.")


class _Linked(NamedTuple):
    name: str
    model: Model
    leak: int

    def sought(self, service: Service) -> Sought:
        return service.records.of_leak(self.name, self.leak)


def _linked(request: Request, service: ServiceDep) -> Iterator[_Linked]:
    if (found := service.store.leaks.of_crew_key(bearer_key(request.headers))) is None:
        raise HTTPException(
            401, "This link is no longer valid. Ask the office for a new one.", {"WWW-Authenticate": "Bearer"}
        )
    with service.writers.writing(found[0]):
        yield _Linked(found[0], model_of(found[0], service), found[1])


LinkedDep = Annotated[_Linked, Depends(_linked)]


@router.put(_LINK, response_model=CrewLink)
def make_crew_link(name: ModelName, id: RecordId, service: ServiceDep) -> Any:
    """A leak has one link, until that is revoked."""
    service.records.search(name, model_of(name, service), service.records.of_leak(name, id))  # it needs a search
    key = service.store.leaks.crew_key(name, id)
    return {"key": key, "path": f"crew#{key}"}


@router.delete(_LINK, status_code=204)
def revoke_crew_link(name: ModelName, id: RecordId, service: ServiceDep) -> None:
    service.store.leaks.update(name, service.store.leaks.get(name, id).id, crew_key=None)


@router.get(CREW_ROUTES, response_model=CrewJob)
def get_crew_job(linked: LinkedDep, service: ServiceDep) -> Any:
    """Send the link's key as `Authorization: Bearer KEY`, here and below."""
    (name, model, leak), sought = linked, linked.sought(service)
    search, network = search_status(sought, name, model, service), model.network
    links = [
        network.link_index[pipe] for pipe in (search["pipe"], *search["search_area"]["pipes"], *search["searched"])
    ]
    near = PipeGraph(network).from_nearest(network.link_nodes[links].ravel()) <= AROUND_M
    return get_map_settings(service) | {
        "district": name,
        "leak": leak,
        "assignment": sought.record and sought.record.assignment,
        "search": search,
        "own_reports": _own_reports(sought),
        "network": network_geojson(
            geography_of(network, model.crs), (), service.store.layers.of(name, model.version), near
        ),
    }


@router.post(f"{CREW_ROUTES}/reports", response_model=CrewJob, status_code=201)
def report_by_link(linked: LinkedDep, service: ServiceDep, body: NewReport, key: RequestKey = None) -> Any:
    """A report that is sent again under its `Idempotency-Key` counts once."""
    take_report(
        linked.sought(service), linked.name, linked.model, service, body, _BY_LINK + (key or secrets.token_hex())[:255]
    )
    return get_crew_job(linked, service)


@router.delete(f"{CREW_ROUTES}/reports/{{report}}", response_model=CrewJob)
def undo_by_link(linked: LinkedDep, report: RecordId, service: ServiceDep) -> Any:
    sought = linked.sought(service)
    if (
        sought.record
        and any(each.id == report for each in sought.record.reports)
        and report not in _own_reports(sought)
    ):
        raise HTTPException(403, "The office made that report, and only the office can undo it.")
    service.records.undo(Watched.of(linked.name, linked.model), sought, report)
    return get_crew_job(linked, service)


def _own_reports(sought: Sought) -> list[int | None]:
    reports = sought.record.reports if sought.record else []
    return [report.id for report in reports if (report.request or "").startswith(_BY_LINK)]
