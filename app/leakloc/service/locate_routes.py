"""Readings in, results out."""

import math
from typing import Annotated, Self

from fastapi import APIRouter, Body, File, Response, UploadFile
from fastapi.openapi.models import Example
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import to_json

from leakloc.errors import ReadingsError, TooLargeError
from leakloc.readings import Readings, Upload, read_readings
from leakloc.service import metrics
from leakloc.service.dependencies import Model, ModelDep, ModelName, ServiceDep, optional_upload, to_upload
from leakloc.service.examples import example_snapshot
from leakloc.service.schemas import ERRORS, Results
from leakloc.service.snapshots import Snapshots, not_finite, read_snapshots
from leakloc.service.state import Service

router = APIRouter(prefix="/v1/models/{name}", tags=["Locate"], responses=ERRORS)

MAX_TOP = 100


class Options(BaseModel):
    window: bool = Field(False, description="All rows are one event, and give one result.")
    top: int = Field(5, ge=1, le=MAX_TOP, description="How many candidates to give.")
    verify: bool = Field(True, description="Re-simulate the answer in EPANET.")
    dayfirst: bool | None = Field(None, description="Whether 03/04/2025 is 3 April.")


class LocateRequest(Options):
    """Give either `pressures` or `readings`, each value in its sensor's unit. Null marks a missing reading."""

    model_config = ConfigDict(extra="forbid", strict=True)
    pressures: list[float | None] | None = Field(None, description="One value per sensor, in the model's order.")
    readings: Snapshots | None = Field(None, description='Values by tag, or a list of such; "time" is optional.')
    reference: Snapshots | None = Field(None, description="Leak-free readings, in place of those from training.")

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        if (self.pressures is None) == (self.readings is None):
            raise ValueError('give either "pressures", a list in sensor order, or "readings", values by tag')
        return self


class LocateForm(Options):
    model_config = ConfigDict(extra="forbid")
    file: UploadFile = Field(description="CSV, Excel or JSON: a column per tag and a row per snapshot.")
    reference: UploadFile | None = Field(None, description="Leak-free readings, in place of those from training.")


def _examples() -> dict[str, Example]:
    snapshot = example_snapshot()
    return {
        "pressures": Example(summary="The estate's 44 pressures", value={"pressures": list(snapshot.values())}),
        "readings": Example(summary="The same by tag", value={"readings": snapshot}),
    }


@router.post("/locate", response_model=Results, summary="Locate a leak from readings")
def locate(
    name: ModelName,
    model: ModelDep,
    service: ServiceDep,
    body: Annotated[LocateRequest, Body(openapi_examples=_examples())],
) -> Response:
    reference = None
    if body.reference is not None:
        reference = read_snapshots(body.reference, model.sensors, body.dayfirst, "reference")
    if body.readings is not None:
        _check_rows(len(body.readings) if isinstance(body.readings, list) else 1, "readings", service, body)
        readings = read_snapshots(body.readings, model.sensors, body.dayfirst, "readings")
    else:
        readings = _read_pressures(body.pressures or [], model)
    return _answer(service, name, model, readings, reference, body, "request")


@router.post("/locate/file", response_model=Results, summary="Locate a leak from a CSV or Excel file")
def locate_file(name: ModelName, model: ModelDep, service: ServiceDep, form: Annotated[LocateForm, File()]) -> Response:
    upload = to_upload(form.file)
    readings = read_readings(upload, model.sensors, dayfirst=form.dayfirst)
    _check_rows(len(readings.values), upload.name, service, form)
    return _answer(service, name, model, readings, optional_upload(form.reference), form, upload.name)


def _read_pressures(pressures: list[float | None], model: Model) -> Readings:
    if len(pressures) != len(model.sensors):
        raise ReadingsError(
            f"pressures: expected {len(model.sensors)} values, one per sensor, but got {len(pressures)}."
            ' Send null for a missing one, or send "readings" by tag.'
        )
    for index, value in enumerate(pressures):
        if value is not None and not math.isfinite(value):
            raise not_finite(f"pressures[{index}], for sensor {model.sensors[index].tag},", value)
    return read_readings([math.nan if value is None else value for value in pressures], model.sensors)


def _check_rows(rows: int, source: str, service: Service, options: Options) -> None:
    settings = service.settings
    if rows > (settings.max_window_rows if options.window else settings.max_rows):
        raise TooLargeError(
            f"{source}: {rows} rows are above the limit of {settings.max_rows} a request, or {settings.max_window_rows}"
            " as one event (window). Split them, or use the command leakloc locate."
        )


def _answer(
    service: Service,
    name: str,
    model: Model,
    readings: Readings,
    reference: Readings | Upload | None,
    options: Options,
    source: str,
) -> Response:
    found = model.locate(
        readings,
        reference=reference,
        window=options.window,
        top=options.top,
        verify=options.verify,
        dayfirst=options.dayfirst,
    )
    results = [result.to_dict() for result in found]
    # Encoded once, for the history and for the answer.
    encoded = [to_json(result, inf_nan_mode="null") for result in results]
    service.history.add(name, source, results, encoded)
    for result in results:
        metrics.RESULTS.labels(name, result["verdict"]).inc()
    return Response(b'{"results":[%b]}' % b",".join(encoded), media_type="application/json")
