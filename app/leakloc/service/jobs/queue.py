"""The queue of trainings, surveys and districts' updates, and their uploads. It outlasts the server."""

import hashlib
import json
import os
import re
import secrets
import shutil
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from leakloc.api.method import method_digest
from leakloc.errors import BusyError, NotFoundError
from leakloc.files import write_whole
from leakloc.logs import log_event
from leakloc.readings import Upload
from leakloc.service import metrics
from leakloc.service.settings import Settings
from leakloc.storage.database import Database, timestamp

_OPEN = "status IN ('queued', 'running')"
_NO_MODEL = ""  # of a survey
_MAX_ATTEMPTS = 2  # a job that was running at two deaths of the server may be their cause


@dataclass(frozen=True)
class Job:
    id: str
    model: str
    status: str
    inputs: str  # a fingerprint of the uploads and options
    options: dict[str, Any]
    created_at: str
    started_at: str | None
    finished_at: str | None
    attempts: int
    version: str | None
    unchanged: bool
    error: str | None
    warnings: list[str]

    @property
    def kind(self) -> str:
        return "survey" if self.model == _NO_MODEL else "district" if "district" in self.options else "training"

    @property
    def network(self) -> str | None:
        return self.options.get("network")


def _job(row: sqlite3.Row) -> Job:
    fields = dict(row) | {key: json.loads(row[key]) for key in ("options", "warnings")}
    fields["unchanged"] = bool(row["unchanged"])
    return Job(**fields)


def _fingerprint(files: Mapping[str, Upload], options: Mapping[str, Any]) -> str:
    digests = {role: hashlib.sha256(upload.data).hexdigest() for role, upload in files.items()}
    names = [files[role].name for role in ("reference", "readings") if role in files]  # they may hold a logger's tag
    return hashlib.sha256(json.dumps([method_digest(), digests, names, options], sort_keys=True).encode()).hexdigest()


def _stored_name(name: str) -> str:
    """Keep enough of a file's name for messages and tags, and nothing that could make it a path."""
    return re.sub(r"[^\w .()#+&,@=-]", "_", name)[-60:].strip(" .") or "upload"


def store_uploads(folder: Path, uploads: Mapping[str, Upload]) -> dict[str, Path]:
    """Write each upload into a folder that is named after its role."""
    paths = {role: folder / role / _stored_name(upload.name) for role, upload in uploads.items()}
    for role, path in paths.items():
        path.parent.mkdir(parents=True)
        write_whole(path, uploads[role].data)
    return paths


def without_folders(message: str, files: Mapping[str, Path]) -> str:
    """The user knows a file's name, not where it was put."""
    for path in files.values():
        message = message.replace(f"{path.parent}{os.sep}", "")
    return message


