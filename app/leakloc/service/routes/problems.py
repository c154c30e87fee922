"""How every error becomes `{"detail": "text"}`."""

from fastapi import FastAPI, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from leakloc.district.store.disk import DISK_FULL, is_out_of_room
from leakloc.errors import BusyError, InputError, LeaklocError, NotFoundError, TooLargeError
from leakloc.files import InUseError

RETRY_AFTER_S = 30
_FAULTS_NAMED = 3


_STATUSES = ((NotFoundError, 404), (TooLargeError, 413), (InputError, 422), (BusyError, 429))


def problem(status: int, detail: str) -> JSONResponse:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": str(RETRY_AFTER_S)}}.get(status)
    # A message may quote the request, and JSON can hold half a surrogate pair, which UTF-8 cannot.
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)


async def _answer_error(request: Request, error: Exception) -> Response:
    # FastAPI calls an upload that it has no room for a body that cannot be parsed, with the true error as the cause.
    if is_out_of_room(error):
        request.app.state.service.disk.note_refused_write(error)
        return problem(507, DISK_FULL)
    if isinstance(error, HTTPException):
        return await http_exception_handler(request, error)
    if isinstance(error, InUseError):
        return problem(409, f"{error.filename}: {error.strerror}")
    if isinstance(error, LeaklocError):
        return problem(next((status for kind, status in _STATUSES if isinstance(error, kind)), 409), str(error))
    raise error


async def _answer_invalid(request: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, RequestValidationError)
    faults = []
    for fault in error.errors()[:_FAULTS_NAMED]:
        part, *path = fault["loc"]
        if fault["type"] == "json_invalid":
            faults.append(f"The body is not JSON: {fault['ctx']['error']} at character {path[0]}.")
        elif not path and isinstance(fault.get("input"), bytes):
            faults.append("The body must be JSON, sent with the header Content-Type: application/json.")
        else:
            place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
            faults.append(f"{place[:200] or part}: {fault['msg'].removeprefix('Value error, ')}.")
    return problem(422, " ".join(faults))


def install_error_answers(app: FastAPI) -> None:
    for kind in (LeaklocError, OSError, HTTPException):
        app.add_exception_handler(kind, _answer_error)
    app.add_exception_handler(RequestValidationError, _answer_invalid)
