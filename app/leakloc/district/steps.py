"""A district's steps: take its files, choose a reference, survey and train, and watch. Each may be run again."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

import leakloc
from leakloc.district import learning
from leakloc.district.inputs import Inputs
from leakloc.district.reference import Choice, made_of, next_reference, renewal_time
from leakloc.district.store.operations import Operation
from leakloc.district.store.profiles import Failure, Learned, Profile
from leakloc.district.utility import Utility, unmodelled
from leakloc.district.watching import times
from leakloc.district.watching.revision import Revision
from leakloc.district.watching.streams import digest_of, judge_again
from leakloc.district.worker import WorkerError
from leakloc.errors import InputError, ModelError
from leakloc.monitoring.clock import NEVER, days_of
from leakloc.readings import Readings, Upload, read_readings
from leakloc.readings.sensors import read_meters
from leakloc.readings.tables.parts import JOINED

MOST_FAILURES = 3  # weeks that are tried in one go
_SAME_ZONE = "The time zone of readings that are stored cannot change. Delete the district, and send them again."


class Compute(Protocol):
    """Runs a task in a worker."""

    def __call__(self, task: Any, /, **arguments: Any) -> Any: ...


def configure(utility: Utility, name: str, inputs: Inputs, compute: Compute, *, can_reread: bool) -> None:
    """Take a district's network, sensors and settings. After an error, it is as it was."""
    before, (network, sensors, settings, _) = utility.profiles.get(name), inputs
    files, layers = _digest([network, sensors]), _digest(inputs.layers.values())
    if before and (before.files, before.layers, before.settings) == (files, layers, settings):
        return
    stream = utility.store.stream(name)
    moves_clock = (
        stream and stream.readings and settings.timezone != (before.settings.timezone if before else settings.timezone)
    )
    if moves_clock and not can_reread:
        raise InputError(f"timezone: {_SAME_ZONE}")
    if network:
        found: learning.Examined = compute(learning.examine, inputs=inputs)
    elif sensors:
        found = learning.Examined(*read_meters(sensors))
    else:
        raise InputError(
            "There is no sensors file. Add sensors.csv, with the header tag,kind,unit and a row for each meter."
        )
    mains_km = sum(main.length_m for main in found.mains.values()) / 1000 if found.mains else None
    facts = {"settings": settings, "files": files, "has_network": bool(network), "mains_km": mains_km, "crs": found.crs}
    facts |= {"sensors": found.sensors, "meters": found.meters, "notes": found.notes, "layers": layers}
    with utility.streams.forgetting(name), utility.store.database.transaction():
        if moves_clock:
            utility.store.forget_readings(name)
            facts |= {"learned": None}
        if found.mains:
            utility.store.mains.note(name, files, found.mains)
        utility.profiles.save_files(name, {"network": network, "sensors": sensors, **inputs.layers})
        utility.store.layers.save(name, files, found.layers)
        utility.profiles.save(name, Profile.model_validate((dict(before) if before else {}) | facts))


def _digest(files: Iterable[Upload | None]) -> str:
    return hashlib.sha256(repr([file and hashlib.sha256(file.data).digest() for file in files]).encode()).hexdigest()


def declare(utility: Utility, name: str, operations: Sequence[Operation]) -> None:
    """Those of the operations file, in place of what it held before."""
    store = utility.store.operations
    known = store.of(name)
    gone, new = [o for o in known if o.from_file and o not in operations], [o for o in operations if o not in known]
    if gone or new:
        with utility.streams.amending(unmodelled(name, profile_of(utility, name)), judging=False) as stream:
            for operation in gone:
                store.remove(operation)
            for operation in dict.fromkeys(new):
                store.add(name, operation)
            judge_again(stream, min(times.stream_day(stream, operation.start) for operation in gone + new))


def take_readings(utility: Utility, name: str, files: Any, dayfirst: bool | None = None) -> list[str]:
    """Store them. Returns warnings."""
    watched = unmodelled(name, profile := profile_of(utility, name))
    timezone, settings = utility.streams.timezone(watched), profile.settings
    options: dict[str, Any] = {
        "dayfirst": settings.dayfirst if dayfirst is None else dayfirst,
        "columns": settings.columns,
    }
    rows = read_readings(files, watched.sensors, timezone=timezone, align=False, **options)
    upload = files.name if isinstance(files, Upload) else None  # a folder's files would only be read again
    return [text for text in utility.streams.store_files(watched, rows, timezone, upload) if not text.endswith(JOINED)]


def note(utility: Utility, name: str, **facts: Any) -> Profile:
    with utility.store.database.transaction():
        utility.profiles.save(name, profile := profile_of(utility, name).model_copy(update=facts))
    return profile


def profile_of(utility: Utility, name: str) -> Profile:
    profile = utility.profiles.get(name)
    assert profile is not None
    return profile


def is_due(utility: Utility, name: str) -> bool:
    """Whether `advance` has something to learn."""
    profile = utility.profiles.get(name)
    return profile is not None and profile.has_network and _next(utility, name, profile) is not None