class JobQueue:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._uploads = settings.data_dir / "uploads"
        metrics.JOBS_WAITING.set_function(lambda: len(self._select(_OPEN)))

    def add(self, model: str, files: Mapping[str, Upload], options: Mapping[str, Any]) -> Job:
        """Queue a job. A client that repeats its request gets the job it already has."""
        job_id, inputs = secrets.token_hex(8), _fingerprint(files, options)
        try:
            store_uploads(self._uploads / job_id, files)
            with self._database.transaction() as sql:
                waiting = self._select(f"{_OPEN} ORDER BY rowid DESC")
                latest = next((job for job in waiting if job.model == model), None)
                if latest and latest.inputs == inputs:
                    return latest
                of_districts, settings = "district" in options, self._settings
                waiting = [job for job in waiting if (job.kind == "district") == of_districts]
                if len(waiting) >= (settings.max_queued_districts if of_districts else settings.max_queued_jobs):
                    raise BusyError(f"{len(waiting)} jobs are waiting, which is the limit. Cancel one, or try later.")
                sql.execute(
                    "INSERT INTO jobs (id, model, inputs, options, created_at) VALUES (?, ?, ?, ?, ?)",
                    (job_id, model, inputs, json.dumps(options), timestamp()),
                )
                log_event("job_queued", job=job_id, model=model)
                return self.get(job_id)
        finally:
            if not self._select("id = ?", job_id):
                self._drop_uploads(job_id)

    def add_survey(self, files: Mapping[str, Upload], options: Mapping[str, Any]) -> Job:
        names = {role: upload.name for role, upload in files.items()}  # that of the readings may hold a logger's tag
        return self.add(_NO_MODEL, files, names | {"survey": dict(options)})

    def surveys(self) -> list[Job]:
        return self._select("model = ? ORDER BY rowid DESC", _NO_MODEL)

    def forget(self, job: Job) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM jobs WHERE id = ?", (job.id,))

    def get(self, job_id: str) -> Job:
        for job in self._select("id = ?", job_id):
            return job
        raise NotFoundError(f"There is no job {job_id[:64]!r}. GET /v1/jobs lists them.")

    def recent(self, limit: int) -> list[Job]:
        return self._select("true ORDER BY rowid DESC LIMIT ?", limit)

    def open_for(self, model: str) -> list[Job]:
        return self._select(f"model = ? AND {_OPEN}", model)

    def files(self, job: Job) -> dict[str, Path]:
        return {path.parent.name: path for path in (self._uploads / job.id).glob("*/*")}

    def start_next(self, busy: Iterable[str] = ()) -> Job | None:
        """The oldest that is for none of the `busy` models."""
        free = "model NOT IN (SELECT value FROM json_each(?))"
        with self._database.transaction() as sql:
            for job in self._select(
                f"status = 'queued' AND {free} ORDER BY rowid LIMIT 1", json.dumps([*filter(None, busy)])
            ):
                query = "UPDATE jobs SET status = 'running', started_at = ?, attempts = attempts + 1 WHERE id = ?"
                sql.execute(query, (timestamp(), job.id))
                return job
        return None

    def put_back(self, job: Job) -> None:
        """Queue again a job that an orderly shutdown stopped, without counting the attempt."""
        with self._database.transaction() as sql:
            query = "UPDATE jobs SET status = 'queued', attempts = attempts - 1 WHERE id = ? AND status = 'running'"
            sql.execute(query, (job.id,))

    def finish(
        self,
        job: Job,
        status: str,
        *,
        version: str | None = None,
        unchanged: bool = False,
        error: str | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        """End a job, unless it has ended already."""
        with self._database.transaction() as sql:
            ended = sql.execute(
                "UPDATE jobs SET status = ?, finished_at = ?, version = ?, unchanged = ?, error = ?, warnings = ?"
                f" WHERE id = ? AND {_OPEN}",
                (status, timestamp(), version, unchanged, error, json.dumps(warnings), job.id),
            ).rowcount
            sql.execute("DELETE FROM jobs WHERE finished_at < ?", (timestamp(days_ago=self._settings.history_days),))
        if ended:
            metrics.JOBS.labels(status).inc()
            log_event(f"job_{status}", job=job.id, model=job.model, version=version, error=error)
            self._drop_uploads(job.id)

    def recover(self) -> None:
        """Deal with what a killed server left: rerun its job, or fail it, and drop uploads that no job needs."""
        for job in self._select("status = 'running' AND attempts >= ?", _MAX_ATTEMPTS):
            self.finish(job, "failed", error="The server died twice while this job ran. Upload it again to retry.")
        with self._database.transaction() as sql:
            sql.execute("UPDATE jobs SET status = 'queued' WHERE status = 'running'")
        for job_id in {path.name for path in self._uploads.glob("*")} - {job.id for job in self._select(_OPEN)}:
            self._drop_uploads(job_id)

    def _drop_uploads(self, job_id: str) -> None:
        shutil.rmtree(self._uploads / job_id, ignore_errors=True)

    def _select(self, condition: str, *values: Any) -> list[Job]:
        with self._database.transaction() as sql:
            return [_job(row) for row in sql.execute(f"SELECT * FROM jobs WHERE {condition}", values)]
