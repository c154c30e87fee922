"""The routes that every finding has: its search, the crew's reports, the work order and the export to a GIS."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Response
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
from leakloc.street.search import CAUTIONS, length_of
from leakloc.street.walk import walk
from leakloc.street.work_order import navigation_link, work_order

router = APIRouter(prefix="/v1/models/{name}", tags=["Searches"], responses=ERRORS)

_GIS_TYPES = {"geojson": "application/geo+json", "gpkg": "application/geopackage+sqlite3"}
_LEAST_CANDIDATES = 200  # enough to colour a map beyond the search area


def _result(name: ModelName, id: RecordId, service: ServiceDep) -> Sought:
    return service.records.of_result(name, id)


def _alarm(name: ModelName, id: RecordId, service: ServiceDep) -> Sought:
    return service.records.of_alarm(name, id)


def _status(finding: Sought, name: str, model: Model, service: Service) -> dict[str, Any]:
    search, geography = service.records.search(name, model, finding), geography_of(model.network, model.crs)
    place = geography.coordinates(geography.place(search.pipe, search.position_m))
    likeliest = islice(search.probabilities.items(), max(len(search.area), _LEAST_CANDIDATES))
    plain = ("state", "leak_probability", "pipe", "position_m", "flow_lps", "found")
    return {field: getattr(search, field) for field in plain} | {
        **place,
        "warnings": list(dict.fromkeys([*geography.warnings, *search.warnings])),
        "caution": CAUTIONS.get(search.state),
        "navigation": navigation_link(**place) if place else None,
        "candidates": [{"pipe": pipe, "probability": probability} for pipe, probability in likeliest],
        "search_area": {"pipes": search.area, "length_m": round(length_of(search.area, model.network), 1)},
        "walk": [step._asdict() for step in walk(search.area, search.probabilities, model.network)],
        "searched": sorted(search.searched),
        "reports": service.records.reports(name, finding.record, model.version),
    }


def add_search_routes(to: APIRouter, path: str, noun: str, find: Callable[[str, int, Service], Sought]) -> None:
    """Give one kind of finding its routes under `path`. `find` is a dependency, of the path's `name` and `id`."""
    found = Depends(find)

    @to.get(f"{path}/search", name=f"get_{noun}_search", response_model=SearchStatus)
    def get_search(name: ModelName, model: ModelDep, service: ServiceDep, finding: Sought = found) -> Any:
        """Where to search, in walking order, after the crew's reports so far."""
        return _status(finding, name, model, service)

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
        service.records.search(name, model, finding)  # one that has no search takes no report
        report = CrewReport(body.outcome, list(dict.fromkeys(body.pipes)), body.miss_probability)
        service.records.report(Watched.of(name, model), finding, report, body.note, key)
        return _status(find(name, id, service), name, model, service)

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
        return _status(find(name, id, service), name, model, service)

    @to.get(
        f"{path}/work-order",
        name=f"get_{noun}_work_order",
        response_class=Response,
        responses={200: {"content": {"text/html": {}}}},
    )
    def get_work_order(name: ModelName, model: ModelDep, service: ServiceDep, finding: Sought = found) -> Response:
        """One or two pages to print."""
        search, geography = service.records.search(name, model, finding), geography_of(model.network, model.crs)
        return HTMLResponse(work_order([search], geography, site=name, tiles=service.settings.tiles))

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
        return Response(gis_file(format, [search], geography, whole=whole), 200, headers, _GIS_TYPES[format])


add_search_routes(router, "/history/{id}", "result", _result)
add_search_routes(router, "/alarms/{id}", "alarm", _alarm)
