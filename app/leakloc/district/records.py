"""What people do to a leak's record: assign it, search for it, find it and repair it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from leakloc import Model
from leakloc.district.cautions import cautions_of
from leakloc.district.store.field_tests import FieldTest
from leakloc.district.store.history import History
from leakloc.district.store.leaks import Record, Report, place_of
from leakloc.district.store.monitor import Stream
from leakloc.district.watching import times
from leakloc.district.watching.streams import Streams, judge_again
from leakloc.district.watching.watched import Watched
from leakloc.errors import ConflictError, InputError, NotFoundError
from leakloc.monitoring.clock import NEVER
from leakloc.results.documents import is_conclusive, reported
from leakloc.storage.database import timestamp
from leakloc.street.crew import MISS_PROBABILITY, CrewReport, after_reports
from leakloc.street.search import SIMULATED, Search, search_for
from leakloc.street.step_test import StepTest

MOST_REPORTS = 200  # of one search
_UNKNOWN_NETWORK = (
    "The network that this was found in is no longer kept. If its pipes have other IDs now, this is wrong."
)
_STATES = {"repaired": "stopped", "dismissed": "dismissed", "withdrawn": "withdrawn"}  # of a search, by status


class Sought(NamedTuple):
    """A result, an alarm or a record, as a crew would search for it."""

    label: str
    evidence: dict[str, Any] | None  # as `search_for` takes it
    version: str | None  # of the model whose pipes that names
    record: Record | None  # a result may have none yet
    result: int | None = None


class Records:
    def __init__(self, streams: Streams, history: History) -> None:
        self._streams, self._history, self._store, self._leaks = streams, history, streams.store, streams.store.leaks

    def of_result(self, name: str, number: int) -> Sought:
        result = self._history.result(name, number, all_candidates=True)
        return Sought(
            f"Result {number}", result, result["model"]["version"], self._leaks.of_result(name, number), number
        )

    def of_alarm(self, name: str, number: int) -> Sought:
        if (record := self._leaks.of_alarm(name, number)) is None:
            raise NotFoundError(f"Model {name!r} has no alarm {number}.")
        return self.of_leak(name, record.id)._replace(label=f"Alarm {number}")

    def of_leak(self, name: str, number: int) -> Sought:
        with self._store.database.transaction():
            record = self._leaks.get(name, number)
            return Sought(f"Leak {number}", self._leaks.evidence(name, number), record.version, record)

    def search(self, name: str, model: Model, sought: Sought) -> Search:
        """As it stands after the crew's reports, in the present network."""
        if not sought.evidence or not sought.evidence.get("search_area"):
            raise ConflictError(f"{sought.label} has no place in the network, and so no search area.")
        renumbering = self._store.mains.renumbering(name, sought.version, model.version)
        search, record = search_for(sought.evidence, model.network, sought.label, renumbering), sought.record
        cautions = [SIMULATED] * bool(
            sought.evidence.get("simulated") or (record and record.simulated) or model.trained.site.exact
        )
        cautions += [_UNKNOWN_NETWORK] * (not self._store.mains.knows(name, sought.version))
        search = replace(search, warnings=(*cautions, *search.warnings))
        if record is None:
            return search
        if search.state == "leak" or record.status == "dismissed":
            search = replace(search, state=_STATES.get(record.status, search.state))
        if record.source == "survey":
            search = replace(search, leak_probability=record.probability)
        warnings = dict.fromkeys([*search.warnings, *cautions_of(self._store, name, record)])
        search = replace(search, warnings=tuple(warnings), assignment=record.assignment)
        reports = [
            CrewReport(each["outcome"], each["pipes"], each["miss_probability"], each["position_m"])
            for each in self.reports(name, record, model.version)
        ]
        tests = (self.step_test(name, test, model.version) for test in self._store.tests.of(name, record.id, "step"))
        return after_reports(
            search, reports, model.network, [(s.pipes, s.factor) for test in tests for s in test.steps]
        )

    def step_test(self, name: str, stored: FieldTest, version: str) -> StepTest:
        """With the pipes of this version."""
        test = StepTest.from_dict(stored.body)
        renumbering = self._store.mains.renumbering(name, stored.version, version)
        return replace(test, steps=[replace(step, pipes=renumbering.pipes(step.pipes)) for step in test.steps])

    def reports(self, name: str, record: Record | None, version: str | None) -> list[dict[str, Any]]:
        """Oldest first, with the pipes of this version."""
        shown = ("id", "reported_at", "outcome", "miss_probability", "note", "in_area")
        return [
            {key: getattr(report, key) for key in shown}
            | {"pipes": self._store.mains.renumbering(name, report.version, version).pipes(report.pipes)}
            | {"position_m": self._store.found_m(name, report, version)}
            for report in (record.reports if record else ())
        ]

    def record_of(self, name: str, sought: Sought) -> Record:
        """Of a result that shows a leak: the open one of that leak, or else a new one."""
        if not sought.record and (sought.evidence is None or sought.evidence["verdict"] != "leak"):
            raise ConflictError(f"{sought.label} shows no leak, so there is none to keep a record of.")
        with self._store.database.transaction():
            return self._record_for(name, sought, even_if_searched=True)

    def note_tested(self, name: str, number: int) -> None:
        """Somebody has acted on it, and its score goes by the area that they set out with."""
        with self._store.database.transaction():
            self._leaks.update(name, number, reviewed_at=timestamp())
            if (record := self._leaks.get(name, number)).search_area:
                self._send_crew(name, record, record.version, record.search_area["pipes"])

    def note_result(self, name: str, number: int, result: Mapping[str, Any]) -> None:
        """A leak that has no record gets one. A later all-clear withdraws it, unless somebody has acted on it."""
        leaks, version, time = self._leaks, result["model"]["version"], result.get("time")
        with leaks.database.transaction():
            if result["verdict"] == "leak":
                alike = leaks.alike(name, version, result, time)
                if all(record.withdrawn for record in alike):
                    if own := [record for record in alike if record.source == "locate" and record.alarm is None]:
                        leaks.update(name, own[0].id, withdrawn=False)
                    else:
                        leaks.add(name, source="locate", **_of_result(number, result))
            elif result["verdict"] == "no_leak" and is_conclusive(result):
                for record in leaks.unclaimed(name):
                    is_later = time is None or times.wall_day(time) > times.wall_day(record.raised_at)
                    if is_later and (result["detectable_lps"] or NEVER) <= (record.flow_lps or 0):
                        leaks.update(name, record.id, withdrawn=True)

    def report(
        self,
        watched: Watched,
        sought: Sought,
        reports: Sequence[CrewReport],
        note: str | None,
        request: str | None = None,
    ) -> None:
        """They are stored together, with the note on the last. Of all sent under one `request`, the first counts."""
        for report in reports:
            _check_pipes(watched, "pipes", report.pipes)
            _check_position(watched, report)
        with self._streams.amending(watched) as stream:
            record = self._record_for(watched.name, sought)
            if request is not None and any(earlier.request == request for earlier in record.reports):
                return
            if (find := record.find) and find.by_crew:
                raise ConflictError(f"This leak was found on {find.pipes[0]}. Undo that report first.")
            if len(record.reports) >= MOST_REPORTS:
                raise ConflictError(f"A search takes {MOST_REPORTS} reports. Undo some, and send their pipes as one.")
            if sought.evidence:
                record = self._send_crew(
                    watched.name, record, sought.version, reported(sought.evidence).leak.search_area.pipes
                )
            for report in reports:
                self._add_report(
                    watched, stream, record, report, note=note if report is reports[-1] else None, request=request
                )

    def undo(self, watched: Watched, sought: Sought, number: int) -> None:
        with self._streams.amending(watched) as stream:
            record = sought.record and self._leaks.get(watched.name, sought.record.id)
            if record is None or not (found := [report for report in record.reports if report.id == number]):
                raise NotFoundError(f"This search has no report {number}.")
            self._leaks.remove_report(found[0])
            if found[0].outcome == "found":
                self._rule_anew(watched.name, stream, record)

    def edit(self, watched: Watched, number: int, changes: Mapping[str, Any]) -> None:
        """`changes` has some of status, assignee, job, note, pipe and repaired_at."""
        name, status, pipe = watched.name, changes.get("status"), changes.get("pipe")
        if pipe is not None and status not in (None, "found", "repaired"):
            raise InputError("pipe: only a leak that is found or repaired has a known pipe.")
        if changes.get("repaired_at") and status not in (None, "repaired"):
            raise InputError("repaired_at: only a repaired leak has such a time.")
        _check_pipes(watched, "pipe", [] if pipe is None else [pipe])
        with self._streams.amending(watched) as stream:
            record = self._leaks.get(name, number)
            status = status or _implied_status(record, changes)
            columns = {key: changes[key] for key in ("assignee", "job", "note") if key in changes}
            repaired_at = _repair_time(stream, record, changes.get("repaired_at")) if status == "repaired" else None
            self._leaks.update(name, number, **columns, said=status, repaired_at=repaired_at, reviewed_at=timestamp())
            if status != "new" and record.search_area:
                record = self._send_crew(name, record, record.version, record.search_area["pipes"])
            if pipe is not None and pipe != self._store.found_in(name, record, watched.version):
                kept = {"by_crew": record.find.by_crew, "note": record.find.note} if record.find else {"by_crew": False}
                self._add_report(watched, stream, record, CrewReport("found", [pipe], MISS_PROBABILITY), **kept)
            elif record.find and not record.find.by_crew and status not in ("found", "repaired"):
                self._leaks.remove_report(record.find)
                self._rule_anew(name, stream, record)
            if (status == "dismissed") != (record.said == "dismissed"):
                self._rule_anew(name, stream, record)

    def review_alarm(
        self, watched: Watched, number: int, status: str | None, note: str | None, pipe: str | None
    ) -> dict[str, Any]:
        """The same in an alarm's own words. Returns the alarm."""
        if pipe is not None and status not in (None, "confirmed"):
            raise InputError('pipe: only a leak whose status is "confirmed" has a known pipe.')
        record = self._leaks.get(watched.name, self._store.alarm(watched.name, number)["leak"])
        said = {"acknowledged": "assigned", "confirmed": "repaired" if record.said == "repaired" else "found"}
        changes = {"status": status and said.get(status, status), "note": note, "pipe": pipe}
        self.edit(watched, record.id, {key: value for key, value in changes.items() if value is not None})
        return self._store.alarm(watched.name, number, watched.version)

    def apply_repairs(self, watched: Watched) -> None:
        """Give each repair among the operations to the leak that it ended, once there is one."""
        name, store = watched.name, self._store
        for repair in store.operations.of(name):
            if repair.kind != "repair" or repair.outcome or (stream := store.stream(name)) is None:
                continue
            first, last = times.span_of(stream, repair)
            pipe = repair.element if watched.model and repair.element in watched.model.network.pipe_ids else None
            if last <= stream.newest and (record := self._repaired_by(watched, stream, first, last, pipe)):
                self.edit(watched, record.id, {"repaired_at": times.on_clock(stream, repair.end), "pipe": pipe})
                store.operations.settle(repair, {"leak": record.id})

    def _repaired_by(
        self, watched: Watched, stream: Stream, first: float, last: float, pipe: str | None
    ) -> Record | None:
        """The one leak that stopped then, or else the one that ran and has the pipe in its search area."""
        stopped, running = [], []
        for record in self._leaks.all(watched.name):
            began = times.stream_day(stream, record.started_at or record.raised_at)
            if record.status in ("withdrawn", "dismissed") or record.repaired_at or began > last:
                continue
            ended = times.stream_day(stream, record.closed_at) if record.closed_at else NEVER
            renumbering = self._store.mains.renumbering(watched.name, record.version, watched.version)
            if first - 1 <= ended <= last + 2:
                stopped.append(record)
            if ended >= first - 1 and record.search_area and pipe in renumbering.pipes(record.search_area["pipes"]):
                running.append(record)
        return next((each[0] for each in (stopped, running) if len(each) == 1), None)

    def score(self, name: str) -> dict[str, int]:
        """Of crews' searches and hydrant tests, by the search area that they set out with."""
        searches = [record for record in self._leaks.all(name) if record.reports and not record.simulated]
        tests = [each.outcome for each in self._store.operations.of(name) if each.outcome and "verdict" in each.outcome]
        hits = [record.find.in_area for record in searches if record.find]
        hits += [test["in_area"] for test in tests if test["verdict"] == "leak"]
        return {"found": len(hits), "in_area": sum(hits), "not_found": len(searches) + len(tests) - len(hits)}

    def _record_for(self, name: str, sought: Sought, even_if_searched: bool = False) -> Record:
        """A result joins the open record of its leak, as a rule unless another search has reported on that."""
        leaks, result = self._leaks, sought.evidence
        if sought.result is None or result is None:
            assert sought.record is not None
            return leaks.get(name, sought.record.id)
        if record := leaks.of_result(name, sought.result):
            return record
        alike = (
            leaks.alike(name, sought.version, result)
            if result["verdict"] == "leak" and not result.get("simulated")
            else []
        )
        same = next((each for each in alike if each.is_open and (even_if_searched or not each.reports)), None)
        if same is None:
            return leaks.get(name, leaks.add(name, source="locate", **_of_result(sought.result, result)))
        if not same.reports:
            leaks.update(name, same.id, result=sought.result)
        return same

    def _send_crew(self, name: str, record: Record, version: str | None, area: Any) -> Record:
        """Keep the area as it is now. A find shrinks an alarm's to its pipe, and later readings move it."""
        if record.first_area is None:
            record = replace(record, first_area={"version": version, "pipes": list(area)})
            self._leaks.update(name, record.id, first_area=record.first_area)
        return record

    def _add_report(self, watched: Watched, stream: Stream, record: Record, report: CrewReport, **more: Any) -> None:
        first = record.first_area or {"version": None, "pipes": []}
        area = self._store.mains.renumbering(watched.name, first["version"], watched.version).pipes(first["pipes"])
        if report.outcome == "found":
            self._rule_anew(watched.name, stream, record)
            if record.find:
                self._leaks.remove_report(record.find)
        more |= {"version": watched.version, "reported_at": timestamp(), "in_area": set(report.pipes) <= set(area)}
        self._leaks.add_report(watched.name, record.id, Report(**vars(report), **more))

    def _rule_anew(self, name: str, stream: Stream, record: Record) -> None:
        """The monitor follows a find and a dismissal from the alarm on."""
        query = "SELECT earned FROM alarms WHERE model = ? AND id = ? AND followed"
        for (earned,) in self._store.database.rows(query, name, record.alarm) if record.pipe else ():
            judge_again(stream, earned)


