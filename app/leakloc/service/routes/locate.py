"""Readings in, results out."""

from typing import Annotated, Any, Self

from fastapi import APIRouter, Body, File, Response, UploadFile
from fastapi.openapi.models import Example
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import to_json

from leakloc import Model
from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.readings import Readings, read_readings, read_reference, read_table
from leakloc.service import metrics
from leakloc.service.routes.dependencies import ModelDep, ModelName, OptionalFiles, ServiceDep, to_upload, uploads_of
from leakloc.service.routes.schemas import ERRORS, JsonBody, Results
from leakloc.service.routes.snapshots import Snapshots, read_pressures, read_snapshots
from leakloc.service.settings import Settings
from leakloc.service.state import Service
from leakloc.street.search import candidates_to_keep

router = APIRouter(prefix="/v1/models/{name}", tags=["Locate"], responses=ERRORS)

MAX_TOP = 100


class Options(BaseModel):
    window: bool = Field(False, description="All rows are one event, and give one result.")
    top: int = Field(5, ge=1, le=MAX_TOP, description="How many candidates to give.")
    verify: bool = Field(True, description="Re-simulate the answer in EPANET.")
    dayfirst: bool | None = Field(None, description="Whether 03/04/2025 is 3 April.")

    def max_rows(self, settings: Settings) -> int:
        return settings.max_window_rows if self.window else settings.max_rows


class LocateRequest(Options, JsonBody):
    """Give either `pressures` or `readings`, each value in its sensor's unit. Null marks a missing reading."""

    pressures: Annotated[list[float | None], Field(fail_fast=True)] | None = Field(
        None, description="One value per sensor, in the model's order."
    )
    readings: Snapshots | None = Field(None, description='Values by tag, or a list of such; "time" is optional.')
    reference: Snapshots | None = Field(None, description="Leak-free readings, in place of those from training.")

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        if (self.pressures is None) == (self.readings is None):
            raise ValueError('give either "pressures", a list in sensor order, or "readings", values by tag')
        return self


class LocateForm(Options):
    model_config = ConfigDict(extra="forbid")
    file: list[UploadFile] = Field(description="CSV, Excel or JSON, or a zip of such. Repeat it for several files.")
    columns: str = Field("", max_length=20_000, description="Names the columns: time=Logged,tag=Site,value=Average.")
    reference: OptionalFiles = Field([], description="Leak-free readings, in place of those from training.")


def _examples() -> dict[str, Example]:
    table = read_table(bundled_file(f"{BUNDLED_NAME}-readings.csv"))
    snapshot = dict(zip(table.columns, table.values[0].tolist(), strict=True))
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
) -> Any:
    sensors, settings, reference = model.sensors, service.settings, None
    if body.readings is not None:
        readings = read_snapshots(body.readings, sensors, body.dayfirst, "readings", body.max_rows(settings))
    else:
        readings = read_pressures(body.pressures or [], sensors)
    if body.reference is not None:
        reference = read_snapshots(body.reference, sensors, body.dayfirst, "reference", settings.max_window_rows)
    return _answer(service, name, model, readings, reference, body, "request")


@router.post("/locate/file", response_model=Results, summary="Locate a leak from a CSV or Excel file")
def locate_file(name: ModelName, model: ModelDep, service: ServiceDep, form: Annotated[LocateForm, File()]) -> Any:
    settings, (first, *others) = service.settings, map(to_upload, form.file)
    how: dict[str, Any] = {"sensors": model.sensors, "dayfirst": form.dayfirst, "columns": form.columns or None}
    leak_free = uploads_of(form.reference) or None
    reference, timezone = read_reference(leak_free, timezone=model.timezone, max_rows=settings.max_window_rows, **how)
    uploads, source = ([first, *others], f"{first.name} and {len(others)} more") if others else (first, first.name)
    readings = read_readings(uploads, timezone=timezone, max_rows=form.max_rows(settings), **how)
    return _answer(service, name, model, readings, reference, form, source)


def _answer(
    service: Service,
    name: str,
    model: Model,
    readings: Readings,
    reference: Readings | None,
    options: Options,
    source: str,
) -> Any:
    top = candidates_to_keep(options.top, model.network, 1 if options.window else len(readings.values))
    found = model.locate(readings, reference=reference, window=options.window, top=top, verify=options.verify)
    layers = service.store.layers.of(name, model.version)
    results = [layers.named(result.to_dict()) for result in found]
    if service.samples.has(readings):
        results = [result | {"simulated": True} for result in results]
    in_full, rankings = results[0], [result["candidates"] for result in results]
    results = [result | {"candidates": result["candidates"][: options.top]} for result in results]
    ids = service.history.add(name, source, results, rankings)
    if len(results) == 1 and not (in_full.get("simulated") or model.trained.site.exact):
        service.records.note_result(name, ids[0], in_full)
    for result in results:
        metrics.RESULTS.labels(name, result["verdict"]).inc()
    # Checking the answer against its schema would take a tenth of a single row's time.
    return Response(to_json({"results": results, "ids": ids}, inf_nan_mode="null"), media_type="application/json")
