"""Post each new alarm to the operator's webhook. The queue is in the database, so a restart loses nothing."""

import base64
import http.client
import logging
import threading
import time
import urllib.request
from urllib.parse import unquote, urlsplit

from leakloc.service.logs import log_event
from leakloc.storage.database import Database

RETRY_DELAYS_S = (1, 4, 15, 60, 300, 900, 3600)
TIMEOUT_S = 10


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Alarms go where the operator said, and nowhere else."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Webhook:
    def __init__(self, url: str, database: Database, delays_s: tuple[float, ...] = RETRY_DELAYS_S) -> None:
        parts, self._headers = urlsplit(url), {"Content-Type": "application/json", "User-Agent": "leakloc"}
        login, _, host = parts.netloc.rpartition("@")
        if login:
            self._headers["Authorization"] = f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        self._url, self._database, self._delays_s = parts._replace(netloc=host).geturl(), database, delays_s
        self._opener = urllib.request.build_opener(_NoRedirects)
        self._woken, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()
        self._thread.join(TIMEOUT_S + 1)

    def _run(self) -> None:
        while not self._stopping:
            try:
                wait_s = self._deliver_next()
            except Exception:
                log_event("webhook_error", level=logging.ERROR, exc_info=True)
                wait_s = 60.0
            self._woken.wait(wait_s)
            self._woken.clear()

    def _deliver_next(self) -> float | None:
        """Returns how long there is nothing to do."""
        with self._database.transaction() as sql:
            query = "SELECT model, id, attempts, due, post FROM alarms WHERE webhook = 'pending' ORDER BY due, id"
            if (row := sql.execute(query).fetchone()) is None:
                return None
        model, number, attempts, due, post = row
        if due > time.time():
            return float(due - time.time())
        problem = self._post(post)
        again = problem is not None and attempts < len(self._delays_s)
        outcome = "pending" if again else "failed" if problem else "delivered"
        with self._database.transaction() as sql:
            sql.execute(
                "UPDATE alarms SET webhook = ?, attempts = ?, due = ? WHERE model = ? AND id = ? AND post = ?",
                (outcome, attempts + 1, time.time() + self._delays_s[attempts] if again else None, model, number, post),
            )
        if problem:
            log_event("webhook_failed", level=logging.WARNING, model=model, alarm=number, problem=problem, again=again)
        return 0.0

    def _post(self, body: str) -> str | None:
        """Returns what went wrong, in words that leave out the address: it may hold a token."""
        try:
            with self._opener.open(urllib.request.Request(self._url, body.encode(), self._headers), timeout=TIMEOUT_S):
                return None
        except urllib.error.HTTPError as error:
            error.close()
            return f"status {error.code}"
        except (OSError, ValueError, http.client.HTTPException) as error:
            return type(getattr(error, "reason", error)).__name__
