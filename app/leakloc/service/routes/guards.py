"""Who may call the service, and how much they may send."""

import re
import secrets
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from leakloc.district.store.settings import MEGABYTE
from leakloc.hosts import is_loopback
from leakloc.service.routes.problems import problem
from leakloc.service.settings import Settings

CREW_ROUTES = "/v1/crew"
_PROTECTED = ("/v1", "/metrics")
_TAKES_NETWORKS = re.compile(r"/v1/(inspect|place|surveys|models/.*/train|districts/[^/]*)", re.DOTALL)


def _names_loopback(host_header: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def _refuse_other_sites(headers: Headers, protected: bool) -> Response | None:
    """Without a key, all that stands between a web page and a local server is what the browser says of it."""
    host = headers.get("host", "localhost")
    if not _names_loopback(host):
        # A page whose own name resolves to this machine counts as the same origin, but cannot hide that name.
        return problem(403, "Without LEAKLOC_API_KEY the service answers only at localhost or 127.0.0.1.")
    other_origin = "origin" in headers and headers["origin"].partition("://")[2] != host
    if protected and (other_origin or headers.get("sec-fetch-site", "none") not in ("none", "same-origin")):
        return problem(403, "Another site's page may not call this service. Open the service's own page.")
    return None


def bearer_key(headers: Headers) -> str:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    return given.strip() if scheme.lower() == "bearer" else ""


def is_for_crews(path: str) -> bool:
    """Those routes check a key of their own."""
    return f"{path}/".startswith(f"{CREW_ROUTES}/")


def _has_key(headers: Headers, key: str | None) -> bool:
    return key is not None and secrets.compare_digest(bearer_key(headers).encode("latin-1"), key.encode())


def _refuse_wrong_key(headers: Headers, method: str, settings: Settings) -> Response | None:
    if _has_key(headers, settings.api_key):
        return None
    if _has_key(headers, settings.read_only_key):
        if method in ("GET", "HEAD"):
            return None
        return problem(403, "This key is read-only: it allows GET and HEAD. Anything else needs the full key.")
    return problem(401, "The API key is missing or wrong. Send it as the header Authorization: Bearer KEY.")


class Guards:
    """Middleware that refuses a request before its body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        settings, headers, path = self._settings, Headers(scope=scope), scope["path"]
        protected = path.startswith(_PROTECTED)
        if settings.api_key is None:
            refusal = _refuse_other_sites(headers, protected)
        else:
            refusal = (
                _refuse_wrong_key(headers, scope["method"], settings) if protected and not is_for_crews(path) else None
            )
        scope.setdefault("state", {})["can_write"] = settings.api_key is None or _has_key(headers, settings.api_key)

        training = _TAKES_NETWORKS.fullmatch(path)
        limit = settings.max_training_body_bytes if training else settings.max_body_bytes
        limit = MEGABYTE if is_for_crews(path) else limit  # their key is checked only once the body is read
        too_large = f"The request is above the limit of {limit // MEGABYTE} MB. Send less at a time, or gzip a CSV."
        if refusal is None and int(headers.get("content-length", 0)) > limit:
            refusal = problem(413, too_large)
        if refusal is not None:
            return await refusal(scope, receive, send)

        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:  # a chunked body does not declare its length
                raise HTTPException(413, too_large)
            return message

        await self._app(scope, receive_within_limit, send)
