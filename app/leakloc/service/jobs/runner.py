"""The threads that take jobs from the queue, and keep what they make. One district's jobs run one after another."""

import contextlib
import logging
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import leakloc
from leakloc.district.store.disk import DISK_FULL, Disk, is_out_of_room
from leakloc.district.store.origins import Origin
from leakloc.district.summary import summarise
from leakloc.district.utility import Utility
from leakloc.district.worker import StoppedError, Worker, WorkerError, side_by_side
from leakloc.errors import ConflictError, LeaklocError, ModelError
from leakloc.logs import log_event
from leakloc.readings import Upload
from leakloc.service.jobs import tasks
from leakloc.service.jobs.districts import update_district
from leakloc.service.jobs.queue import Job, JobQueue, without_folders
from leakloc.service.jobs.surveys import SurveyStore
from leakloc.service.settings import Settings

T = TypeVar("T")

_AT_ONCE_ON_A_CLUSTER = 8
_RETRY_S = 2  # how soon the queue is tried again after its database has failed
_SENSORS_CHANGED = (
    "The sensors, their order or their units differ from the version before."
    ' Check the clients that send "pressures", which go by position.'
)


class _Trained(NamedTuple):
    model: leakloc.Model
    origin: Origin | None


class JobRunner:
    def __init__(self, utility: Utility, settings: Settings, queue: JobQueue, surveys: SurveyStore, disk: Disk) -> None:
        self._utility, self._models, self._versions, self._scratch = (
            utility,
            utility.models,
            utility.versions,
            utility.scratch,
        )
        self._queue, self._surveys, self._disk, self._scheduler = queue, surveys, disk, settings.scheduler
        self._workers: dict[str, Worker] = {}
        self._fate = threading.Lock()  # a job is either cancelled or installed, never both
        self._changed = threading.Condition()
        self._busy: dict[str, str] = {}  # by job, its model; a cancelled one is among them until its thread is done
        self._stopping = False
        count = settings.jobs or (_AT_ONCE_ON_A_CLUSTER if settings.scheduler else side_by_side())
        self._threads = [threading.Thread(target=self._serve_queue, name="jobs", daemon=True) for _ in range(count)]

    def start(self) -> None:
        self._queue.recover()
        self._drop_old_surveys()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        with self._fate:
            self._stopping = True
            for worker in list(self._workers.values()):
                worker.stop()
        self.wake()
        for thread in self._threads:
            thread.join()

    def wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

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
                worker.stop()
        return self._queue.get(job_id)

    def _serve_queue(self) -> None:
        while job := self._next():
            self._run(job)
            with self._changed:
                del self._busy[job.id]
                self._changed.notify_all()

    def _next(self) -> Job | None:
        """Waits for one, unless the service stops."""
        with self._changed:
            while not self._stopping:
                if job := self._persist(lambda: self._queue.start_next(self._busy.values())):
                    self._busy[job.id] = job.model
                    return job
                if not self._stopping:
                    self._changed.wait()
        return None

    def _run(self, job: Job) -> None:
        try:
            if job.kind == "survey":
                self._survey(job)
            elif job.kind == "district":
                self._district(job)
            else:
                self._install(job, self._already_trained(job) or self._train(job))
        except StoppedError:
            pass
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
                with self._changed:
                    self._changed.wait(_RETRY_S)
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

    def _train(self, job: Job) -> _Trained:
        with self._folder() as work:
            options = {"files": self._queue.files(job), "options": job.options, "out": Path(work, "model")}
            origin = self._work(job, tasks.train, **options, scheduler=self._scheduler)
            return _Trained(leakloc.load(Path(work, "model")), origin)

    def _survey(self, job: Job) -> None:
        with self._folder() as work:
            out = Path(work, "survey")
            warnings = self._work(
                job, tasks.survey, files=self._queue.files(job), options=job.options["survey"], out=out
            )
            with self._fate:
                if self._wanted(job):
                    self._surveys.keep(job.id, out)
                    self._queue.finish(job, "succeeded", warnings=warnings)
                self._drop_old_surveys()

    def _district(self, job: Job) -> None:
        name, before = job.model, self._models.heading(job.model)
        with self._utility.writers.writing(name):
            files = {role: Upload(path.name, path.read_bytes()) for role, path in self._queue.files(job).items()}
            update_district(
                self._utility, name, files, job.options["district"], partial(self._work, job), self._scheduler
            )
            warnings, now = summarise(self._utility, name).warnings, self._models.heading(name)
        version = now.version if now else None
        self._queue.finish(job, "succeeded", version=version, unchanged=bool(now) and now == before, warnings=warnings)

    def _drop_old_surveys(self) -> None:
        self._surveys.keep_only([job.id for job in self._queue.surveys()])

    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True)

    def _work(self, job: Job, task: Callable[..., Any], /, **arguments: Any) -> Any:
        """Run a task in a worker, and return its result."""
        with self._folder() as work:
            with self._fate:
                if not self._wanted(job):
                    raise StoppedError
                worker = self._workers[job.id] = Worker(Path(work), task, **arguments)
            log_event("job_started", job=job.id, model=job.model, pid=worker.pid)
            try:
                return worker.wait()
            except WorkerError as error:
                raise WorkerError(without_folders(str(error), arguments.get("files", {}))) from None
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
