"""The files of finished surveys, in a folder for each job. They are kept for as long as the job is."""

import shutil
from collections.abc import Collection
from pathlib import Path

from leakloc.errors import NotFoundError
from leakloc.files import replace_file
from leakloc.service.settings import Settings

DOCUMENT = "survey.json"
MEDIA_TYPES = {
    "report.html": "text/html",
    "work-order.html": "text/html",
    "calibrated.inp": "application/octet-stream",  # in the encoding of the user's own file
    "calibrated-changes.txt": "text/plain",
    "leaks.geojson": "application/geo+json",
    "leaks.gpkg": "application/geopackage+sqlite3",
}


class SurveyStore:
    def __init__(self, settings: Settings) -> None:
        self._folder = settings.data_dir / "surveys"

    def keep(self, job_id: str, made: Path) -> None:
        """Take over a whole folder in one step."""
        self._folder.mkdir(exist_ok=True)
        self.drop(job_id)  # what an attempt left that the server did not outlive
        replace_file(made, self._folder / job_id)

    def read(self, job_id: str, name: str) -> bytes:
        try:
            return (self._folder / job_id / name).read_bytes()
        except FileNotFoundError:
            cause = "A survey that found no leak has no work order." if name == "work-order.html" else "Run it again."
            raise NotFoundError(f"Survey {job_id} has no {name}. {cause}") from None

    def drop(self, job_id: str) -> None:
        shutil.rmtree(self._folder / job_id, ignore_errors=True)

    def keep_only(self, job_ids: Collection[str]) -> None:
        for job_id in {path.name for path in self._folder.glob("*")}.difference(job_ids):
            self.drop(job_id)
