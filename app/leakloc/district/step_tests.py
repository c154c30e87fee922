"""A leak's step tests: plan one, take its falls, and print it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from leakloc import Model
from leakloc.api.steptest import falls_in, step_test
from leakloc.district.store.field_tests import FieldTest
from leakloc.district.store.operations import Operation
from leakloc.district.utility import Utility
from leakloc.district.watching import times
from leakloc.district.watching.revision import Revision
from leakloc.district.watching.watched import Watched
from leakloc.errors import ConflictError, InputError, LeaklocError
from leakloc.monitoring.monitor import require_times
from leakloc.readings import Upload, read_readings
from leakloc.readings.lists import read_times
from leakloc.results.leak import Leak
from leakloc.street.logged_falls import step_spans
from leakloc.street.step_test import StepTest
from leakloc.street.valves import read_valves

MOST_TESTS = 20  # of one leak
_REFILLING = timedelta(hours=1)  # after the valves are opened, for which the readings are not judged either


class StepTests:
    def __init__(self, utility: Utility, name: str, model: Model, leak: int) -> None:
        self._utility, self._store, self._name, self._model = utility, utility.store, name, model
        self._leak = utility.store.leaks.get(name, leak).id

    def listed(self) -> list[dict[str, Any]]:
        return list(map(self._shown, self._store.tests.of(self._name, self._leak, "step")))

    def get(self, number: int) -> StepTest:
        return self._utility.records.step_test(self._name, self._stored(number), self._model.version)

    def plan(self, steps: int, valves: Upload | None) -> dict[str, Any]:
        """On the odds as they stand. It replaces a plan that has no falls."""
        name, model, records = self._name, self._model, self._utility.records
        search = records.search(name, model, records.of_leak(name, self._leak))
        layers = self._store.layers.of(name, model.version)
        if search.found:
            raise ConflictError(f"This leak was found on {search.found}, so there is no area left to narrow.")
        listed, warnings = read_valves(valves, model.network) if valves else (layers.valves, [])
        profile = self._utility.profiles.get(name)
        connections = profile.settings.connections if profile else None
        test = step_test(model, search, steps, replace(layers, valves=listed), self._other_leaks(), connections)
        test = replace(test, warnings=warnings + test.warnings)
        with self._store.database.transaction():
            for earlier in self._store.tests.of(name, self._leak, "step"):
                if all(step["measured_lps"] is None for step in earlier.body["steps"]):
                    self._store.tests.remove(earlier.id)
            if len(self._store.tests.of(name, self._leak, "step")) >= MOST_TESTS:
                raise ConflictError(f"A leak keeps {MOST_TESTS} step tests. Delete one first.")
            return self._shown(
                self._stored(self._store.tests.add(name, self._leak, "step", model.version, test.to_dict()))
            )

    def enter(self, number: int, falls_lps: Sequence[float | None]) -> dict[str, Any]:
        """In place of any that it had."""
        test = StepTest.from_dict(self._stored(number).body).with_falls(falls_lps)
        self._utility.records.note_tested(self._name, self._leak)
        self._store.tests.update(number, test.to_dict())
        return self._shown(self._stored(number))

    def take_logged(self, number: int, shut_at: Sequence[str], files: Sequence[Upload]) -> dict[str, Any]:
        """From these files, or else from the district's readings. That time then raises no alarm."""
        if len(shut_at) > len(self.get(number).steps) + 1:
            raise InputError("There are more times than steps. Give one for each step, and one for the reopening.")
        watched = Watched.of(self._name, self._model)
        change, given = Revision(self._store, watched), read_times(shut_at, "The times")
        texts = [times.on_clock(change.stream, str(given.format_time(row))) for row in range(len(shut_at))]
        if files:
            profile, timezone = self._utility.profiles.get(self._name), self._utility.streams.timezone(watched)
            options = profile.settings.model_dump(include={"dayfirst", "columns"}) if profile else {}
            require_times(log := read_readings(files, watched.sensors, timezone=timezone, align=False, **options))
            log, days = replace(log, utc_offsets_s=None), [times.wall_day(text) for text in texts]
        else:
            days = [times.stream_day(change.stream, text) for text in texts]
            log = change.readings(change.log, step_spans(days)[0][0] - 1e-6, days[-1])
        shown = self.enter(number, falls_in(self._model, log, days))
        end = (datetime.fromisoformat(texts[-1]) + _REFILLING).isoformat()
        self._utility.streams.plan(watched, Operation(texts[0], end, "valve", note=f"Step test of leak {self._leak}"))
        return shown

    def remove(self, number: int) -> None:
        self._store.tests.remove(self._stored(number).id)

    def _stored(self, number: int) -> FieldTest:
        return self._store.tests.get(self._name, self._leak, "step", number)

    def _shown(self, stored: FieldTest) -> dict[str, Any]:
        test = self._utility.records.step_test(self._name, stored, self._model.version)
        return (
            {"id": stored.id, "made_at": stored.made_at}
            | test.to_dict()
            | {"warnings": test.warnings + test.cautions()}
        )

    def _other_leaks(self) -> list[Leak] | None:
        """Those that the monitor follows. None if it has had no readings, and so knows none."""
        name, records, leaks = self._name, self._utility.records, []
        for record in self._store.leaks.all(name):
            if record.id != self._leak and record.is_open and record.alarm is not None:
                try:
                    leaks.append(records.search(name, self._model, records.of_leak(name, record.id)).leak)
                except LeaklocError:  # it has no place in this network
                    continue
        return leaks if self._store.stream(name) else None
