"""What a worker process can do. Only here is an uploaded network opened."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import leakloc
from leakloc.api.inspect import inspect_readings
from leakloc.district.store.origins import Origin, origin_of_job
from leakloc.files import write_whole
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.progress import Progress
from leakloc.readings import Upload, read_sensors
from leakloc.service.geojson import network_geojson
from leakloc.service.jobs.loggers import plan_loggers
from leakloc.service.jobs.surveys import DOCUMENT
from leakloc.street.geography import Geography
from leakloc.street.search import SIMULATED


def train(
    *, files: dict[str, Path], options: dict[str, Any], scheduler: str | None, out: Path, progress: Progress
) -> Origin:
    model = leakloc.train(
        files["network"],
        sensors=files.get("sensors"),
        reference=_by_name(files["reference"]) if "reference" in files else None,
        scheduler=scheduler,
        progress=progress,
        **options,
    )
    model.save(out)
    return origin_of_job(model, files, options["dayfirst"], options.get("columns"))


def report(*, name: str, path: Path, progress: Progress) -> None:
    """Write the report of the kept version beside `path`, in each format."""
    model = leakloc.load(path.with_name("model"))
    model.name = name
    made = model.report()
    write_whole(path.with_suffix(".html"), made.to_html())
    write_whole(path.with_suffix(".text"), made.to_text())
    write_whole(path.with_suffix(".json"), json.dumps(made.to_dict(), allow_nan=False))


def inspect(
    *, files: dict[str, Path], model: Path | None, options: dict[str, Any], form: str, progress: Progress
) -> str:
    """Check readings against the model in the folder `model`, or else against the uploaded network."""
    readings = _by_name(files["readings"])
    if model is None:
        found = inspect_readings(files["network"], files.get("sensors"), readings, **options)
    else:
        served = leakloc.load(model)
        options["timezone"] = options["timezone"] or served.timezone
        found = inspect_readings(served.network, served.sensors, readings, **options)
    if form == "json":
        return json.dumps(found.to_dict(), allow_nan=False)
    return found.to_html() if form == "html" else found.to_text()


def survey(*, files: dict[str, Path], options: dict[str, Any], out: Path, progress: Progress) -> list[str]:
    """Write every file of a survey into the new folder `out`, and return its warnings."""
    readings, sensors = _by_name(files["readings"]), _by_name(files["sensors"])
    simulated = options.pop("simulated", False)
    found = leakloc.survey(files["network"], readings, sensors=sensors, progress=progress, **options)
    found = replace(found, warnings=[*[SIMULATED] * simulated, *found.warnings])
    out.mkdir()
    write_whole(out / DOCUMENT, json.dumps(found.to_dict(), allow_nan=False))
    found.save_html(out / "report.html")
    found.save_calibrated(out / "calibrated.inp")
    found.save_gis(out / "leaks.geojson")
    found.save_gis(out / "leaks.gpkg")
    if found.leaks:
        found.save_work_order(out / "work-order.html")
    return found.warnings


def place(*, files: dict[str, Path], options: dict[str, Any], progress: Progress) -> dict[str, Any]:
    """With the network as GeoJSON, since the service keeps no copy of it."""
    network = load_network(files["network"])
    sensors = read_sensors(_by_name(files["sensors"]), network) if "sensors" in files else ()
    options |= {role: _by_name(files[role]) for role in ("candidates", "after") if role in files}
    return plan_loggers(network, sensors, **options) | {"network": network_geojson(Geography(network), sensors)}


def _by_name(path: Path) -> Upload:
    """So that warnings name the file as its user does."""
    return Upload(path.name, path.read_bytes())
