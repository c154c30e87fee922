"""The route of the single-pipe methods."""

from dataclasses import asdict
from pathlib import Path as FilePath
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, File, Form, Path, UploadFile
from pydantic import BaseModel, Field

from leakloc.errors import InputError, NotFoundError, TooLargeError
from leakloc.readings import read_table
from leakloc.service.routes.dependencies import ServiceDep, optional_upload, to_upload
from leakloc.service.routes.schemas import BUSY, ERRORS
from leakloc.service.routes.turns import Turns

router = APIRouter(tags=["Pipeline"], responses=ERRORS)

MAX_TRACES = 20
MAX_ROWS = 500_000  # shared evenly by a request's files
_turns = Turns(4, "Several pipes are being analysed.")

Method = Literal["inverse", "eemd", "cnn", "balance", "power"]


class PlotSeries(BaseModel):
    name: str
    x: list[float]
    y: list[float]
    points: bool = Field(description="Draw dots, not a line.")


class PlotMark(BaseModel):
    label: str
    x: float


class EvidencePlot(BaseModel):
    title: str
    x_label: str
    y_label: str
    series: list[PlotSeries]
    marks: list[PlotMark]


class PipelineFinding(BaseModel):
    method: Method
    verdict: Literal["leak", "no_leak", "unexplained"]
    summary: str = Field(examples=["Leak 14.51 m from the upstream end (90 % interval 14.43 to 14.59 m)."])
    position_m: float | None = Field(
        description="From the upstream end. Null without a leak, or when the data cannot place it.", examples=[14.51]
    )
    position_interval_m: tuple[float, float] | None = Field(description="90 %.", examples=[(14.43, 14.59)])
    flow_lps: float | None = Field(examples=[0.078])
    effective_area_mm2: float | None = Field(description="Area times discharge coefficient.", examples=[3.8])
    leak_diameter_mm: float | None = Field(description="Of a sharp-edged hole that leaks as much.", examples=[2.8])
    wave_speed_m_s: float | None = Field(description="As measured from the trace.", examples=[1316])
    cavitation: bool
    details: dict[str, Any] = Field(description="Figures particular to the method.")
    warnings: list[str]
    evidence: list[EvidencePlot]


class Analysis:
    """A test's form, once it has been checked."""

    def __init__(
        self,
        method: Annotated[
            Method, Path(description="The first three take a valve-closure trace.", examples=["inverse"])
        ],
        service: ServiceDep,
        file: Annotated[
            list[UploadFile], File(description="The trace or the record. Several traces are repeated tests.")
        ],
        pipe: Annotated[
            UploadFile | None, File(description="The pipe's TOML file. The fields below override it.")
        ] = None,
        length_m: Annotated[float | None, Form(examples=[37.24])] = None,
        diameter_mm: Annotated[float | None, Form(description="The bore.", examples=[22.14])] = None,
        wave_speed_m_s: Annotated[float | None, Form(examples=[1305])] = None,
        sensor_position_m: Annotated[float | None, Form(description="For power, at one point.", examples=[0])] = None,
        reference: Annotated[UploadFile | None, File(description="For balance and power: a leak-free record.")] = None,
        model: Annotated[str | None, Form(description="For cnn: its folder in the models folder.")] = None,
        dayfirst: Annotated[bool | None, Form(description="Whether 03/04/2025 is 3 April.")] = None,
        upstream_elevation_m: Annotated[float | None, Form(description="For balance: that gauge's height.")] = None,
        downstream_elevation_m: Annotated[float | None, Form()] = None,
    ) -> None:
        from leakloc import pipeline  # SciPy's signal and statistics modules would slow the server's start

        on_record, baseline = method in ("balance", "power"), optional_upload(reference)
        if len(file) > MAX_TRACES:
            raise TooLargeError(f"There are {len(file)} files. Send at most {MAX_TRACES}.")
        if on_record and len(file) > 1:
            raise InputError(f"The {method} method takes one record. Send a leak-free one as `reference`.")
        if baseline is not None and not on_record:
            raise InputError(f"The {method} method uses no reference. Leave it out.")
        if model is not None and method != "cnn":
            raise InputError(f"The {method} method uses no model. Leave it out.")
        stated = {
            "length_m": length_m,
            "diameter_mm": diameter_mm,
            "wave_speed_m_s": wave_speed_m_s,
            "sensor_position_m": sensor_position_m,
            "upstream_elevation_m": upstream_elevation_m,
            "downstream_elevation_m": downstream_elevation_m,
        }
        keys = {} if (toml := optional_upload(pipe)) is None else asdict(pipeline.read_pipe(toml))
        self.pipe = pipeline.read_pipe(keys | {key: value for key, value in stated.items() if value is not None})
        self._networks = _cnn_folder(service.settings.models_dir, model) if method == "cnn" else None
        self._method, self._dayfirst, self._has_reference = method, dayfirst, baseline is not None
        self._uploads = [*map(to_upload, file), *([baseline] if baseline else [])]
        self.names = [upload.name for upload in self._uploads]

    def run(self) -> dict[str, Any]:
        from leakloc import pipeline

        with _turns.take():
            most_rows = MAX_ROWS // len(self._uploads)
            tables = [read_table(upload, dayfirst=self._dayfirst, max_rows=most_rows) for upload in self._uploads]
            if self._method in ("inverse", "eemd", "cnn"):
                return pipeline.locate(self.pipe, tables, method=self._method, model=self._networks).to_dict()
            analyse = pipeline.balance if self._method == "balance" else pipeline.power
            return analyse(self.pipe, tables[0], reference=tables[1] if self._has_reference else None).to_dict()


@router.post(
    "/v1/pipeline/{method}", summary="Pinpoint a leak on a single pipe", response_model=PipelineFinding, responses=BUSY
)
def pinpoint(analysis: Annotated[Analysis, Depends()]) -> dict[str, Any]:
    return analysis.run()


def _cnn_folder(models_dir: FilePath, name: str | None) -> FilePath:
    """Look the name up among the folders that exist, so that it is never used as a path."""
    from leakloc.pipeline.cnn.model import MANIFEST

    folders = {manifest.parent.name: manifest.parent for manifest in models_dir.glob(f"*/{MANIFEST}")}
    if name in folders:
        return folders[name]
    remedy = f"Choose from {', '.join(sorted(folders))}."
    if not folders:
        remedy = "Put a folder that `leakloc pipeline train` wrote into the models folder."
    if name is None:
        raise InputError(f"The cnn method needs the name of a model. {remedy}")
    raise NotFoundError(f"There is no pipeline model {name[:130]!r}. {remedy}")
