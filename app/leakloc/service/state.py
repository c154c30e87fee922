"""Everything that a running service holds, opened and closed together."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from leakloc.api.train import train_bundled
from leakloc.bundled import BUNDLED_NAME
from leakloc.district.store.disk import Disk
from leakloc.district.utility import Utility, open_utility
from leakloc.logs import log_event
from leakloc.service.jobs.queue import JobQueue
from leakloc.service.jobs.reports import Reports
from leakloc.service.jobs.runner import JobRunner
from leakloc.service.jobs.surveys import SurveyStore
from leakloc.service.replies import Replies
from leakloc.service.samples import Samples
from leakloc.service.settings import Settings
from leakloc.service.webhook import Webhook


@dataclass(frozen=True, kw_only=True)
class Service(Utility):
    settings: Settings
    disk: Disk
    jobs: JobQueue
    runner: JobRunner
    reports: Reports
    surveys: SurveyStore
    replies: Replies
    samples: Samples


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Take the models folder, check the models and start taking jobs."""
    with open_utility(settings) as utility, ExitStack() as opened:
        _provide_bundled_model(utility)
        for name in utility.models.names():
            utility.models.find(name)
        disk, queue, surveys = Disk(utility.scratch), JobQueue(utility.database, settings), SurveyStore(settings)
        runner, reports = JobRunner(utility, settings, queue, surveys, disk), Reports(utility.versions, utility.scratch)
        if settings.webhook:
            webhook = Webhook(settings.webhook, utility.store.database)
            utility.streams.after_change = webhook.wake
            opened.callback(webhook.stop)
        runner.start()
        opened.callback(runner.stop)
        opened.callback(reports.stop)
        replies = Replies(utility.store.database)
        yield Service(
            **vars(utility),
            disk=disk,
            jobs=queue,
            runner=runner,
            reports=reports,
            surveys=surveys,
            replies=replies,
            samples=Samples(),
        )


def _provide_bundled_model(utility: Utility) -> None:
    """Train the example, unless the operator deleted it, or has districts, or has models and removed its folder."""
    kept, has_folder = utility.versions, (utility.settings.models_dir / BUNDLED_NAME).exists()
    is_removed = kept.was_deleted(BUNDLED_NAME) or (utility.models.names() and kept.of(BUNDLED_NAME))
    if not (has_folder or is_removed or utility.profiles.names()):
        log_event("training_bundled_model", model=BUNDLED_NAME)
        utility.models.install(BUNDLED_NAME, train_bundled())
