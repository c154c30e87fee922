"""The collector's requests to the service."""

import ssl
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import httpx

from leakloc.errors import InputError, LeaklocError
from leakloc.feeds.access import without_secrets
from leakloc.hosts import is_loopback

TIMEOUT = httpx.Timeout(300, connect=10)  # a long backlog takes minutes to judge
REPORT_TIMEOUT_S = 20


class ServiceError(LeaklocError):
    """`status` is None if the service did not answer."""

    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__(text)
        self.status = status


class Client:
    def __init__(self, address: str, api_key: str | None) -> None:
        address = address if "://" in address else f"http://{address}"
        self.name = without_secrets(address).rstrip("/")
        try:
            url = httpx.URL(self.name)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host:
            raise InputError("--service is no address. Write it as http://127.0.0.1:8000.")
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise InputError("LEAKLOC_API_KEY must be printable ASCII.")
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {api_key}"} if api_key else {},
            timeout=TIMEOUT,
            verify=ssl.create_default_context(),
            trust_env=not is_loopback(url.host),  # which no proxy can reach
        )

    def report(self, feed: str, status: dict[str, Any]) -> dict[str, str]:
        """Returns all the service's districts, each with a text that changes when its set-up does."""
        return self._ask("PUT", f"/v1/feeds/{feed}", "setups", json=status, timeout=REPORT_TIMEOUT_S)["setups"]

    def setup(self, district: str) -> dict[str, Any]:
        return self._ask("GET", f"/v1/districts/{quote(district, safe='')}/setup", "sensors")

    def post(self, district: str, readings: list[dict[str, Any]]) -> dict[str, Any]:
        path = f"/v1/models/{quote(district, safe='')}/readings"
        return self._ask("POST", path, "accepted", json={"readings": readings})

    def close(self) -> None:
        self._http.close()

    def _ask(self, method: str, path: str, field: str, **options: Any) -> dict[str, Any]:
        """An answer without its `field` is not the service's, but perhaps a proxy's."""
        try:
            response = self._http.request(method, path, **options)
        except httpx.HTTPError as error:
            raise ServiceError(f"The service at {self.name} does not answer: {error or 'it timed out'}.") from None
        body, status = None, response.status_code
        with suppress(ValueError):
            body = response.json()
        body = body if isinstance(body, dict) else {}
        if response.is_success and field in body:
            return body
        if status == 401:
            raise ServiceError("The service refuses the key. Set LEAKLOC_API_KEY to the service's own.", status)
        detail = body.get("detail") or f"{self.name} answers with status {status}, and not as leakloc does."
        raise ServiceError(str(detail), status)
