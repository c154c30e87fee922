"""The heavy work on a district. It opens the user's network, which may crash EPANET, so it runs in a worker."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from leakloc.api.survey import survey
from leakloc.api.train import check_sensor_count, check_supply, train
from leakloc.checking import check_readings
from leakloc.district.inputs import Inputs
from leakloc.district.reference import LEAST_DAYS
from leakloc.district.store.profiles import DistrictSettings
from leakloc.errors import InputError, LeaklocError
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.inference.model.site import Site
from leakloc.inference.threads import one_thread
from leakloc.monitoring.clock import covered, days_of
from leakloc.progress import Progress, silent
from leakloc.readings import Readings, Sensor, Upload, read_sensors_with_warnings
from leakloc.readings.enclosure import enclosure
from leakloc.street.geography import Geography, checked_crs, geography_of
from leakloc.street.gis_layers import read_fittings, read_streets
from leakloc.street.layers import NO_LAYERS, Layers
from leakloc.street.renumbering import Mains, mains_of
from leakloc.street.valves import read_valves
from leakloc.workers import Workers


class Examined(NamedTuple):
    sensors: tuple[Sensor, ...]
    meters: dict[str, int]
    notes: list[str]
    mains: Mains | None = None
    crs: str | None = None
    layers: Layers = NO_LAYERS


class Lesson(NamedTuple):
    network: Upload
    sensors: tuple[Sensor, ...]
    settings: DistrictSettings
    crs: str | None
    timezone: str | None
    reference: Readings
    known: dict[str, Any] | None  # the leaks and shut valves, as a survey gives them; None to run one


class Outcome(NamedTuple):
    model: dict[str, bytes]  # its files, since a cluster may share no disk
    reference: Readings  # what the data check left of it
    survey: dict[str, Any] | None
    files: dict[str, Upload]  # of the survey, for the user
    notes: list[str]


def examine(*, inputs: Inputs, progress: Progress) -> Examined:
    """Refuse at once what could never be learned from."""
    assert inputs.network is not None
    with _on_disk(inputs.network) as path, one_thread():
        network, crs = load_network(path), None
        sensors, notes = read_sensors_with_warnings(inputs.sensors, network)
        check_sensor_count(network, sensors)
        check_supply(Site(network, sensors))
        try:
            crs = inputs.settings.crs and checked_crs(inputs.settings.crs, network)
        except InputError as error:
            notes.append(f"The crs is not used. {error}")
        layers = _laid_over(geography_of(network, crs), inputs.layers, notes)
    return Examined(sensors, enclosure(network, sensors).meters, notes, mains_of(network), crs, layers)


def _laid_over(geography: Geography, files: Mapping[str, Upload | None], notes: list[str]) -> Layers:
    """A file that cannot be used is named in `notes`, and stops nothing: leaks are found without it."""
    found: dict[str, Any] = {}
    for role, file in files.items():
        try:
            if file and role == "valves":
                found[role], warnings = read_valves(file, geography.network)
                notes += warnings
            elif file:
                found[role] = (read_streets if role == "streets" else read_fittings)(file, geography)
        except InputError as error:
            notes.append(f"The {role} are not used. {error}")
    return Layers(**found)


def learn(*, lesson: Lesson, scheduler: str | None, progress: Progress) -> Outcome:
    if scheduler is None:
        return _learn(lesson, progress)
    with Workers(scheduler, progress) as workers:
        return workers.map("Learning on the cluster", _learn, [(lesson, silent)], seconds=0)[0]


def _learn(lesson: Lesson, progress: Progress) -> Outcome:
    settings, known, found, files = lesson.settings, lesson.known, None, {}
    shared: dict[str, Any] = {"sensors": lesson.sensors, "leak_lps": settings.leak_lps, "progress": progress}
    shared |= {"crs": lesson.crs, "timezone": lesson.timezone}
    with _on_disk(lesson.network) as path:
        network = load_network(path)
        with one_thread():
            check = check_readings(Site(network, lesson.sensors).as_drawn, lesson.reference)
        steady = lesson.reference.take(check.steady)
        reference, notes = steady if covered(days_of(steady)) >= LEAST_DAYS else lesson.reference, []
        if known is None:
            try:
                old = survey(
                    path, reference, night_use_lps=settings.night_use_lps, connections=settings.connections, **shared
                )
                known, notes = old.to_dict(), old.warnings
                found = {"leakage_lps": old.leakage_lps, "warnings": notes}
                files["survey"] = Upload("survey.html", old.html().encode())
                files["calibrated"] = Upload("calibrated.inp", old.calibrated_inp()[0])
            except LeaklocError as error:
                notes = [f"Leaks that were running from the start have not been sought. {error}"]
        model = train(network, reference=reference, survey=known, **shared)
        model.save(folder := path.parent / "model")
        stored = {file.name: file.read_bytes() for file in folder.iterdir()}
    return Outcome(stored, reference, found, files, list(dict.fromkeys(notes + model.describe()["notes"])))


@contextmanager
def _on_disk(network: Upload) -> Iterator[Path]:
    """Messages then name the file as its user does."""
    with tempfile.TemporaryDirectory() as folder:
        stem = re.sub(r"[^\w .()-]", "_", Path(network.name).stem)[-60:].strip(" .") or "network"
        (path := Path(folder, f"{stem}.inp")).write_bytes(network.data)
        try:
            yield path
        except LeaklocError as error:
            raise type(error)(str(error).replace(f"{folder}{os.sep}", "")) from None
