"""The routes that every finding has: its search, the crew's reports, the work order and the export to a GIS."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import HTMLResponse

from leakloc import Model
from leakloc.district.records import Sought
from leakloc.district.watching.watched import Watched
from leakloc.service.routes.dependencies import ModelDep, ModelName, RecordId, RequestKey, ServiceDep
from leakloc.service.routes.schemas import ERRORS
from leakloc.service.routes.street_schemas import NewReport, SearchStatus
from leakloc.service.state import Service
from leakloc.street.crew import CrewReport
from leakloc.street.geography import geography_of
from leakloc.street.gis import Format, gis_file
from leakloc.street.search import CAUTIONS, SIMULATED, area_of, sections_to_most
from leakloc.street.walk import walk
from leakloc.street.work_order import navigation_link, work_order

router = APIRouter(prefix="/v1/models/{name}", tags=["Searches"], responses=ERRORS)

_GIS_TYPES = {"geojson": "application/geo+json", "gpkg": "application/geopackage+sqlite3"}
_LEAST_CANDIDATES = 200  # enough to colour a map beyond the search area
_PAGE = (
    "The service's address as a phone reaches it, with a slash at its end. It adds the crew's link, if there is one."
)
_Page = Annotated[str | None, Query(pattern=r"^https?://[!-~]{1,300}/$", description=_PAGE)]


def _result(name: ModelName, id: RecordId, service: ServiceDep) -> Sought:
    return service.records.of_result(name, id)


def _alarm(name: ModelName, id: RecordId, service: ServiceDep) -> Sought:
    return service.records.of_alarm(name, id)


def search_status(finding: Sought, name: str, model: Model, service: Service) -> dict[str, Any]:
    search, geography = service.records.search(name, model, finding), geography_of(model.network, model.crs)
    place = geography.coordinates(geography.place(search.pipe, search.position_m))
    layers = service.store.layers.of(name, model.version)
    area = layers.with_streets(area_of(search, model.network))
    sections = [
        each.to_dict() | {"fittings": [f.name for f in layers.fittings_on(each.pipes)]} for each in area.sections
    ]
    candidates = [
        {
            "pipe": pipe,
            "probability": chance,
            "position_m": search.positions_m.get(pipe),
            "flow_lps": search.flows_lps.get(pipe),
        }
        for pipe, chance in islice(search.probabilities.items(), max(len(search.area), _LEAST_CANDIDATES))
    ]
    plain = ("state", "leak_probability", "pipe", "position_m", "flow_lps", "found")
    return {field: getattr(search, field) for field in plain} | {
        **place,
        "street": layers.streets.get(search.pipe),
        "leak": finding.record and finding.record.id,
        "simulated": SIMULATED in search.warnings,
        "warnings": list(dict.fromkeys([*geography.warnings, *search.warnings])),
        "caution": CAUTIONS.get(search.state),
        "navigation": navigation_link(**place) if place else None,
        "candidates": candidates,
        "search_area": area.to_dict() | {"sections": sections},
        "enough_sections": sections_to_most(area.sections),
        "walk": [step._asdict() for step in walk(search.area, search.probabilities, model.network)],
        "searched": sorted(search.searched),
        "reports": service.records.reports(name, finding.record, model.version),
    }


def take_report(
    finding: Sought, name: str, model: Model, service: Service, body: NewReport, request: str | None
) -> None:
    service.records.search(name, model, finding)  # one that has no search takes no report
    reports = [CrewReport(body.outcome, list(dict.fromkeys(body.pipes)), body.miss_probability, body.position_m)]
    if dry := [pipe for pipe in dict.fromkeys(body.searched) if pipe not in body.pipes]:
        reports.insert(0, CrewReport("nothing_found", dry, body.miss_probability))
    service.records.report(Watched.of(name, model), finding, reports, body.note, request)


def add_search_routes(to: APIRouter, path: str, noun: str, find: Callable[[str, int, Service], Sought]) -> None:
    """Give one kind of finding its routes under `path`. `find` is a dependency, of the path's `name` and `id`."""
    found = Depends(find)

    @to.get(f"{path}/search", name=f"get_{noun}_search", response_model=SearchStatus)
    def get_search(name: ModelName, model: ModelDep, service: ServiceDep, finding: Sought = found) -> Any:
        """Where to search, in walking order, after the crew's reports so far."""
        return search_status(finding, name, model, service)

    @to.post(f"{path}/reports", name=f"report_on_{noun}", response_model=SearchStatus, status_code=201)
    def add_report(
        name: ModelName,
        id: RecordId,
        model: ModelDep,
        service: ServiceDep,
        body: NewReport,
        key: RequestKey = None,
        finding: Sought = found,
    ) -> Any:
        """Pipes were searched and nothing was found, or the leak was found on one."""
        take_report(finding, name, model, service, body, key)
        return search_status(find(name, id, service), name, model, service)

    @to.delete(f"{path}/reports/{{report}}", name=f"undo_{noun}_report", response_model=SearchStatus)
    def undo_report(
        name: ModelName,
        id: RecordId,
        report: Annotated[int, Path(ge=1, le=2**53)],
        model: ModelDep,
        service: ServiceDep,
        finding: Sought = found,
    ) -> Any:
        """Take back a report that was made by mistake."""
        service.records.undo(Watched.of(name, model), finding, report)
        return search_status(find(name, id, service), name, model, service)

    @to.get(
        f"{path}/work-order",
        name=f"get_{noun}_work_order",
        response_class=Response,
        responses={200: {"content": {"text/html": {}}}},
    )
    def get_work_order(
        name: ModelName,
        model: ModelDep,
        service: ServiceDep,
        request: Request,
        page: _Page = None,
        finding: Sought = found,
    ) -> Response:
        """To print."""
        search, geography = service.records.search(name, model, finding), geography_of(model.network, model.crs)
        key = finding.record.crew_key if finding.record and request.state.can_write else None
        layers, link = service.store.layers.of(name, model.version), f"{page}crew#{key}" if page and key else None
        return HTMLResponse(
            work_order([search], geography, site=name, tiles=service.settings.tiles, layers=layers, crew_link=link)
        )

    @to.get(
        f"{path}/gis",
        name=f"export_{noun}",
        response_class=Response,
        responses={200: {"content": {kind: {} for kind in _GIS_TYPES.values()}}},
    )
    def export(
        name: ModelName,
        model: ModelDep,
        service: ServiceDep,
        format: Format = "geojson",
        whole: Annotated[bool, Query(description="Include the nodes, and the pipes outside the search area.")] = True,
        finding: Sought = found,
    ) -> Response:
        """The search area and the pipes' probabilities, as GeoJSON or GeoPackage."""
        search, geography = service.records.search(name, model, finding), geography_of(model.network, model.crs)
        headers = {"Content-Disposition": f'attachment; filename="search-area.{format}"'}
        layers = service.store.layers.of(name, model.version)
        return Response(
            gis_file(format, [search], geography, whole=whole, layers=layers), 200, headers, _GIS_TYPES[format]
        )


add_search_routes(router, "/history/{id}", "result", _result)
add_search_routes(router, "/alarms/{id}", "alarm", _alarm)
