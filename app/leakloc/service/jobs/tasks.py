"""What a worker process can do. Only here is an uploaded network opened."""

import json
from pathlib import Path
from typing import Any

import leakloc
from leakloc.files import write_whole
from leakloc.progress import Progress
from leakloc.service.storage.origins import Origin, origin_of_job


def train(
    *, files: dict[str, str], options: dict[str, Any], scheduler: str | None, out: str, progress: Progress
) -> Origin:
    model = leakloc.train(
        files["network"],
        sensors=files.get("sensors"),
        reference=files.get("reference"),
        scheduler=scheduler,
        progress=progress,
        **options,
    )
    model.save(out)
    return origin_of_job(model, files, options["dayfirst"], options.get("columns"))


def report(*, name: str, path: str, progress: Progress) -> None:
    """Write the report of the kept version beside `path`, in each format."""
    model = leakloc.load(Path(path).with_name("model"))
    model.name = name
    made = model.report()
    write_whole(Path(path).with_suffix(".html"), made.to_html())
    write_whole(Path(path).with_suffix(".text"), made.to_text())
    write_whole(Path(path).with_suffix(".json"), json.dumps(made.to_dict(), allow_nan=False))
