"""The thread that takes jobs from the queue, one at a time, and installs what they train."""

import contextlib
import logging
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import leakloc
from leakloc.errors import LeaklocError, ModelError
from leakloc.service.errors import ConflictError
from leakloc.service.jobs.worker import Worker, WorkerError
from leakloc.service.logs import log_event
from leakloc.service.storage.jobs import Job, JobQueue
from leakloc.service.storage.models import ModelStore
from leakloc.service.storage.versions import Versions

_SENSORS_CHANGED = (
    "The sensors, their order or their units differ from the version before."
    ' Check the clients that send "pressures", which go by position.'
)


class Trainer:
    def __init__(
        self, queue: JobQueue, models: ModelStore, versions: Versions, scratch: Path, scheduler: str | None
    ) -> None:
        self._queue = queue
        self._models = models
        self._versions = versions
        self._scratch = scratch
        self._scheduler = scheduler
        self._workers: dict[str, Worker] = {}
        self._fate = threading.Lock()  # a job is either cancelled or installed, never both
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve_queue, name="trainer", daemon=True)

    def start(self) -> None:
        self._queue.recover()
        self._thread.start()

    def stop(self) -> None:
        with self._fate:
            self._stopping = True
            for worker in list(self._workers.values()):
                worker.kill()
        self._wake.set()
        self._thread.join()

    def wake(self) -> None:
        self._wake.set()

    def progress(self, job: Job) -> dict[str, Any] | None:
        worker = self._workers.get(job.id)
        return worker.progress() if worker and job.status == "running" else None

    def cancel(self, job_id: str) -> Job:
        with self._fate:
            job = self._queue.get(job_id)
            if job.status in ("succeeded", "failed"):
                raise ConflictError(f"Job {job.id} has already {job.status}, so there is nothing to cancel.")
            self._queue.finish(job, "cancelled")
            if worker := self._workers.get(job.id):
                worker.kill()
        return self._queue.get(job_id)

    def _serve_queue(self) -> None:
        while True:
            self._wake.clear()
            if self._stopping:
                return
            try:
                if job := self._queue.start_next():
                    self._run(job)
                else:
                    self._wake.wait()
            except Exception:
                # The database itself is failing, as on a full disk. Later jobs must still find this thread.
                log_event("queue_failed", level=logging.ERROR, exc_info=True)
                self._wake.wait()

    def _run(self, job: Job) -> None:
        try:
            if model := self._already_trained(job) or self._train(job):
                self._install(job, model)
        except (LeaklocError, OSError) as error:
            if not self._stopping:
                self._queue.finish(job, "failed", error=str(error))
        except Exception:
            log_event("job_crashed", level=logging.ERROR, exc_info=True, job=job.id)
            self._queue.finish(job, "failed", error="The job failed unexpectedly. The service's log has the cause.")
        if self._stopping:
            self._queue.put_back(job)

    def _wanted(self, job: Job) -> bool:
        return not self._stopping and self._queue.get(job.id).status == "running"

    def _already_trained(self, job: Job) -> leakloc.Model | None:
        with contextlib.suppress(ModelError):  # a kept copy that was damaged is trained anew
            if version := self._versions.trained_from(job.model, job.inputs):
                return self._versions.load(job.model, version)
        return None

    def _train(self, job: Job) -> leakloc.Model | None:
        files = self._queue.files(job)
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as work:
            out = Path(work, "model")
            with self._fate:
                if not self._wanted(job):
                    return None
                worker = self._workers[job.id] = Worker(
                    Path(work), "train", files=files, options=job.options, scheduler=self._scheduler, out=out
                )
            log_event("job_started", job=job.id, model=job.model, pid=worker.pid)
            try:
                worker.wait()
            except WorkerError as error:
                message = str(error)
                for path in files.values():  # the user knows the file's name, not where it was put
                    message = message.replace(f"{path.parent}{os.sep}", "")
                raise WorkerError(message) from None
            finally:
                del self._workers[job.id]
            return leakloc.load(out)

    def _install(self, job: Job, model: leakloc.Model) -> None:
        with self._fate:
            if not self._wanted(job):
                return
            before = self._models.find(job.model)
            unchanged = before is not None and before.version == model.version
            if not unchanged or self._models.problem(job.model):
                self._models.install(job.model, model)
            self._versions.note_inputs(job.model, model.version, job.inputs)
            warnings = model.describe()["notes"]
            if before and _inputs_of(before) != _inputs_of(model):
                warnings = [_SENSORS_CHANGED, *warnings]
            self._queue.finish(job, "succeeded", version=model.version, unchanged=unchanged, warnings=warnings)


def _inputs_of(model: leakloc.Model) -> list[tuple[str, str]]:
    return [(sensor.tag, sensor.unit) for sensor in model.sensors]
