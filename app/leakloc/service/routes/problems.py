"""How every error becomes `{"detail": "text"}`."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from leakloc.errors import InputError, LeaklocError, TooLargeError
from leakloc.service.errors import BusyError, NotFoundError

RETRY_AFTER_S = 30
_FAULTS_NAMED = 3


_STATUSES = ((NotFoundError, 404), (TooLargeError, 413), (InputError, 422), (BusyError, 429))


def problem(status: int, detail: str) -> JSONResponse:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": str(RETRY_AFTER_S)}}.get(status)
    # A message may quote the request, and JSON can hold half a surrogate pair, which UTF-8 cannot.
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)


async def _answer_error(request: Request, error: Exception) -> JSONResponse:
    return problem(next((status for kind, status in _STATUSES if isinstance(error, kind)), 409), str(error))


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
    app.add_exception_handler(LeaklocError, _answer_error)
    app.add_exception_handler(RequestValidationError, _answer_invalid)
