"""What routes ask FastAPI for. These are coroutines, since a plain function would cost a trip to a thread."""

from typing import Annotated

from fastapi import Depends, Path, Request, UploadFile
from fastapi.openapi.models import Example
from starlette.concurrency import run_in_threadpool

from leakloc import Model
from leakloc.bundled import BUNDLED_NAME
from leakloc.readings import Upload
from leakloc.service.settings import Settings
from leakloc.service.state import Service

_NAME_EXAMPLES = {BUNDLED_NAME: Example(summary="The bundled model", value=BUNDLED_NAME)}
ModelName = Annotated[
    str, Path(description="The model's folder in the models folder.", openapi_examples=_NAME_EXAMPLES)
]


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _settings(request: Request) -> Settings:
    return request.app.state.service.settings


async def find_model(name: ModelName, request: Request) -> Model:
    models = request.app.state.service.models
    return models.ready(name) or await run_in_threadpool(models.get, name)


ServiceDep = Annotated[Service, Depends(_service)]
SettingsDep = Annotated[Settings, Depends(_settings)]
ModelDep = Annotated[Model, Depends(find_model)]


def to_upload(file: UploadFile) -> Upload:
    """Read an uploaded file. Its name loses any folder, and serves for messages only."""
    name = (file.filename or "").replace("\\", "/").rpartition("/")[2][-120:]
    return Upload(name.encode(errors="replace").decode() or "upload", file.file.read())


def optional_upload(file: UploadFile | None) -> Upload | None:
    """A browser sends a file field that was left empty as a file without a name or content."""
    return to_upload(file) if file is not None and (file.filename or file.size) else None
