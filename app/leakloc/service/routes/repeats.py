"""Honour `Idempotency-Key`: a request that has succeeded is not run again, and gets its first answer."""

import asyncio
import hashlib
from contextlib import suppress
from weakref import WeakValueDictionary

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from leakloc.service.replies import Replies, Reply
from leakloc.service.routes.guards import is_for_crews
from leakloc.service.routes.problems import problem

LONGEST_KEY = 255
_KEPT_HEADERS = ("content-type", "location")


class Repeats:
    """Middleware inside the guards, so that only those who may write are answered."""

    def __init__(self, app: ASGIApp, replies: Replies) -> None:
        self._app, self._replies = app, replies
        self._under_way: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        writes = scope["type"] == "http" and scope["method"] != "GET" and scope["path"].startswith("/v1")
        # A crew's key is checked further in, and its reports keep their own keys.
        if not writes or is_for_crews(scope["path"]) or not (key := Headers(scope=scope).get("idempotency-key")):
            return await self._app(scope, receive, send)
        if len(key) > LONGEST_KEY:
            return await problem(422, f"Idempotency-Key may have up to {LONGEST_KEY} characters.")(scope, receive, send)
        try:
            body = await Request(scope, receive).body()
        except HTTPException as error:  # it is too large
            return await problem(error.status_code, error.detail)(scope, receive, send)
        except ClientDisconnect:
            return None
        request = _fingerprint(scope, body)
        async with self._under_way.setdefault(key, asyncio.Lock()):
            if (earlier := await asyncio.to_thread(self._replies.get, key)) is None:
                answer = await self._first_answer(scope, body, key, request)
            elif earlier.request == request:
                answer = Response(earlier.body, earlier.status, earlier.headers | {"Idempotent-Replayed": "true"})
            else:
                answer = problem(422, "This Idempotency-Key came with another request before. Give each its own.")
        return await answer(scope, receive, send)

    async def _first_answer(self, scope: Scope, body: bytes, key: str, request: str) -> Response:
        """It is stored before it is sent. A refusal is not, so that the request can be tried again."""
        unread, sent = [{"type": "http.request", "body": body}], list[Message]()

        async def receive() -> Message:
            return unread.pop() if unread else await asyncio.Future()

        async def keep(message: Message) -> None:
            sent.append(message)

        await self._app(scope, receive, keep)
        status, headers = sent[0]["status"], Headers(raw=sent[0]["headers"])
        content = b"".join(message.get("body", b"") for message in sent[1:])
        if status < 400:
            reply = Reply(request, status, {name: headers[name] for name in _KEPT_HEADERS if name in headers}, content)
            with suppress(OSError):  # it is done, though the disk is now full
                await asyncio.to_thread(self._replies.keep, key, reply)
        return Response(content, status, headers)


def _fingerprint(scope: Scope, body: bytes) -> str:
    """A client draws a new boundary each time that it sends a form."""
    boundary = Headers(scope=scope).get("content-type", "").partition("boundary=")[2].strip('"').encode("latin-1")
    content = hashlib.sha256(body.replace(boundary, b"") if boundary else body).hexdigest()
    return hashlib.sha256(repr((scope["method"], scope["path"], scope["query_string"], content)).encode()).hexdigest()
