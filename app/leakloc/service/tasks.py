"""What a worker process can do. Only here is an uploaded network opened."""

import json
from pathlib import Path
from typing import Any

import leakloc
from leakloc.progress import Progress
from leakloc.service.worker import write_whole


def train(
    *, files: dict[str, str], options: dict[str, Any], scheduler: str | None, out: str, progress: Progress
) -> None:
    model = leakloc.train(
        files["network"],
        sensors=files.get("sensors"),
        reference=files.get("reference"),
        scheduler=scheduler,
        progress=progress,
        **options,
    )
    model.save(out)


def report(*, name: str, folder: str, progress: Progress) -> None:
    """Write a kept version's report beside it, in each format."""
    model = leakloc.load(Path(folder, "model"))
    model.name = name
    made = model.report()
    write_whole(Path(folder, "report.html"), made.to_html())
    write_whole(Path(folder, "report.text"), made.to_text())
    write_whole(Path(folder, "report.json"), json.dumps(made.to_dict(), allow_nan=False))
