"""A district as it stands, and the record of each of its leaks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from leakloc.results.leak import SearchArea


@dataclass(frozen=True, kw_only=True)
class LeakRecord:
    """`pipe` and `search_area` are None without a network."""

    id: int
    source: str  # "survey", "monitor" or "locate"
    status: str  # "new", "assigned", "found", "repaired", "dismissed" or "withdrawn"
    leak_probability: float | None  # None for an alarm
    started_at: str | None
    raised_at: str  # when all the readings so far would have raised it
    closed_at: str | None
    flow_lps: float | None  # while it ran
    pipe: str | None
    street: str | None  # of that pipe
    search_area: SearchArea | None
    found_in: str | None  # the pipe, once a crew has named it
    found_m: float | None  # from its start node
    assignee: str | None
    job: str | None
    note: str | None
    repaired_at: str | None  # as the operator said
    saved_lps: float | None  # the fall in night flow after its repair
    simulated: bool
    alarm: int | None
    result: int | None
    reports: list[dict[str, Any]] = field(repr=False)

    @property
    def is_open(self) -> bool:
        return self.status in ("new", "assigned", "found")

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"search_area": self.search_area and self.search_area.to_dict()}


@dataclass(frozen=True, kw_only=True)
class District:
    """A figure is None where the readings or the settings do not give it. Money is in the unit of `water_price`."""

    name: str
    problem: str | None = None  # why its files could not be taken in
    has_network: bool = False
    latest_reading: str | None = None
    sensors: int = 0
    sensors_reporting: int = 0
    silent: list[str] = field(default_factory=list)  # the tags of sensors whose readings are overdue
    reference: tuple[str, str] | None = None  # its first and last time
    night_flow_lps: float | None = None
    recent_nights_lps: list[float | None] = field(default_factory=list, repr=False)  # up to the latest that is known
    best_night_flow_lps: float | None = None
    excess_m3_day: float | None = None
    trend_lps_month: float | None = None
    cost_per_day: float | None = None  # of the excess
    search_cost: float | None = None
    payback_days: float | None = None
    leakage_lps: float | None = None
    leaks: list[LeakRecord] = field(default_factory=list)
    feeds: list[dict[str, Any]] = field(default_factory=list, repr=False)  # the collectors that post to a service
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and dictionaries, ready for JSON."""
        lists = {"leaks": [leak.to_dict() for leak in self.leaks], "reference": self.reference and list(self.reference)}
        return vars(self) | lists


class Districts(list[District]):
    """Those with a new leak first, and then by excess night flow. `report` is the page that `run` wrote."""

    def __init__(self, districts: Iterable[District], report: Path | None = None) -> None:
        super().__init__(sorted(districts, key=_rank))
        self.report = report

    def to_dict(self) -> dict[str, Any]:
        return {"districts": [district.to_dict() for district in self]}


def _rank(district: District) -> tuple[bool, bool, float, str]:
    has_new, excess = any(leak.status == "new" for leak in district.leaks), district.excess_m3_day
    return not has_new, excess is None, -(excess or 0.0), district.name
