"""What the monitor tells its user. Times are `YYYY-MM-DDTHH:MM:SS`, with the readings' offset if they have one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal

from leakloc.reporting.formats import percent
from leakloc.results.coverage import Coverage
from leakloc.results.leak import Leak, SearchArea

Onset = Literal["sudden", "gradual", "standing"]  # the last is a survey's leak, older than the stream
FaultKind = Literal[
    "silent", "dead", "stuck", "wild", "drifting", "unexplained", "boundary_valve", "meter", "shared_rise", "night_use"
]


@dataclass(frozen=True, kw_only=True)
class Estimate(Leak):
    """A leak as it was known at one time. It was released as a named tuple of `_fields`, and still acts as one."""

    at: str
    probability: float  # that it is in this very pipe
    _fields: ClassVar = ("at", "pipe", "probability", "flow_lps", "search_area")

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self._asdict().values())[index]

    def __len__(self) -> int:
        return len(self._fields)

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def _replace(self, **changes: Any) -> Estimate:
        return replace(self, **changes)

    @classmethod
    def of(cls, leak: Leak, at: str) -> Estimate:
        return cls(**vars(leak), at=at, probability=round(leak.candidates.get(leak.pipe, 0.0), 4))

    @staticmethod
    def leak_in(plain: Mapping[str, Any]) -> Leak:
        """Earlier releases kept the probability of the named pipe alone."""
        return Leak.from_dict({"candidates": [plain], **plain})


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """One leak. All but `latest` and `closed_at` stay as they were when the alarm was raised."""

    id: int
    raised_at: str  # the time of the last reading that it used
    started_at: str
    onset: Onset
    pipe: str
    probability: float
    flow_lps: float
    search_area: SearchArea
    latest: Estimate
    closed_at: str | None = None  # when the leak was seen to have stopped

    @classmethod
    def first(cls, number: int, estimate: Estimate, started_at: str, onset: Onset) -> Alarm:
        """As it is raised."""
        fixed = {name: getattr(estimate, name) for name in ("pipe", "probability", "flow_lps", "search_area")}
        return cls(id=number, raised_at=estimate.at, started_at=started_at, onset=onset, latest=estimate, **fixed)

    def to_dict(self) -> dict[str, Any]:
        """The alarm as plain lists and dictionaries, ready for JSON."""
        parts = {"search_area": self.search_area.to_dict(), "latest": self.latest.to_dict()}
        return vars(self) | parts | {"summary": self.summary()}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> Alarm:
        """Undo `to_dict`."""
        fixed: dict[str, Any] = {field.name: plain[field.name] for field in fields(cls)}
        latest = Estimate.of(Estimate.leak_in(plain["latest"]), plain["latest"]["at"])
        fixed.update(search_area=Leak.from_dict(plain).search_area, latest=latest)
        return cls(**fixed)

    def summary(self) -> str:
        """The alarm in plain words, by the latest estimate."""
        now, area = self.latest, self.latest.search_area
        place = f"{now.pipe} ({percent(now.probability)}{'' if now.pipe == self.pipe else f'; first {self.pipe}'})"
        opening = f"{self.onset.capitalize()} leak of about {now.flow_lps:.2g} L/s at or near pipe {place}."
        if self.closed_at:
            return f"{opening} It has stopped."
        return f"{opening} {area.where_to_search()}"


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Something that needs attention and is no leak: a failing sensor, or a change in the network."""

    id: int
    raised_at: str
    kind: FaultKind
    sensor: str | None
    summary: str
    closed_at: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass
class News:
    """What some readings brought. A later version of an alarm, a fault or a point replaces an earlier one."""

    alarms: dict[int, Alarm] = field(default_factory=dict)
    faults: dict[int, Fault] = field(default_factory=dict)
    leakage: dict[float, tuple[str, float]] = field(default_factory=dict)  # by day number: the time, and L/s
    warnings: list[str] = field(default_factory=list)


class Alarms(list[Alarm]):
    """The alarms in the order in which they were raised, and what else the monitor has to say."""

    def __init__(self, news: News, rests_on: Coverage | None = None) -> None:
        super().__init__(news.alarms.values())
        self.rests_on = rests_on
        self.faults, self.warnings = list(news.faults.values()), list(dict.fromkeys(news.warnings))
        self.leakage = [news.leakage[day] for day in sorted(news.leakage)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "alarms": [alarm.to_dict() for alarm in self],
            "faults": [fault.to_dict() for fault in self.faults],
            "leakage": [{"time": time, "flow_lps": flow} for time, flow in self.leakage],
            "rests_on": self.rests_on and self.rests_on.to_dict(),
            "warnings": self.warnings,
        }
