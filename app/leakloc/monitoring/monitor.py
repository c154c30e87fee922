"""A monitor that takes readings in any chunks, and can be stored between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from leakloc.errors import ReadingsError, TooLargeError
from leakloc.hydraulics.epanet.switches import observe_operation
from leakloc.locating.faults import dead_readings, wrong_units
from leakloc.locating.site import Site
from leakloc.monitoring import learning
from leakloc.monitoring.alarm import Alarms, News
from leakloc.monitoring.clock import days_of
from leakloc.monitoring.leaks import NEVER
from leakloc.monitoring.memory import Memory, Setup
from leakloc.monitoring.tail import merged, thinned
from leakloc.monitoring.watch import Watch
from leakloc.progress import Progress, silent
from leakloc.readings import Readings, read_readings
from leakloc.training import MOST_REGIMES

if TYPE_CHECKING:
    from leakloc.model import Model

LEARNING_DAYS = 2.0
LATENESS_DAYS = 1.0
FIRST_ROWS = 50
MOST_SENSORS = 600  # the work of a day grows with the cube
LEARNS_FROM_STREAM = (
    f"There is no reference, so the first {LEARNING_DAYS:g} days of readings are taken as normal. "
    "A leak that was running by then raises no alarm."
)
STILL_LEARNING = "The readings do not yet cover those days, so none has been judged."


@dataclass
class State:
    """`memory` is settled, and `tail` holds the rows after it. Whatever came of those can be worked out again."""

    setup: Setup | None = None
    memory: Memory | None = None
    tail: Readings | None = None


@dataclass(frozen=True)
class Receipt:
    news: News
    accepted: int
    repeated: int
    late: Readings  # rows from before the settled memory, which can no longer be judged


class Monitor:
    """Not for two threads at once. It shares nothing that changes with its model. After an error, make a new one."""

    def __init__(self, model: Model, state: State | None = None, counts: tuple[int, int] = (0, 0)) -> None:
        """`counts` are the last IDs of an alarm and of a fault that an earlier monitor has used."""
        trained, (smallest, largest) = model._locator.site, model._locator.signatures.leak_lps
        if len(trained.sensors) > MOST_SENSORS:
            raise TooLargeError(
                f"{model.name}: the monitor takes up to {MOST_SENSORS} sensors, and this model has "
                f"{len(trained.sensors):,}. Train it with a sensors file (--sensors) that lists those that exist."
            )
        regimes, tanks = trained.regimes, trained.tank_mean_m
        if trained.exact:  # a stream is never at the file's time zero
            operation = observe_operation(trained.network)
            regimes, tanks = operation.regimes[:MOST_REGIMES], operation.tank_mean_m
        self._site = Site(trained.network, trained.sensors, False, regimes, tanks)
        self._trained, self._smallest_lps = model._locator.baseline, max(smallest, largest / 20)
        self.state, self._counts = state or State(), counts
        self._ahead: Memory | None = None  # the settled memory, carried on through the tail
        self._waiting: list[Memory] = []  # its stages on the way, which settle in turn
        self._watch: Watch | None = None

    def learn(self, reference: Readings) -> list[str]:
        """Use these leak-free readings in place of what training learned. Call it before `feed`. Returns warnings."""
        news = News()
        with _one_thread():
            self._start(*learning.from_readings(self._site, reference, self._smallest_lps, news))
        return news.warnings

    def feed(self, rows: Readings, progress: Progress = silent) -> Receipt:
        state, news = self.state, News(warnings=list(rows.warnings))
        self.check(rows)
        settled = -NEVER if state.memory is None else state.memory.position
        late = rows.take(days_of(rows) <= settled)
        timely, before = rows.take(days_of(rows) > settled), 0 if state.tail is None else len(state.tail.values)
        state.tail = merged(state.tail, timely)
        accepted = len(state.tail.values) - before
        if accepted:
            if self._ahead is not None and days_of(timely).min() <= self._ahead.now:
                self._ahead = None
            with _one_thread():
                self._prepare(state.tail, news)
                self._advance(state.tail, news, progress)
        return Receipt(news, accepted, len(timely.values) - accepted, late)

    def check(self, rows: Readings) -> None:
        """Refuse rows that cannot be used, before anything changes."""
        if not len(rows.values):
            raise ReadingsError(f"{rows.source}: holds no rows of readings.")
        if rows.times is None:
            raise ReadingsError(
                f'{rows.source}: the monitor needs the date and time of each row. Add a column named "time".'
            )
        if self.state.tail is not None:
            merged(self.state.tail.take(slice(0)), rows.take(slice(0)))
        else:  # a later change of unit is a fault, and no reason to refuse what came before
            first = rows.values[np.argsort(days_of(rows), kind="stable")[:FIRST_ROWS]]
            if hint := wrong_units(self._site, np.where(first == 0, np.nan, first)):
                raise ReadingsError(f"{rows.source}: {hint}")

    def _start(self, setup: Setup, memory: Memory) -> None:
        memory.alarm_count, memory.fault_count = self._counts
        self.state.setup, self.state.memory = setup, memory

    def _prepare(self, tail: Readings, news: News) -> None:
        if self.state.setup is not None:
            return
        if self._trained.rows:
            self._start(*learning.from_baseline(self._site, self._trained))
            return
        rows = thinned(tail, -NEVER)
        rows = rows.take((np.isfinite(rows.values) & ~dead_readings(self._site, rows.values)).sum(axis=1) > 0)
        first = learning.ages(days_of(rows)) < LEARNING_DAYS
        news.warnings += [LEARNS_FROM_STREAM] + [STILL_LEARNING] * bool(first.all())
        if not first.all():
            setup, memory = learning.from_readings(self._site, rows.take(first), self._smallest_lps, news)
            memory.position = float(days_of(rows)[first][-1])
            self._start(setup, memory)

    def _advance(self, tail: Readings, news: News, progress: Progress) -> None:
        state = self.state
        if state.setup is None or state.memory is None:
            return
        self._watch = self._watch or learning.make_watch(self._site, state.setup, self._smallest_lps)
        if self._ahead is None:
            self._ahead = state.memory.copy()
            learning.begin(self._ahead, float(days_of(tail)[0]))
        ahead, newest = self._ahead, days_of(tail)[-1]
        rows = thinned(tail, ahead.position)
        total, waiting = len(rows.values), self._waiting if ahead.position > state.memory.position else []
        while len(rows.values) and (used := self._watch.step(ahead, rows, news)):
            rows = rows.take(slice(used, None))
            progress("Watching", total - len(rows.values), total)
            # What has been announced must stand, whatever comes late.
            if ahead.announced > state.memory.announced or ahead.now < newest - LATENESS_DAYS:
                state.memory, waiting = ahead.copy(), []
            else:
                waiting.append(ahead.copy())
        while waiting and waiting[0].now < newest - LATENESS_DAYS:
            state.memory = waiting.pop(0)
        self._waiting = waiting
        state.tail = tail.take(days_of(tail) > state.memory.position)


def monitor_series(
    model: Model, readings: Any, reference: Any, dayfirst: bool | None, progress: Progress = silent
) -> Alarms:
    """A whole series at once. `readings` and `reference` are whatever `read_readings` takes."""
    monitor, warnings = Monitor(model), []
    rows = read_readings(readings, model.sensors, dayfirst=dayfirst)
    monitor.check(rows)
    if reference is not None:
        progress("Learning from the reference", 0, 1)
        warnings = monitor.learn(read_readings(reference, model.sensors, dayfirst=dayfirst))
    news = monitor.feed(rows, progress).news
    news.warnings[:0] = warnings
    return Alarms(news)


def _one_thread() -> threadpool_limits:
    """The matrices are small, and the last digits of their products depend on the number of threads."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)

    return threadpool_limits(1)
