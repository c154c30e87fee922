"""What supervisors and dashboards ask."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from leakloc._version import __version__
from leakloc.service.routes.schemas import Health

router = APIRouter(tags=["Operation"])


@router.get("/health", summary="Check that the service answers")
async def health() -> Health:
    return Health(status="ok", version=__version__)


@router.get(
    "/metrics",
    summary="Get Prometheus metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}},
)
def metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
