"""The routes that every finding has: its search, the crew's reports, the work order and the export to a GIS."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Path, Query, Response
from fastapi.responses import HTMLResponse

from leakloc import Model
from leakloc.errors import InputError, NotFoundError
from leakloc.service.routes.dependencies import ModelDep, ModelName, RecordId, ServiceDep
from leakloc.service.routes.schemas import ERRORS
from leakloc.service.routes.street_schemas import NewReport, SearchStatus
from leakloc.service.state import Service
from leakloc.street.crew import CrewReport, after_reports
from leakloc.street.geography import geography_of
from leakloc.street.gis import Format, gis_file
from leakloc.street.search import CAUTIONS, Search, length_of, search_for
from leakloc.street.walk import walk
from leakloc.street.work_order import navigation_link, work_order

router = APIRouter(prefix="/v1/models/{name}", tags=["Searches"], responses=ERRORS)

_GIS_TYPES = {"geojson": "application/geo+json", "gpkg": "application/geopackage+sqlite3"}
_LEAST_CANDIDATES = 200  # enough to colour a map beyond the search area


class SoughtLeak(NamedTuple):
    subject: str  # names it for good, in the crew's log
    label: str
    content: dict[str, Any]  # as `search_for` takes it


def result_subject(entry: int) -> str:
    return f"result {entry}"


def _result(name: ModelName, id: RecordId, service: ServiceDep) -> SoughtLeak:
    return SoughtLeak(result_subject(id), f"Result {id}", service.history.result(name, id, all_candidates=True))


def _alarm(name: ModelName, id: RecordId, service: ServiceDep) -> SoughtLeak:
    for alarm in service.streams.store.alarms(name):
        if alarm["id"] == id:  # numbers start again when a monitor is deleted, so the subject has the time too
            return SoughtLeak(f"alarm {id} at {alarm['raised_at']}", f"Alarm {id}", alarm)
    raise NotFoundError(f"Model {name!r} has no alarm {id}.")


def _as_it_stands(finding: SoughtLeak, name: str, model: Model, service: Service) -> Search:
    stored = service.crew.of(name, finding.subject)
    reports = [CrewReport(entry["outcome"], entry["pipes"], entry["miss_probability"]) for entry in stored]
    return after_reports(search_for(finding.content, model.network, finding.label), reports, model.network)


def _status(finding: SoughtLeak, name: str, model: Model, service: Service) -> dict[str, Any]:
    search, geography = _as_it_stands(finding, name, model, service), geography_of(model.network, model.crs)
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
        "reports": service.crew.of(name, finding.subject),
    }


def add_search_routes(to: APIRouter, path: str, noun: str, find: Callable[..., SoughtLeak]) -> None:
    """Give one kind of finding its routes under `path`. `find` is a dependency, which takes the path's parameters."""
    found = Depends(find)

    @to.get(f"{path}/search", name=f"get_{noun}_search", response_model=SearchStatus)
    def get_search(name: ModelName, model: ModelDep, service: ServiceDep, finding: SoughtLeak = found) -> Any:
        """Where to search, in walking order, after the crew's reports so far."""
        return _status(finding, name, model, service)

    @to.post(f"{path}/reports", name=f"report_on_{noun}", response_model=SearchStatus, status_code=201)
    def add_report(
        name: ModelName, model: ModelDep, service: ServiceDep, body: NewReport, finding: SoughtLeak = found
    ) -> Any:
        """Pipes were searched and nothing was found, or the leak was found on one."""
        if unknown := set(body.pipes) - set(model.network.pipe_ids):
            raise InputError(f"pipes: {name!r} has no pipe {min(unknown)[:64]!r}. Spell it as the .inp file does.")
        in_area = set(body.pipes) <= set(search_for(finding.content, model.network, finding.label).area)
        report = CrewReport(body.outcome, list(dict.fromkeys(body.pipes)), body.miss_probability)
        service.crew.add(name, finding.subject, report, note=body.note, in_area=in_area)
        return _status(finding, name, model, service)

    @to.delete(f"{path}/reports/{{report}}", name=f"undo_{noun}_report", response_model=SearchStatus)
    def undo_report(
        name: ModelName,
        report: Annotated[int, Path(ge=1, le=2**53)],
        model: ModelDep,
        service: ServiceDep,
        finding: SoughtLeak = found,
    ) -> Any:
        """Take back a report that was made by mistake."""
        service.crew.remove(name, finding.subject, report)
        return _status(finding, name, model, service)

    @to.get(
        f"{path}/work-order",
        name=f"get_{noun}_work_order",
        response_class=Response,
        responses={200: {"content": {"text/html": {}}}},
    )
    def get_work_order(name: ModelName, model: ModelDep, service: ServiceDep, finding: SoughtLeak = found) -> Response:
        """One or two pages to print."""
        search, geography = _as_it_stands(finding, name, model, service), geography_of(model.network, model.crs)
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
        finding: SoughtLeak = found,
    ) -> Response:
        """The search area and the pipes' probabilities, as GeoJSON or GeoPackage."""
        search, geography = _as_it_stands(finding, name, model, service), geography_of(model.network, model.crs)
        headers = {"Content-Disposition": f'attachment; filename="search-area.{format}"'}
        return Response(gis_file(format, [search], geography, whole=whole), 200, headers, _GIS_TYPES[format])


add_search_routes(router, "/history/{id}", "result", _result)
add_search_routes(router, "/alarms/{id}", "alarm", _alarm)
