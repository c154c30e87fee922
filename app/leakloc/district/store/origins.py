"""What a version was trained on. A model knows part of that; only its training job saw the files."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import leakloc
from leakloc.readings import read_readings

Origin = dict[str, Any]


def origin_of_model(model: leakloc.Model) -> Origin:
    described, unknown_file = model.describe(), {"name": None, "sha256": None}
    network = {"name": described["network"], "junctions": described["junctions"], "pipes": described["pipes"]}
    reference = {"rows": described["reference_rows"], "first": None, "last": None}
    return {
        "network": unknown_file | network,
        "sensors": unknown_file | {"count": len(model.sensors)},
        "reference": unknown_file | reference if reference["rows"] else None,
        **{option: described[option] for option in ("exact", "leak_lps", "seed")},
    }


def origin_of_job(
    model: leakloc.Model, files: Mapping[str, Path], dayfirst: bool | None, columns: str | None = None
) -> Origin:
    """`files` are the paths of the job's uploads, by role."""
    origin = origin_of_model(model)
    for role, path in files.items():
        if origin[role] is not None:  # an exact model uses no reference
            origin[role] |= {"name": path.name, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    if origin["reference"] is not None:
        how: dict[str, Any] = {"dayfirst": dayfirst, "columns": columns, "timezone": model.timezone}
        reference = read_readings(files["reference"], model.sensors, **how).in_time_order()
        origin["reference"] |= {"first": reference.format_time(0), "last": reference.format_time(-1)}
    return origin
