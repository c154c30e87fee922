"""All the districts of a models folder, opened and closed together. One process has the folder at a time."""

from __future__ import annotations

import shutil
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from leakloc.district.records import Records
from leakloc.district.store import migrations
from leakloc.district.store.history import History
from leakloc.district.store.mains import MainsLog
from leakloc.district.store.models import ModelStore
from leakloc.district.store.monitor import MonitorStore
from leakloc.district.store.profiles import Profile, ProfileStore
from leakloc.district.store.settings import StoreSettings
from leakloc.district.store.upgrade import adopt_crew_reports
from leakloc.district.store.versions import Versions
from leakloc.district.watching.streams import PATIENCE_S, Streams
from leakloc.district.watching.watched import Watched
from leakloc.errors import BusyError, NotFoundError
from leakloc.storage.database import Database
from leakloc.storage.locks import alone_in


class Writers:
    """Who is writing to each district, so that its deletion can wait for them, and let no more in."""

    def __init__(self) -> None:
        self._changed, self._counts, self._closed = threading.Condition(), Counter[str](), set[str]()

    @contextmanager
    def writing(self, name: str) -> Iterator[None]:
        with self._changed:
            if name in self._closed:
                raise NotFoundError(f"{name!r} is being deleted.")
            self._counts[name] += 1
        try:
            yield
        finally:
            with self._changed:
                self._counts -= Counter([name])
                self._changed.notify_all()

    @contextmanager
    def kept_out(self, name: str) -> Iterator[None]:
        with self._changed:
            if name in self._closed:
                raise BusyError(f"{name!r} is being deleted.")
            self._closed.add(name)
        try:
            with self._changed:
                if not self._changed.wait_for(lambda: not self._counts[name], PATIENCE_S):
                    raise BusyError(f"{name!r} is still busy with an earlier request. Send this again.")
            yield
        finally:
            self._closed.remove(name)


@dataclass(frozen=True)
class Utility:
    settings: StoreSettings
    database: Database  # the history, the versions and the service's jobs
    store: MonitorStore  # the readings and the leaks, in a file of their own
    versions: Versions
    models: ModelStore
    history: History
    profiles: ProfileStore
    streams: Streams
    records: Records
    writers: Writers = field(default_factory=Writers)

    @property
    def scratch(self) -> Path:
        return self.settings.data_dir / "scratch"

    def names(self) -> list[str]:
        """A model that was trained by hand is a district too."""
        return sorted({*self.profiles.names(), *self.models.names()})

    def require_known(self, name: str) -> None:
        """A model's versions and records outlive its folder, whole or damaged."""
        if not (self.versions.of(name) or self.profiles.get(name) or name in self.models.names()):
            self.models.get(name)

    def watched(self, name: str) -> Watched:
        if (profile := self.profiles.get(name)) is None:
            return Watched.of(name, self.models.get(name))
        if profile.has_network and (model := self.models.find(name)):
            return Watched.of(name, model)
        return unmodelled(name, profile)

    def start_afresh(self, name: str) -> None:
        """Forget the readings and the alarms. The records of the leaks stay."""
        with self.streams.forgetting(name), self.store.database.transaction():
            self.store.clear(name)
            if profile := self.profiles.get(name):
                self.profiles.save(name, profile.model_copy(update={"learned": None, "survey": None, "failure": None}))

    def delete(self, name: str) -> None:
        """Inside `writers.kept_out`."""
        self.require_known(name)
        with self.models.deleting(name), self.streams.forgetting(name):
            self.history.clear(name)
            self.store.delete(name)


def unmodelled(name: str, profile: Profile) -> Watched:
    """By its latest files, which its model may not know yet."""
    return Watched(name, profile.sensors, profile.meters, profile.settings.timezone, profile.has_network)


@contextmanager
def open_utility(settings: StoreSettings) -> Iterator[Utility]:
    """Take the folder, bring it to the present formats, and repair what a killed process left."""
    folder = settings.data_dir
    folder.mkdir(parents=True, exist_ok=True)
    # A second process would take the first one's running job for a dead one.
    in_use = f"{settings.models_dir} is in use by another leakloc serve or leakloc run. Stop that one, or let it end."
    with alone_in(settings.data_dir, in_use), ExitStack() as opened:
        database = opened.enter_context(closing(Database(folder / "service.sqlite3", migrations.SERVICE)))
        monitors = opened.enter_context(closing(Database(folder / "monitor.sqlite3", migrations.MONITOR)))
        versions, history = Versions(database, settings), History(database, settings)
        store = MonitorStore(monitors, settings, MainsLog(monitors, versions.network))
        models, streams = ModelStore(settings.models_dir, versions, store.mains), Streams(store)
        parts = versions, models, history, ProfileStore(monitors), streams, Records(streams, history)
        utility = Utility(settings, database, store, *parts)
        shutil.rmtree(utility.scratch, ignore_errors=True)
        utility.scratch.mkdir(exist_ok=True)
        models.finish_switches()
        adopt_crew_reports(database, history, store.leaks)
        _derive_missing_nights(utility)
        yield utility


def _derive_missing_nights(utility: Utility) -> None:
    """Of the readings that an earlier release kept."""
    for name in utility.store.names():
        if (stream := utility.store.stream(name)) and stream.meters is None and (model := utility.models.find(name)):
            with suppress(OSError):  # on a full disk the rest can still be read
                utility.streams.catch_up(Watched.of(name, model)._replace(model=None))
