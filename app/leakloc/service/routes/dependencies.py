"""What routes ask FastAPI for."""

import io
import zipfile
from collections.abc import AsyncIterator
from contextlib import nullcontext
from typing import Annotated

from fastapi import Depends, Header, Path, Request, UploadFile
from fastapi.openapi.models import Example
from pydantic import BeforeValidator

from leakloc import Model
from leakloc.bundled import BUNDLED_NAME
from leakloc.district.watching.watched import Watched
from leakloc.errors import ConflictError
from leakloc.readings import Upload
from leakloc.service.state import Service

_NAME_EXAMPLES = {BUNDLED_NAME: Example(summary="The bundled model", value=BUNDLED_NAME)}
ModelName = Annotated[
    str, Path(description="The model's folder in the models folder.", openapi_examples=_NAME_EXAMPLES)
]
RecordId = Annotated[int, Path(ge=1, le=2**53)]  # beyond this, JSON readers round


async def _service(request: Request) -> Service:  # not async, it would wait for a thread
    return request.app.state.service


ServiceDep = Annotated[Service, Depends(_service)]


def model_of(name: ModelName, service: ServiceDep) -> Model:
    if (model := service.models.find(name)) is None and (profile := service.profiles.get(name)):
        lacking = "has too few readings to train on so far" if profile.has_network else "has no network"
        raise ConflictError(f"District {name!r} {lacking}, and so no model.")
    return model or service.models.get(name)


ModelDep = Annotated[Model, Depends(model_of)]


def _watched(name: ModelName, service: ServiceDep) -> Watched:
    return service.watched(name)


WatchedDep = Annotated[Watched, Depends(_watched)]
RequestKey = Annotated[
    str | None, Header(alias="Idempotency-Key", description="A request that is sent again under one key acts once.")
]


async def while_writing(request: Request) -> AsyncIterator[None]:
    """A deletion waits for every request that may write to its district."""
    name, service = request.path_params.get("name"), request.app.state.service
    is_deletion = request.method == "DELETE" and request.scope["route"].path.endswith("{name}")
    with nullcontext() if name is None or request.method == "GET" or is_deletion else service.writers.writing(name):
        yield


def _without_blanks(parts: list[UploadFile | str]) -> list[UploadFile | str]:
    return [part for part in parts if part != ""]


# A form's field that may be repeated or left empty, which some clients send as empty text.
OptionalFiles = Annotated[list[UploadFile], BeforeValidator(_without_blanks)]


def to_upload(file: UploadFile) -> Upload:
    """Read an uploaded file. Its name loses any folder, and may hold a logger's tag."""
    name = (file.filename or "").replace("\\", "/").rpartition("/")[2][-120:]
    return Upload(name.encode(errors="replace").decode() or "upload", file.file.read())


def optional_upload(file: UploadFile | None) -> Upload | None:
    """A browser sends a file field that was left empty as a file without a name or content."""
    return to_upload(file) if file is not None and (file.filename or file.size) else None


def uploads_of(files: list[UploadFile]) -> list[Upload]:
    return [upload for file in files if (upload := optional_upload(file))]


def bundled_upload(files: list[UploadFile]) -> Upload | None:
    """Several files as one zip, in which their names stay whole whatever the server's disk allows.

    Each keeps the name of its own folder, which may be its logger's tag.
    """
    named = [(_folder_of(file) + upload.name, upload) for file in files if (upload := optional_upload(file))]
    if len(named) < 2:
        return next((upload for _, upload in named), None)
    content, names = io.BytesIO(), set()
    with zipfile.ZipFile(content, "w") as archive:
        for index, (name, upload) in enumerate(sorted(named, key=lambda each: each[0])):
            name = f"copy{index}/{name}" if name in names else name
            archive.writestr(zipfile.ZipInfo(name), upload.data)  # with no date, the same files give the same bytes
            names.add(name)
    return Upload(f"{len(named)} files.zip", content.getvalue())


def _folder_of(file: UploadFile) -> str:
    folder = "".join((file.filename or "").replace("\\", "/").split("/")[-2:-1])[-120:].strip(". ")
    return f"{folder.encode(errors='replace').decode()}/" if folder else ""
