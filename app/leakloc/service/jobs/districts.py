"""A district's job: what was uploaded takes the place of what it had, and all else stays."""

from collections.abc import Mapping
from typing import Any

from leakloc.district import inputs, steps
from leakloc.district.utility import Utility
from leakloc.errors import LeaklocError
from leakloc.readings import Upload


def update_district(
    utility: Utility,
    name: str,
    files: Mapping[str, Upload],
    keys: Mapping[str, Any],
    compute: steps.Compute,
    scheduler: str | None,
) -> None:
    """`keys` are settings. With no files and no keys, it only learns what is due."""
    before = utility.profiles.get(name)
    kept = before.settings.model_dump() if before and "settings" not in files else {}
    settings = inputs.checked_settings("settings", {**kept, **keys})
    operations = inputs.read_operations(files["operations"], settings.dayfirst) if "operations" in files else None
    network, sensors = (files.get(role) or utility.profiles.file(name, role) for role in ("network", "sensors"))
    layers = {role: files.get(role) or utility.profiles.file(name, role) for role in inputs.LAYERS}
    layers = {role: file if file and file.data else None for role, file in layers.items()}  # an empty one removes it
    steps.configure(utility, name, inputs.Inputs(network, sensors, settings, layers), compute, can_reread=False)
    if operations is not None:
        steps.declare(utility, name, operations)
    if "readings" in files:
        steps.note(utility, name, reading_notes=steps.take_readings(utility, name, files["readings"]))
    steps.advance(utility, name, compute, scheduler)
    watched = utility.watched(name)
    utility.streams.review_nights(watched)
    utility.records.apply_repairs(watched)
    if failure := steps.profile_of(utility, name).failure:
        raise LeaklocError(f"The readings are stored, but no model could be made of them. {failure.problem}")
