"""The FastAPI application."""

import mimetypes
from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from leakloc._version import __version__
from leakloc.service.routes import (
    crew,
    district_setup,
    districts,
    feeds,
    field_tests,
    history,
    inspect,
    jobs,
    locate,
    models,
    monitor,
    operation,
    pipeline,
    placement,
    searches,
    site,
    surveys,
)
from leakloc.service.routes.dependencies import while_writing
from leakloc.service.routes.envelope import Envelope
from leakloc.service.routes.guards import Guards
from leakloc.service.routes.problems import install_error_answers
from leakloc.service.routes.repeats import Repeats
from leakloc.service.state import Service

_STATIC = Path(__file__).parent / "static"
_ROUTERS = (
    locate,
    districts,
    district_setup,
    feeds,
    field_tests,
    crew,
    models,
    jobs,
    inspect,
    history,
    monitor,
    searches,
    surveys,
    site,
    placement,
    pipeline,
    operation,
)
_DESCRIPTION = """Find leaks in water networks from an EPANET model and pressure readings.

Results are in metres and litres per second. Every error is `{"detail": "text"}`.
Where `LEAKLOC_API_KEY` is set, `/v1` and `/metrics` need `Authorization: Bearer KEY`.
The key in `LEAKLOC_READ_ONLY_KEY` allows only `GET` and `HEAD`, which works wherever `GET` does.
A request that is sent again with the same `Idempotency-Key` header acts once, and gets its first answer."""


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="leakloc",
        version=__version__,
        description=_DESCRIPTION,
        favicon_url="static/icon.svg",
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service = service
    for module in _ROUTERS:
        app.include_router(module.router, dependencies=[Depends(while_writing)])
    app.webhooks.include_router(monitor.webhooks)

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.get("/crew", include_in_schema=False)
    async def crew_form() -> Response:
        return FileResponse(_STATIC / "crew.html")

    @app.get("/crew-worker.js", include_in_schema=False)  # a service worker serves only what lies beside or below it
    async def crew_worker() -> Response:
        return FileResponse(_STATIC / "crew" / "worker.js")

    mimetypes.add_type("text/javascript", ".js")  # Windows may call it text/plain, which browsers refuse to run
    app.mount("/static", StaticFiles(directory=_STATIC))
    install_error_answers(app)
    app.add_middleware(Repeats, replies=service.replies)
    app.add_middleware(Guards, settings=service.settings)
    app.add_middleware(Envelope, tiles=service.settings.tiles, root_path=service.settings.root_path)
    _document_the_key(app, required=service.settings.api_key is not None)
    return app


def _document_the_key(app: FastAPI, *, required: bool) -> None:
    """The key is checked before routing, where FastAPI does not see it."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"key": []}] if required else [{}, {"key": []}]
        schema["paths"]["/health"]["get"]["security"] = []
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
