"""What routes ask FastAPI for."""

from typing import Annotated

from fastapi import Depends, Path, Request, UploadFile
from fastapi.openapi.models import Example

from leakloc import Model
from leakloc.bundled import BUNDLED_NAME
from leakloc.readings import Upload
from leakloc.service.state import Service

_NAME_EXAMPLES = {BUNDLED_NAME: Example(summary="The bundled model", value=BUNDLED_NAME)}
ModelName = Annotated[
    str, Path(description="The model's folder in the models folder.", openapi_examples=_NAME_EXAMPLES)
]
RecordId = Annotated[int, Path(ge=1, le=2**53)]  # beyond this, JSON readers round


def _service(request: Request) -> Service:
    return request.app.state.service


ServiceDep = Annotated[Service, Depends(_service)]


def _model(name: ModelName, service: ServiceDep) -> Model:
    return service.models.get(name)


ModelDep = Annotated[Model, Depends(_model)]


def to_upload(file: UploadFile) -> Upload:
    """Read an uploaded file. Its name loses any folder, and serves for messages only."""
    name = (file.filename or "").replace("\\", "/").rpartition("/")[2][-120:]
    return Upload(name.encode(errors="replace").decode() or "upload", file.file.read())


def optional_upload(file: UploadFile | None) -> Upload | None:
    """A browser sends a file field that was left empty as a file without a name or content."""
    return to_upload(file) if file is not None and (file.filename or file.size) else None
