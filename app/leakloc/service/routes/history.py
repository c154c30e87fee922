"""Past results."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from leakloc.district.store.history import COLUMNS, LAST_ID
from leakloc.district.summary import leak_records
from leakloc.readings.export import csv_bytes
from leakloc.service.routes.dependencies import ModelName, RecordId, ServiceDep
from leakloc.service.routes.schemas import ERRORS, HistoryPage, Result, Verdict
from leakloc.service.state import Service

router = APIRouter(prefix="/v1/models/{name}", tags=["History"], responses=ERRORS)

_LARGEST_ID = 2**53  # beyond this, JSON readers round
_OF_A_FIND = ("found", "found_m")


def _with_finds(service: Service, name: str, entries: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    finds = {leak.result: (leak.found_in, leak.found_m) for leak in leak_records(service, name)}
    return (entry | dict(zip(_OF_A_FIND, finds.get(entry["id"], (None, None)), strict=True)) for entry in entries)


@router.get("/history", response_model=HistoryPage, summary="List past results")
def list_history(
    name: ModelName,
    service: ServiceDep,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    before: Annotated[int | None, Query(ge=1, le=_LARGEST_ID, description="Only results with a lower ID.")] = None,
    verdict: Verdict | None = None,
) -> Any:
    service.require_known(name)
    entries = service.history.page(name, limit=limit + 1, before=before or LAST_ID, verdict=verdict)
    return {
        "entries": list(_with_finds(service, name, entries[:limit])),
        "next": entries[limit - 1]["id"] if len(entries) > limit else None,
        "retention": {"days": service.settings.history_days, "results": service.settings.history_results},
    }


@router.get(
    "/history.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}},
    summary="Export past results as CSV",
)
def export_history(name: ModelName, service: ServiceDep, verdict: Verdict | None = None) -> Response:
    service.require_known(name)
    rows = (list(entry.values()) for entry in _with_finds(service, name, service.history.entries(name, verdict)))
    headers = {"Content-Disposition": 'attachment; filename="history.csv"'}
    return Response(csv_bytes(chain([(*COLUMNS, *_OF_A_FIND)], rows)), media_type="text/csv", headers=headers)


@router.get("/history/{id}", response_model=Result, summary="Get one past result in full")
def get_past_result(name: ModelName, id: RecordId, service: ServiceDep) -> Any:
    return service.history.result(name, id)