def advance(utility: Utility, name: str, compute: Compute, scheduler: str | None = None) -> None:
    """Learn whatever is due, and judge all readings. A long history goes through its references one after another."""
    profile, failed = profile_of(utility, name), list[str]()
    while profile.has_network and len(failed) < MOST_FAILURES:
        choice = _next(utility, name, profile)
        if profile.learned and profile.learned.made_of == made_of(profile) and (choice is None or not choice.is_first):
            _watch(utility, name, profile, renewal_time(Revision(utility.store, unmodelled(name, profile)), profile))
        if (choice := _next(utility, name, profile)) is None or choice.week in failed:
            break
        try:
            outcome = compute(learning.learn, lesson=_lesson(utility, name, profile, choice), scheduler=scheduler)
        except WorkerError as error:
            failure = Failure(made_of=made_of(profile), end=str(choice.reference.format_time(-1)), problem=str(error))
            profile, failed = note(utility, name, failure=failure), [*failed, choice.week]
        else:
            profile = _adopt(utility, name, profile, choice, outcome)
    _watch(utility, name, profile, NEVER)
    heading = utility.models.heading(name)
    if heading and profile.crs not in (None, heading.crs) and not profile.failure:
        utility.models.set_crs(name, profile.crs)


def _next(utility: Utility, name: str, profile: Profile) -> Choice | None:
    change = Revision(utility.store, unmodelled(name, profile))
    return next_reference(change, profile, has_model=utility.models.heading(name) is not None)


def _watch(utility: Utility, name: str, profile: Profile, until: float) -> None:
    """It loads the model only if there is something to judge."""
    if (stream := utility.store.stream(name)) is None:
        return
    if (stream.unjudged_from or NEVER) < until or stream.meters != profile.meters:
        utility.streams.catch_up(utility.watched(name), until, reviewing=False)


def _lesson(utility: Utility, name: str, profile: Profile, choice: Choice) -> learning.Lesson:
    network, stream = utility.profiles.file(name, "network"), utility.store.stream(name)
    assert network is not None and stream is not None
    known = None if choice.is_first else _carried_over(utility, name, profile, choice.reference)
    return learning.Lesson(
        network, profile.sensors, profile.settings, profile.crs, stream.timezone, choice.reference, known
    )


def _carried_over(utility: Utility, name: str, profile: Profile, reference: Readings) -> dict[str, Any]:
    """The leaks that ran through a reference and the valves that were shut, in the latest network."""
    change, mains, days = Revision(utility.store, unmodelled(name, profile)), utility.store.mains, days_of(reference)
    stream, middle, leaks = change.stream, float(days.mean()), []
    for listed in utility.store.listed(name, profile.files).values():
        alarm = mains.renumbering(name, listed.version, profile.files).alarm(listed.alarm)
        if alarm and not listed.withdrawn and times.stream_day(stream, alarm.started_at) < middle:
            is_over = alarm.closed_at and times.stream_day(stream, alarm.closed_at) < middle
            leaks += [] if is_over else [alarm.latest.to_dict() | {"probability": 1.0}]
    assert profile.learned is not None
    version, shut = profile.learned.version, profile.learned.shut
    with suppress(ModelError):  # the monitor may have seen valves open or close since
        if memory := change.checkpoints.rewind(float(days[-1]), to_nothing=False):
            pipes = mains.pipe_ids(name, stream.version)
            version, shut = stream.version, [pipes[at] for at in memory.shut]
    renumbering = mains.renumbering(name, version, profile.files)
    valves = [{"pipes": [new], "probability": 1.0, "state": "shut"} for pipe in shut if (new := renumbering.pipe(pipe))]
    return {"leaks": leaks, "closed_valves": valves}


def _adopt(utility: Utility, name: str, profile: Profile, choice: Choice, outcome: learning.Outcome) -> Profile:
    with tempfile.TemporaryDirectory(dir=utility.scratch) as folder:
        for file, data in outcome.model.items():
            Path(folder, file).write_bytes(data)
        model, reference = leakloc.load(folder), outcome.reference
    learned = Learned(
        version=model.version,
        made_of=made_of(profile),
        since=choice.since,
        week=choice.week,
        reference=digest_of(choice.reference),
        start=str(reference.format_time(0)),
        end=str(reference.format_time(-1)),
        sensors=int(np.isfinite(reference.values).any(axis=0).sum()),
        is_first=choice.is_first,
        shut=list(model.surveyed.shut),
        notes=outcome.notes,
    )
    with utility.streams.locked(name, patient=True):
        utility.models.install(name, model, inherit_crs=profile.crs is None)
        # Nothing is judged yet. Should the process die here, the next one learns this again.
        utility.streams.renew(utility.watched(name), reference, model.surveyed.leaks if choice.is_first else None)
    with utility.store.database.transaction():
        utility.profiles.save_files(name, outcome.files)
        return note(utility, name, learned=learned, failure=None, survey=outcome.survey or profile.survey)
