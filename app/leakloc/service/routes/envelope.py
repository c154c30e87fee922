"""What surrounds every answer: safety headers, a request ID, a log line and metrics. It also answers HEAD.

Under a root path, all that lies further in sees the path without it, whether or not the proxy has taken it off.
"""

import http
import logging
import secrets
import time
from urllib.parse import urlsplit

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from leakloc.logs import log_event
from leakloc.service import metrics
from leakloc.service.routes.problems import problem
from leakloc.street.tiles import Tiles

_POLICY = (
    b"default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'self'; "
    b"frame-ancestors 'none'; img-src 'self' data: blob:"
)
# FastAPI's documentation pages start from an inline script, and ReDoc searches in a worker.
_DOCS_POLICY = _POLICY + b"; script-src 'self' 'unsafe-inline'; worker-src blob:"
_DOCS_PAGES = ("/docs", "/redoc")
_METHODS = frozenset(http.HTTPMethod)


class Envelope:
    """The outermost middleware."""

    def __init__(self, app: ASGIApp, tiles: Tiles | None = None, root_path: str = "") -> None:
        self._app, self._root = app, root_path
        self._policy = _POLICY if tiles is None else _POLICY + b" " + tiles.origin.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if self._root and scope["path"] == self._root:  # the page's links are relative, and need the slash
            return await RedirectResponse(f"{self._root}/")(scope, receive, send)
        if self._root:
            inner = scope["path"][len(self._root) :] if scope["path"].startswith(f"{self._root}/") else scope["path"]
            scope = {
                **scope,
                "path": inner,
                "root_path": self._root if inner in (*_DOCS_PAGES, "/openapi.json") else "",
            }
        start, request_id, path, status = time.perf_counter(), secrets.token_hex(8), scope["path"], 0
        # Metrics' labels come from fixed sets, so that odd requests cannot grow them.
        method = scope["method"] if scope["method"] in _METHODS else "other"
        if method == "HEAD":  # FastAPI's routes take only GET. Uvicorn keeps the original scope, and drops the body.
            scope = {**scope, "method": "GET"}

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *map(self._under_root, message.get("headers", ())),
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                    (b"cache-control", b"no-cache"),
                    (b"content-security-policy", _DOCS_POLICY if path in _DOCS_PAGES else self._policy),
                ]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception:
            log_event("request_failed", level=logging.ERROR, exc_info=True, request_id=request_id)
            if not status:
                answer = problem(500, f"The service failed. Its log has the cause, under request {request_id}.")
                await answer(scope, receive, send_with_headers)

        seconds = time.perf_counter() - start
        route = getattr(scope.get("route"), "path", "other")
        metrics.REQUESTS.labels(method, route, status).inc()
        metrics.REQUEST_SECONDS.labels(route).observe(seconds)
        log_event(
            "request",
            request_id=request_id,
            client=(scope.get("client") or (None,))[0],
            method=method,
            path=path,
            status=status,
            duration_ms=round(seconds * 1000, 2),
        )

    def _under_root(self, header: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
        if not self._root or header[0] != b"location":
            return header
        return header[0], self._root.encode() + urlsplit(header[1])._replace(scheme=b"", netloc=b"").geturl()
