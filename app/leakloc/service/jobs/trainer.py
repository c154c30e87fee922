"""The thread that takes jobs from the queue, one at a time, and keeps what they make."""

import contextlib
import logging
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import leakloc
from leakloc.district.store.disk import DISK_FULL, Disk, is_out_of_room
from leakloc.district.store.models import ModelStore
from leakloc.district.store.origins import Origin
from leakloc.district.store.versions import Versions
from leakloc.district.worker import Worker, WorkerError
from leakloc.errors import ConflictError, LeaklocError, ModelError
from leakloc.logs import log_event
from leakloc.service.jobs import tasks
from leakloc.service.jobs.queue import Job, JobQueue, without_folders
from leakloc.service.jobs.surveys import SurveyStore

T = TypeVar("T")

_RETRY_S = 2  # how soon the queue is tried again after its database has failed
_SENSORS_CHANGED = (
    "The sensors, their order or their units differ from the version before."
    ' Check the clients that send "pressures", which go by position.'
)


class _Trained(NamedTuple):
    model: leakloc.Model
    origin: Origin | None


class Trainer:
    def __init__(
        self,
        queue: JobQueue,
        models: ModelStore,
        versions: Versions,
        surveys: SurveyStore,
        disk: Disk,
        scratch: Path,
        scheduler: str | None,
    ) -> None:
        self._queue = queue
        self._models = models
        self._versions = versions
        self._surveys = surveys
        self._disk = disk
        self._scratch = scratch
        self._scheduler = scheduler
        self._workers: dict[str, Worker] = {}
        self._fate = threading.Lock()  # a job is either cancelled or installed, never both
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve_queue, name="trainer", daemon=True)

    def start(self) -> None:
        self._queue.recover()
        self._drop_old_surveys()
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
        while not self._stopping:
            if job := self._persist(self._queue.start_next):
                self._run(job)
            elif not self._stopping:
                self._wake.wait()
                self._wake.clear()

    def _run(self, job: Job) -> None:
        try:
            if job.kind == "survey":
                self._survey(job)
            elif trained := self._already_trained(job) or self._train(job):
                self._install(job, trained)
        except Exception as error:
            reason = self._explain(job, error)
            self._persist(lambda: self._queue.finish(job, "failed", error=reason))
        if self._stopping:
            with contextlib.suppress(OSError):  # the next start finds the job all the same
                self._queue.put_back(job)

    def _persist(self, write: Callable[[], T]) -> T | None:
        """Write to the queue, however long its database fails, as on a full disk. Gives up when the service stops."""
        while not self._stopping:
            try:
                return write()
            except Exception as error:
                if is_out_of_room(error):
                    self._disk.note_refused_write(error)
                else:
                    log_event("queue_failed", level=logging.ERROR, exc_info=True)
                self._wake.wait(_RETRY_S)
                self._wake.clear()
        return None

    def _explain(self, job: Job, error: Exception) -> str:
        if is_out_of_room(error):
            self._disk.note_refused_write(error)
            return DISK_FULL
        if isinstance(error, LeaklocError | OSError):
            return str(error)
        log_event("job_crashed", level=logging.ERROR, exc_info=True, job=job.id)
        return "The job failed unexpectedly. The service's log has the cause."

    def _wanted(self, job: Job) -> bool:
        return not self._stopping and self._queue.get(job.id).status == "running"

    def _already_trained(self, job: Job) -> _Trained | None:
        with contextlib.suppress(ModelError):  # a kept copy that was damaged is trained anew
            if version := self._versions.trained_from(job.model, job.inputs):
                return _Trained(self._versions.load(job.model, version), self._versions.origin(job.model, version))
        return None

    def _train(self, job: Job) -> _Trained | None:
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as work:
            out = Path(work, "model")
            origin = self._work(job, Path(work), tasks.train, options=job.options, scheduler=self._scheduler, out=out)
            return None if origin is None else _Trained(leakloc.load(out), origin)

    def _survey(self, job: Job) -> None:
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as work:
            out = Path(work, "survey")
            warnings = self._work(job, Path(work), tasks.survey, options=job.options["survey"], out=out)
            with self._fate:
                if self._wanted(job):
                    self._surveys.keep(job.id, out)
                    self._queue.finish(job, "succeeded", warnings=warnings)
        self._drop_old_surveys()

    def _drop_old_surveys(self) -> None:
        self._surveys.keep_only([job.id for job in self._queue.surveys()])

    def _work(self, job: Job, folder: Path, task: Callable[..., Any], **arguments: Any) -> Any:
        """Run a task on the job's files in a worker. Returns its result, or None if the job is no longer wanted."""
        files = self._queue.files(job)
        with self._fate:
            if not self._wanted(job):
                return None
            worker = self._workers[job.id] = Worker(folder, task, files=files, **arguments)
        log_event("job_started", job=job.id, model=job.model, pid=worker.pid)
        try:
            return worker.wait()
        except WorkerError as error:
            raise WorkerError(without_folders(str(error), files)) from None
        finally:
            del self._workers[job.id]

    def _install(self, job: Job, trained: _Trained) -> None:
        model = trained.model
        with self._fate:
            if not self._wanted(job):
                return
            before = self._models.find(job.model)
            unchanged = before is not None and before.version == model.version
            crs = job.options.get("crs")
            if crs is not None:  # a kept version may have been given another since
                model.crs = crs
            if not unchanged or crs is not None or self._models.problem(job.model):
                self._models.install(job.model, model, inherit_crs=crs is None)
            self._versions.note_training(job.model, model.version, job.inputs, trained.origin)
            warnings = model.describe()["notes"]
            if before and _inputs_of(before) != _inputs_of(model):
                warnings = [_SENSORS_CHANGED, *warnings]
            self._queue.finish(job, "succeeded", version=model.version, unchanged=unchanged, warnings=warnings)


def _inputs_of(model: leakloc.Model) -> list[tuple[str, str]]:
    return [(sensor.tag, sensor.unit) for sensor in model.sensors]
