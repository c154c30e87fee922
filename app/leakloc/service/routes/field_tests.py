"""A leak's step tests and single-pipe tests."""

import math
from typing import Annotated, Any

from fastapi import APIRouter, Depends, File, Form, Response, UploadFile
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, ConfigDict, Field

from leakloc.district.step_tests import StepTests
from leakloc.district.store.field_tests import FieldTest
from leakloc.errors import ConflictError, InputError
from leakloc.service.routes.dependencies import (
    ModelDep,
    ModelName,
    OptionalFiles,
    RecordId,
    ServiceDep,
    optional_upload,
    uploads_of,
)
from leakloc.service.routes.monitor_schemas import Text
from leakloc.service.routes.pipeline import Analysis, PipelineFinding
from leakloc.service.routes.schemas import BUSY, ERRORS, Extensible, JsonBody
from leakloc.street.geography import geography_of
from leakloc.street.step_sheet import step_sheet
from leakloc.street.step_test import MOST_STEPS, USUAL_STEPS

router = APIRouter(prefix="/v1/districts/{name}/leaks/{id}", tags=["Field tests"], responses=ERRORS)

MOST_PIPE_TESTS = 50  # of one leak


class PlanForm(BaseModel):
    model_config = ConfigDict(extra="forbid")
    steps: int = Field(USUAL_STEPS, ge=1, le=MOST_STEPS, description="At most.")
    valves: UploadFile | None = Field(None, description="In place of the district's valves file.")


class Falls(JsonBody):
    falls_lps: list[float | None] = Field(max_length=MOST_STEPS, description="Of the net inflow. Null where not known.")


class LogForm(BaseModel):
    model_config = ConfigDict(extra="forbid")
    times: list[Text] = Field(min_length=2, description="When each step was shut, and then when all was reopened.")
    readings: OptionalFiles = Field([], description="The meters' log. By default, the district's own readings.")


class Step(Extensible):
    close: list[str] = Field(description="The valves that are shut at this step, and stay shut.")
    pipes: list[str] = Field(description="That this step newly cuts off.")
    probability: float = Field(description="That the leak is in those, when the test was planned.")
    fall_lps: float = Field(description="To expect if the leak is elsewhere.")
    fall_with_leak_lps: float
    measured_lps: float | None


class StepTest(Extensible):
    id: int
    made_at: str
    steps: list[Step]
    area_m: float
    expected_area_m: float
    warnings: list[str]


class StepTestList(Extensible):
    step_tests: list[StepTest]


class PipeTest(Extensible):
    id: int
    made_at: str
    pipe: str | None = Field(description="Of the network.")
    position_m: float | None = Field(description="Of the leak, from that pipe's start node.")
    finding: PipelineFinding


class PipeTestList(Extensible):
    pipe_tests: list[PipeTest]


def _step_tests(name: ModelName, id: RecordId, model: ModelDep, service: ServiceDep) -> StepTests:
    return StepTests(service, name, model, id)


StepTestsDep = Annotated[StepTests, Depends(_step_tests)]


@router.get("/step-tests", response_model=StepTestList)
def list_step_tests(tests: StepTestsDep) -> Any:
    return {"step_tests": tests.listed()}


@router.post("/step-tests", response_model=StepTest, status_code=201)
def plan_step_test(tests: StepTestsDep, form: Annotated[PlanForm, File()]) -> Any:
    """On the odds as they stand. It replaces a plan that has no falls."""
    return tests.plan(form.steps, optional_upload(form.valves))


@router.put("/step-tests/{test}/falls", response_model=StepTest)
def enter_falls(tests: StepTestsDep, test: RecordId, body: Falls) -> Any:
    """They update the search, in place of any that the test had."""
    return tests.enter(test, body.falls_lps)


@router.post("/step-tests/{test}/log", response_model=StepTest, responses=BUSY)
def take_logged_falls(tests: StepTestsDep, test: RecordId, form: Annotated[LogForm, File()]) -> Any:
    """The same from the meters' readings. The test is then declared as an operation, and so raises no alarm."""
    return tests.take_logged(test, form.times, uploads_of(form.readings))


