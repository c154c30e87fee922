"""What collectors say of their feeds."""

import hashlib
import time
from typing import Annotated, Any

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from leakloc.district.store.monitor import Stream
from leakloc.service.routes.dependencies import ModelName, ServiceDep
from leakloc.service.routes.district_schemas import Amount, SetAside
from leakloc.service.routes.monitor_schemas import Text
from leakloc.service.routes.schemas import ERRORS, Extensible
from leakloc.service.state import Service

router = APIRouter(prefix="/v1", tags=["Feeds"], responses=ERRORS)

FeedId = Annotated[str, Path(pattern="^[A-Za-z0-9_-]{1,64}$", description="The collector chooses it.")]


class Share(BaseModel):
    waiting: Amount = Field(description="Readings in the collector's store.")
    delivered: Amount = Field(description="Since that store was made.")
    problem: Text | None = None


class FeedStatus(BaseModel):
    """Unknown fields are ignored, as a collector may be of a later release."""

    source: Text
    keeps_running: bool = Field(True, description="If so, it counts as stopped after ten minutes without a report.")
    problem: Text | None = Field(None, description="Why it has stopped.")
    set_aside: list[SetAside] = Field([], max_length=100)
    set_aside_count: Amount = 0
    districts: dict[str, Share] = Field(description="All that it serves, by name.")


class Setups(Extensible):
    setups: dict[str, str] = Field(description="For every district, a text that changes when its set-up does.")


@router.put("/feeds/{id}", response_model=Setups)
def report_feed(id: FeedId, service: ServiceDep, body: FeedStatus) -> Any:
    """`leakloc feed` sends this twice a minute. A district's page and `/metrics` show when its feed has stopped."""
    names, common = service.names(), body.model_dump(exclude={"districts"})
    shares = {name: body.districts[name] for name in names if name in body.districts}
    reports = {name: common | dict(each) | {"problem": each.problem or body.problem} for name, each in shares.items()}
    if body.districts:  # a collector's first report is made before it knows them
        service.store.feeds.note(id, reports, time.time())
    return {"setups": {name: _setup_digest(service, name) for name in names}}


@router.delete("/districts/{name}/feeds/{id}", status_code=204)
def forget_feed(name: ModelName, id: FeedId, service: ServiceDep) -> None:
    """Of a collector that is out of use. One that still runs is listed again."""
    service.require_known(name)
    service.store.feeds.forget(name, id)


def _setup_digest(service: Service, name: str) -> str:
    """Without loading the model."""
    profile, heading = service.profiles.get(name), service.models.heading(name)
    stream = service.store.stream(name) or Stream()
    facts = profile and (profile.files, profile.settings), heading, stream.timezone, stream.has_offsets
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
