"""What supervisors and dashboards ask."""

import asyncio

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from leakloc._version import __version__
from leakloc.service.metrics import exposition
from leakloc.service.routes.dependencies import ServiceDep
from leakloc.service.routes.schemas import Health

router = APIRouter(tags=["Operation"])


@router.get(
    "/health",
    summary="Check that the service answers, and can store what it is sent",
    responses={503: {"model": Health, "description": "The disk is full."}},
)
async def health(request: Request, response: Response) -> Health:
    # Neither a dependency nor FastAPI's threads, all of which may be waiting for a busy model.
    if await asyncio.to_thread(request.app.state.service.disk.is_full):
        response.status_code = 503
        return Health(status="disk_full", version=__version__)
    return Health(status="ok", version=__version__)


@router.get(
    "/metrics",
    summary="Get Prometheus metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}},
)
def metrics(service: ServiceDep) -> Response:
    return Response(exposition(service.models, service.store), media_type=CONTENT_TYPE_LATEST)
