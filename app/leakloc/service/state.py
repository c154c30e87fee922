"""Everything that a running service holds, opened and closed together."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from filelock import FileLock, Timeout

from leakloc.bundled import BUNDLED_NAME
from leakloc.errors import InputError
from leakloc.service import history, jobs, versions
from leakloc.service.database import Database
from leakloc.service.logs import log_event
from leakloc.service.models import ModelStore
from leakloc.service.reports import Reports
from leakloc.service.settings import Settings
from leakloc.service.trainer import Trainer
from leakloc.training import train_bundled

_FORMAT = 1


@dataclass(frozen=True)
class Service:
    settings: Settings
    models: ModelStore
    versions: versions.Versions
    history: history.History
    jobs: jobs.JobQueue
    trainer: Trainer
    reports: Reports


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Take the models folder, mend what a killed server left, load the models and start taking jobs."""
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    schema = history.SCHEMA + jobs.SCHEMA + versions.SCHEMA
    with _only_server(settings), closing(Database(settings.data_dir / "service.sqlite3", schema, _FORMAT)) as database:
        scratch = settings.data_dir / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        kept = versions.Versions(database, settings)
        models = ModelStore(settings.models_dir, kept)
        models.finish_switches()
        _provide_bundled_model(settings, models, kept)
        for name in models.names():
            models.find(name)
        queue = jobs.JobQueue(database, settings)
        trainer, reports = Trainer(queue, models, kept, scratch, settings.scheduler), Reports(kept, scratch)
        trainer.start()
        try:
            yield Service(settings, models, kept, history.History(database, settings), queue, trainer, reports)
        finally:
            reports.stop()
            trainer.stop()


@contextmanager
def _only_server(settings: Settings) -> Iterator[None]:
    """A second server would take the first one's running job for a dead one."""
    lock = FileLock(settings.data_dir / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{settings.models_dir} is in use by another leakloc serve. Stop that one, or give another --models."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _provide_bundled_model(settings: Settings, models: ModelStore, kept: versions.Versions) -> None:
    """Train the example, unless the operator has models of their own and removed it."""
    if (settings.models_dir / BUNDLED_NAME).exists() or (models.names() and kept.of(BUNDLED_NAME)):
        return
    log_event("training_bundled_model", model=BUNDLED_NAME)
    models.install(BUNDLED_NAME, train_bundled())
