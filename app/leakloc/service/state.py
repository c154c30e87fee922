"""Everything that a running service holds, opened and closed together."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from filelock import FileLock, Timeout

from leakloc.api.train import train_bundled
from leakloc.bundled import BUNDLED_NAME
from leakloc.district.store import migrations
from leakloc.district.store.crew import CrewLog
from leakloc.district.store.disk import Disk
from leakloc.district.store.history import History
from leakloc.district.store.models import ModelStore
from leakloc.district.store.versions import Versions
from leakloc.district.watching.streams import Streams
from leakloc.errors import InputError
from leakloc.logs import log_event
from leakloc.service.jobs.queue import JobQueue
from leakloc.service.jobs.reports import Reports
from leakloc.service.jobs.surveys import SurveyStore
from leakloc.service.jobs.trainer import Trainer
from leakloc.service.settings import Settings
from leakloc.service.webhook import Webhook
from leakloc.storage.database import Database


@dataclass(frozen=True)
class Service:
    settings: Settings
    disk: Disk
    models: ModelStore
    versions: Versions
    history: History
    jobs: JobQueue
    trainer: Trainer
    reports: Reports
    streams: Streams
    crew: CrewLog
    surveys: SurveyStore


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Take the models folder, repair what a killed server left, load the models and start taking jobs."""
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    with _only_server(settings), ExitStack() as opened:
        database = opened.enter_context(closing(Database(settings.data_dir / "service.sqlite3", migrations.SERVICE)))
        monitors = opened.enter_context(closing(Database(settings.data_dir / "monitor.sqlite3", migrations.MONITOR)))
        scratch = settings.data_dir / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        kept = Versions(database, settings)
        models = ModelStore(settings.models_dir, kept)
        models.finish_switches()
        _provide_bundled_model(settings, models, kept)
        for name in models.names():
            models.find(name)
        disk, queue, surveys = Disk(scratch), JobQueue(database, settings), SurveyStore(settings)
        trainer = Trainer(queue, models, kept, surveys, disk, scratch, settings.scheduler)
        reports = Reports(kept, scratch)
        trainer.start()
        opened.callback(trainer.stop)
        opened.callback(reports.stop)
        streams = Streams(monitors, settings)
        if settings.webhook:
            webhook = Webhook(settings.webhook, monitors)
            streams.after_change = webhook.wake
            opened.callback(webhook.stop)
        history, crew = History(database, settings), CrewLog(database)
        yield Service(settings, disk, models, kept, history, queue, trainer, reports, streams, crew, surveys)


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


def _provide_bundled_model(settings: Settings, models: ModelStore, kept: Versions) -> None:
    """Train the example, unless the operator deleted it, or has models of their own and removed its folder."""
    unwanted = kept.was_deleted(BUNDLED_NAME) or (models.names() and kept.of(BUNDLED_NAME))
    if unwanted or (settings.models_dir / BUNDLED_NAME).exists():
        return
    log_event("training_bundled_model", model=BUNDLED_NAME)
    models.install(BUNDLED_NAME, train_bundled())