@router.get("/step-tests/{test}/sheet", response_class=Response, responses={200: {"content": {"text/html": {}}}})
def get_step_sheet(
    name: ModelName, id: RecordId, test: RecordId, tests: StepTestsDep, model: ModelDep, service: ServiceDep
) -> Response:
    """To print."""
    search = service.records.search(name, model, service.records.of_leak(name, id))
    geography = geography_of(model.network, model.crs)
    return HTMLResponse(step_sheet(tests.get(test), search, geography, name, service.settings.tiles))


@router.delete("/step-tests/{test}", status_code=204)
def delete_step_test(tests: StepTestsDep, test: RecordId) -> None:
    tests.remove(test)


def _leak(name: ModelName, id: RecordId, service: ServiceDep) -> int:
    return service.store.leaks.get(name, id).id


LeakDep = Annotated[int, Depends(_leak)]


@router.get("/pipe-tests", response_model=PipeTestList)
def list_pipe_tests(name: ModelName, leak: LeakDep, service: ServiceDep) -> Any:
    heading = service.models.heading(name)

    def shown(test: FieldTest) -> dict[str, Any]:
        renumbering, body = service.store.mains.renumbering(name, test.version, heading and heading.version), test.body
        pipe = renumbering.pipe(body["pipe"])
        placed = {} if body["position_m"] is None else {body["pipe"]: body["position_m"]}
        return body | {
            "id": test.id,
            "made_at": test.made_at,
            "pipe": pipe,
            "position_m": renumbering.positions_m(placed).get(str(pipe)),
        }

    return {"pipe_tests": list(map(shown, service.store.tests.of(name, leak, "pipe")))}


@router.post("/pipe-tests/{method}", response_model=PipeTest, status_code=201, responses=BUSY)
def add_pipe_test(
    name: ModelName,
    leak: LeakDep,
    service: ServiceDep,
    analysis: Annotated[Analysis, Depends()],
    link: Annotated[Text | None, Form(description="The network's pipe that was tested.")] = None,
    upstream: Annotated[Text | None, Form(description="Its node at the upstream end of the test.")] = None,
) -> Any:
    """As `/v1/pipeline/{method}`, and kept with the leak."""
    model, ends, length_m = service.models.find(name), list[str](), 0.0
    if link is not None:
        if model is None or link not in model.network.pipe_ids:
            raise InputError(f"{name!r} has no pipe {link[:64]!r}. Spell it as the .inp file does.")
        network = model.network
        ends = [network.node_ids[node] for node in network.link_nodes[network.link_index[link]]]
        length_m = float(network.length_m[network.link_index[link]])
    if upstream not in (None, *ends):
        raise InputError(f"{upstream[:64]!r} is no end of the pipe that was tested." if upstream else "Name a node.")
    if len(service.store.tests.of(name, leak, "pipe")) >= MOST_PIPE_TESTS:
        raise ConflictError(f"A leak keeps {MOST_PIPE_TESTS} single-pipe tests. Delete one first.")
    finding, position_m = analysis.run(), None
    # A test of a longer or shorter stretch than the model's pipe gives no place on that.
    if upstream and finding["position_m"] is not None and math.isclose(analysis.pipe.length_m, length_m, rel_tol=0.1):
        share = finding["position_m"] / analysis.pipe.length_m
        position_m = round(length_m * (share if upstream == ends[0] else 1 - share), 2)
    body = {"pipe": link, "upstream": upstream, "position_m": position_m, "files": analysis.names, "finding": finding}
    service.records.note_tested(name, leak)
    number = service.store.tests.add(name, leak, "pipe", model.version if model else None, body)
    return next(test for test in list_pipe_tests(name, leak, service)["pipe_tests"] if test["id"] == number)


@router.delete("/pipe-tests/{test}", status_code=204)
def delete_pipe_test(name: ModelName, leak: LeakDep, test: RecordId, service: ServiceDep) -> None:
    service.store.tests.remove(service.store.tests.get(name, leak, "pipe", test).id)
