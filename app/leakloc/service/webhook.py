"""Post alarms and other events to the operator's webhook. The queue is in the database, so a restart loses nothing."""

import base64
import http.client
import logging
import queue
import socket
import threading
import time
import urllib.request
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from leakloc.errors import InputError
from leakloc.logs import log_event
from leakloc.service import metrics
from leakloc.service.settings import WEBHOOK_EVENTS
from leakloc.storage.database import Database

RETRY_DELAYS_S = (1, 4, 15, 60, 300, 900, 3600)
TIMEOUT_S = 10.0  # for a whole post
MOST_AT_ONCE = 64
RETRY_STORING_S = 30.0


def chosen_events(text: str | None) -> frozenset[str]:
    names = {name.strip().lower() for name in (text or "").split(",")} - {""}
    if unknown := names - {"all", "raised", *WEBHOOK_EVENTS}:
        raise InputError(f"{min(unknown)!r} is no webhook event. Give all, or some of {','.join(WEBHOOK_EVENTS)}.")
    return frozenset(WEBHOOK_EVENTS if "all" in names else names)


class _Post(NamedTuple):
    id: int
    model: str
    alarm: int | None  # that it announces
    body: str
    attempts: int
    due: float
    outcome: str = "pending"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Alarms go where the operator said, and nowhere else."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class _WithDeadline(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """urllib's timeout is for each read, so a reply that trickles would never run into it."""

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> http.client.HTTPResponse:
        connection = http_class(req.host, timeout=req.timeout, **options)

        def cut() -> None:
            with suppress(OSError, AttributeError):  # it has closed by itself
                connection.sock.shutdown(socket.SHUT_RDWR)

        (timer := threading.Timer(req.timeout or TIMEOUT_S, cut)).daemon = True
        timer.start()
        try:
            return super().do_open(lambda *_, **__: connection, req)
        finally:
            timer.cancel()


class Webhook:
    """Each post has a thread of its own. Only the thread that hands them out uses the database."""

    def __init__(self, url: str, database: Database, delays_s: tuple[float, ...] = RETRY_DELAYS_S) -> None:
        parts, self._headers = urlsplit(url), {"Content-Type": "application/json", "User-Agent": "leakloc"}
        login, _, host = parts.netloc.rpartition("@")
        if login:
            self._headers["Authorization"] = f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        self._url, self._database, self._delays_s = parts._replace(netloc=host).geturl(), database, delays_s
        self._opener = urllib.request.build_opener(_NoRedirects, _WithDeadline)
        self._woken, self._stopping = threading.Event(), False
        self._unstored: dict[int, _Post] = {}  # outcomes that a full disk refused, so that no post is repeated
        self._sending: dict[int, threading.Thread] = {}
        self._sent: queue.SimpleQueue[_Post] = queue.SimpleQueue()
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
                wait_s = self._start_due_posts()
            except Exception:
                log_event("webhook_error", level=logging.ERROR, exc_info=True)
                wait_s = 60.0
            self._woken.wait(wait_s)
            self._woken.clear()
        for thread in self._sending.values():
            thread.join()
        self._store_outcomes()

    def _start_due_posts(self) -> float | None:
        """Returns how long there is nothing to do."""
        self._store_outcomes()
        with self._database.transaction() as sql:
            rows = sql.execute("SELECT id, model, alarm, body, attempts, due FROM posts ORDER BY id").fetchall()
        posts = [post for row in rows if (post := self._unstored.get(row["id"], _Post(*row))).outcome == "pending"]
        # A new alarm waits for nothing. A model's other events keep their order, or a closure could pass its alarm.
        firsts = {post.model: post for post in reversed(posts)}
        waits_s = [RETRY_STORING_S] * bool(self._unstored)
        for post in posts:
            if post.id in self._sending or (post.alarm is None and post is not firsts[post.model]):
                continue
            if (wait_s := post.due - time.time()) > 0:
                waits_s.append(wait_s)
            elif len(self._sending) < MOST_AT_ONCE:
                self._sending[post.id] = threading.Thread(target=self._deliver, args=(post,), daemon=True)
                self._sending[post.id].start()
        return min(waits_s, default=None)

    def _deliver(self, post: _Post) -> None:
        problem = self._post(post.body)
        again = problem is not None and post.attempts < len(self._delays_s)
        due = time.time() + (self._delays_s[post.attempts] if again else 0)
        outcome = "pending" if again else "failed" if problem else "delivered"
        self._sent.put(post._replace(attempts=post.attempts + 1, due=due, outcome=outcome))
        self.wake()
        if problem:
            metrics.WEBHOOK_FAILURES.labels("will_retry" if again else "given_up").inc()
            log_event(
                "webhook_failed",
                level=logging.WARNING,
                model=post.model,
                alarm=post.alarm,
                problem=problem,
                again=again,
            )

    def _store_outcomes(self) -> None:
        while not self._sent.empty():
            post = self._sent.get()
            self._unstored[post.id] = post
            del self._sending[post.id]
        with suppress(OSError):
            for post in list(self._unstored.values()):
                with self._database.transaction() as sql:
                    if post.outcome == "pending":
                        sql.execute(
                            "UPDATE posts SET attempts = ?, due = ? WHERE id = ?", (post.attempts, post.due, post.id)
                        )
                    elif sql.execute("DELETE FROM posts WHERE id = ?", (post.id,)).rowcount:
                        query = "UPDATE alarms SET webhook = ? WHERE model = ? AND id = ?"
                        sql.execute(query, (post.outcome, post.model, post.alarm))
                del self._unstored[post.id]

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
