"""One running monitor for each model that is sent readings."""

import hashlib
import json
import math
import threading
from collections import defaultdict
from typing import Any

import numpy as np

from leakloc import Model
from leakloc.errors import ModelError, ReadingsError
from leakloc.monitoring import codec
from leakloc.monitoring.clock import days_of
from leakloc.monitoring.monitor import LEARNS_FROM_STREAM, STILL_LEARNING, Monitor, Receipt, State
from leakloc.readings import Readings
from leakloc.readings.units import to_si
from leakloc.service.errors import BusyError
from leakloc.service.logs import log_event
from leakloc.service.monitor.webhook import Webhook
from leakloc.service.settings import Settings
from leakloc.service.storage.monitor import MonitorStore, Update
from leakloc.storage.database import Database

PATIENCE_S = 30
LEAP_DAYS = 366
RESTARTED = "The monitor has started afresh, as {}. Earlier alarms are kept, but no longer followed."


class Streams:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.store = MonitorStore(database, settings)
        self._webhook = Webhook(settings.webhook, database) if settings.webhook else None
        self._running: dict[str, Monitor] = {}
        self._locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)

    def close(self) -> None:
        if self._webhook:
            self._webhook.stop()

    def feed(self, name: str, model: Model, rows: Readings, reference: Readings | None) -> dict[str, Any]:
        if not (lock := self._locks[name]).acquire(timeout=PATIENCE_S):
            raise BusyError(f"The monitor of {name!r} is still busy with earlier readings. Send these again.")
        try:
            return self._feed(name, model, rows, reference)
        except BaseException:
            self._running.pop(name, None)  # the database still holds what it was before
            raise
        finally:
            lock.release()

    def clear(self, name: str) -> None:
        with self._locks[name]:
            self._running.pop(name, None)
            self.store.clear(name)

    def _feed(self, name: str, model: Model, rows: Readings, reference: Readings | None) -> dict[str, Any]:
        stream, digest, warnings = self.store.stream(name), None if reference is None else _digest(reference), []
        notes: list[str] = []
        if stream is None or stream["version"] != model.version or digest not in (None, stream["reference"]):
            monitor, before = Monitor(model, counts=self.store.last_ids(name)), None
            monitor.check(rows)
            if stream is not None:
                warnings.append(
                    RESTARTED.format("the model has changed" if reference is None else "it has a new reference")
                )
            warnings += [] if reference is None else monitor.learn(reference)
        else:
            monitor, notes = self._running.get(name) or self._load(name, model), json.loads(stream["notes"])
            before = dict(vars(monitor.state))
            monitor.check(rows)
            _refuse_leap(monitor.state, rows)
        self._running[name], receipt = monitor, monitor.feed(rows)
        warnings += receipt.news.warnings
        if LEARNS_FROM_STREAM in warnings:
            notes = [note for note in warnings if note in (LEARNS_FROM_STREAM, STILL_LEARNING)]
        parts, tail = vars(monitor.state), monitor.state.tail
        update = Update(
            version=model.version,
            restarted=before is None,
            reference=digest,
            parts={key: codec.encode(part) for key, part in parts.items() if not before or part is not before[key]},
            news=receipt.news,
            notes=notes,
            accepted=receipt.accepted,
            latest=tail.format_time(-1) if tail and len(tail.values) else _latest(rows, receipt),
            late=_records(receipt.late, model),
        )
        raised = self.store.save(name, update)
        for number in raised:
            log_event("alarm_raised", model=name, alarm=number, pipe=receipt.news.alarms[number].pipe)
        if raised and self._webhook:
            self._webhook.wake()
        if update.late:
            warnings.append(
                f"Rows from before what the monitor has already settled cannot be judged ({len(update.late):,} of "
                "them). They are kept under readings/late."
            )
        return {
            "accepted": receipt.accepted,
            "repeated": receipt.repeated,
            "late": len(update.late),
            "alarms": [alarm for alarm in self.store.alarms(name) if alarm["id"] in raised] if raised else [],
            "warnings": list(dict.fromkeys(warnings)),
        }

    def _load(self, name: str, model: Model) -> Monitor:
        try:
            state = State(**{key: codec.decode(data) for key, data in self.store.parts(name).items()})
        except ModelError as error:
            raise ModelError(f"{name}: {error} Send a new reference, or DELETE its monitor, to start afresh.") from None
        return Monitor(model, state, self.store.last_ids(name))


def _refuse_leap(state: State, rows: Readings) -> None:
    """One mistyped year would make every true row after it late."""
    known = [] if state.tail is None else days_of(state.tail)[-1:].tolist()
    known += [] if state.memory is None else [state.memory.position]
    days = days_of(rows)
    ordered = np.sort(np.append(np.maximum(days, max(known)), max(known)))
    if len(leaps := np.flatnonzero(np.diff(ordered) > LEAP_DAYS)):
        row = int(np.flatnonzero(days == ordered[leaps[0] + 1])[0])
        raise ReadingsError(
            f"{rows.source}: {rows.format_time(row)} is over a year after the readings before it. "
            "Mend the time, or DELETE the model's monitor to start afresh."
        )


def _latest(rows: Readings, receipt: Receipt) -> str | None:
    return rows.format_time(int(days_of(rows).argmax())) if receipt.accepted else None


def _digest(reference: Readings) -> str:
    times = b"" if reference.times is None else reference.times.tobytes()
    return hashlib.sha256(np.nan_to_num(reference.values, nan=np.inf).tobytes() + times).hexdigest()


def _records(rows: Readings, model: Model) -> list[dict[str, Any]]:
    """As they could be sent again: by tag, in the sensors' own units."""
    values = (rows.values / [to_si(sensor.unit, sensor.kind) for sensor in model.sensors]).round(9).tolist()
    return [
        {"time": rows.format_time(row)}
        | {s.tag: v for s, v in zip(model.sensors, cells, strict=True) if not math.isnan(v)}
        for row, cells in enumerate(values)
    ]