def _of_result(number: int, result: Mapping[str, Any]) -> dict[str, Any]:
    return place_of(result) | {
        "result": number,
        "version": result["model"]["version"],
        "probability": result["leak_probability"],
        "started_at": result.get("started_at"),
        "raised_at": result.get("time") or _now(),
        "withdrawn": result["verdict"] != "leak",
        "simulated": bool(result.get("simulated")),
        "evidence": result,
    }


def _implied_status(record: Record, changes: Mapping[str, Any]) -> str:
    if changes.get("repaired_at") or record.said == "repaired":
        return "repaired"
    if changes.get("pipe") is not None:
        return "found"
    return "assigned" if changes.get("assignee") and record.said == "new" else record.said


def _repair_time(stream: Stream, record: Record, given: str | None) -> str:
    """Unless it is given, that of the latest reading when the repair was first noted."""
    if given:
        times.checked_day(stream, given, "repaired_at")
        return times.on_clock(stream, given)
    return record.repaired_at or stream.latest or _now()


def _now() -> str:
    return f"{timestamp()[:19]}+00:00"


def _check_pipes(watched: Watched, field: str, pipes: Any) -> None:
    if unknown := set(pipes) - set(watched.model.network.pipe_ids if watched.model else ()):
        raise InputError(
            f"{field}: {watched.name!r} has no pipe {min(unknown)[:64]!r}. Spell it as the .inp file does."
        )


def _check_position(watched: Watched, report: CrewReport) -> None:
    if report.position_m is not None and watched.model:
        network, pipe = watched.model.network, report.pipes[0]
        if report.position_m > (length_m := float(network.length_m[network.link_index[pipe]])) + 0.5:
            raise InputError(f"Pipe {pipe} is only {length_m:,.0f} m long. Give the metres from its start node.")
