"""The monitor as a function: from a memory and the rows after it, to the later memories and what they announce."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags
from leakloc.checking import check_readings
from leakloc.checking.learning import calibrate_checked
from leakloc.errors import InputError, ReadingsError, TooLargeError
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.screening import dead_readings, frozen_rows, wrong_units
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.settings.monitor import FOLLOWED, MEMORY_DAYS, REACH_M
from leakloc.locating.trained import Trained
from leakloc.monitoring import start
from leakloc.monitoring.announce import as_alarm, estimate
from leakloc.monitoring.causes import Bases
from leakloc.monitoring.clock import NEVER, Cadence, ages, covered, days_of, known_days
from leakloc.monitoring.memory import Memory, Setup
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.watch import Watch
from leakloc.progress import Progress, silent
from leakloc.readings import Readings
from leakloc.results.alarm import Alarm, Alarms, News
from leakloc.results.coverage import Coverage
from leakloc.results.documents import Reported

LEARNING_DAYS, CALIBRATION_DAYS = 2.0, 7.0
TRAINED_NOISE_DAYS = 1.0  # of a reference, that the noise from training is worth
MOST_SENSORS = 600  # the work of a day grows with the cube
LEARNS_FROM_STREAM = (
    f"There is no reference, so the first {LEARNING_DAYS:g} days of readings are taken as normal. "
    "A leak that was running by then raises no alarm."
)
STILL_LEARNING = "The readings do not yet cover those days, so none has been judged."


class Ruling(NamedTuple):
    """What the operator knows of an alarm."""

    dismissed: bool = False
    pipe: str | None = None  # in which a crew found the leak


class Monitor:
    """Not for two threads at once. It shares nothing that changes with its model."""

    def __init__(self, trained: Trained, reach_m: float = REACH_M) -> None:
        site, (smallest, largest) = trained.site, trained.signatures.shape.leak_lps
        if len(site.sensors) > MOST_SENSORS:
            raise TooLargeError(
                f"{site.network.name}: the monitor takes up to {MOST_SENSORS} sensors, and this model has "
                f"{len(site.sensors):,}. Train it with a sensors file (--sensors) that lists those that exist."
            )
        if not 0 < reach_m < np.inf:
            raise InputError(f"The crew's reach is {reach_m:g} m. Give a distance above 0, such as {REACH_M:g}.")
        # A stream is never at the file's time zero, as the readings of an exact model are.
        self.site = Site(site.network, site.installed, balances=False) if site.exact else site.copy()
        hydraulics = self.site.as_drawn if site.exact else trained.baseline.hydraulics.on(self.site)
        self._trained = replace(trained.baseline, hydraulics=hydraulics, rows=trained.baseline.rows * (not site.exact))
        self.leak_lps, self.reach_m = (max(smallest, largest / 20), largest), reach_m
        self.setup: Setup | None = None

    def use(self, setup: Setup) -> None:
        self.setup, self.tracker = setup, Tracker(setup, self.leak_lps, self.reach_m)

    @property
    def has_reference(self) -> bool:
        """From training."""
        return bool(self._trained.rows)

    @property
    def reference_day(self) -> float | None:
        """Of the reference in use, as `Coverage` takes it."""
        return self.setup.baseline.reference_day if self.setup else None

    def doubted(self, rows: Readings) -> Flags:
        """The installed sensors' readings that are dead or frozen, or of a sensor that the reference ruled out."""
        baseline = self.setup.baseline if self.setup else self._trained
        doubted = (
            dead_readings(self.site, self.site.widened(rows).values) | baseline.misfiled | frozen_rows(rows)[:, None]
        )
        return doubted[:, : len(self.site.installed)]

    def was_trained_with(self, alarm: Alarm) -> bool:
        """Whether this leak ran through training's reference, and so has bent the calibration."""
        return alarm.onset != "standing" and start.runs_in(alarm, self._trained.middle_day)

    def learn_from_stream(self, rows: Readings, known: Sequence[Alarm], news: News) -> Memory | None:
        """Take the first rows as the reference, and return the memory after them. None if they are too few yet."""
        rows = self.site.widened(rows)
        rows = rows.take((np.isfinite(rows.values) & ~dead_readings(self.site, rows.values)).sum(axis=1) > 0)
        count = int((ages(days_of(rows)) < LEARNING_DAYS - 1e-6).sum())
        news.warnings += [LEARNS_FROM_STREAM] + [STILL_LEARNING] * (count == len(rows.values))
        if count == len(rows.values):
            return None
        memory = self.learn(rows.take(slice(count)), known, news)
        memory.position, memory.now = float(days_of(rows)[count - 1]), float(known_days(rows)[: count + 1].max())
        return memory

    def learn(
        self,
        reference: Readings | None,
        known: Sequence[Alarm],
        news: News,
        resumed: bool = False,
        progress: Progress = silent,
    ) -> Memory:
        """Learn the setup from the first week of the reference's last few, or from training's reference.

        For a stream that is `resumed`, the reference calibrates the model as drawn, but no longer says what is normal.
        """
        baseline, later, first, trained = self._trained, None, 0.0, self._trained.hydraulics
        running = [alarm for alarm in known if alarm.onset == "standing" and trained.leaks_lps is not None]
        if reference is not None:
            reference = self.site.widened(reference)
            if reference.times is not None and len(reference.values):
                later = Cadence.of(reference, self.site.sensors).rows(reference)
                age = ages(days_of(later))
                age -= age.max(initial=MEMORY_DAYS) - MEMORY_DAYS
                reference = later.take((age >= 0) & (age < CALIBRATION_DAYS - 1e-6))
            days = days_of(reference) if later is not None and len(reference.values) else np.full(1, np.nan)
            first, running = float(np.nan_to_num(days[0])), [a for a in known if start.runs_in(a, float(days.mean()))]
            leaks_lps = start.as_outflows(self.site.network, running, float(np.nan_to_num(days.mean())))
            hydraulics = Hydraulics(self.site, trained.vector * (not resumed), leaks_lps, trained.shut)
            baseline, check, warnings = calibrate_checked(hydraulics, check_readings(hydraulics, reference), progress)
            news.warnings += warnings + check.warnings
            baseline = self._with_trained_noise(baseline, covered(days[check.steady]) if later is not None else 1.0)
            if later is not None:  # a burst in the first week is followed like any later one
                later, reference = later.take(days_of(later) > days[check.steady][-1]), reference.take(check.steady)
        elif baseline.misfit:
            news.warnings.append(baseline.misfit)
        self.use(Setup(baseline, Bases.of(baseline)))
        memory = Memory.blank(self.tracker.causes)
        memory.shut = () if trained.shut is None else tuple(trained.shut.tolist())
        if reference is None:
            first = float(np.floor(np.nan_to_num(baseline.middle_day)))
        start.adopt(self.tracker, memory, running, first, counted=False)
        if resumed:
            return memory
        if reference is None or later is None:
            start.remember_baseline(self.tracker, memory, baseline)
        else:
            start.remember_reference(self.tracker, memory, reference, later)
        return memory

    def _with_trained_noise(self, baseline: Baseline, days: float) -> Baseline:
        """A reference of a few days says little of the noise that lasts, so what training learned of it counts too."""
        weight, variances = TRAINED_NOISE_DAYS * np.isfinite(self._trained.middle_day), baseline.variances.copy()
        if self.has_reference:
            variances[1:] = (days * variances[1:] + weight * self._trained.variances[1:]) / (days + weight)
        return replace(baseline, variances=variances)

    def begin(self, memory: Memory, rows: Readings, known: Sequence[Alarm]) -> None:
        """Ready a learned memory for a stream that starts with these rows, and with these leaks running."""
        first, memory.offset_written = float(days_of(rows)[0]), rows.offsets_written
        memory.utc_offset_s = None if rows.utc_offsets_s is None else int(rows.utc_offsets_s[0])
        memory.faulty_since = np.full(len(memory.heard), first)
        if memory.position == -NEVER:
            start.place_before(memory, first, bool(np.isfinite(self.tracker.checker.baseline.middle_day)))
        start.adopt(self.tracker, memory, known, first, counted=True)

    def advance(self, memory: Memory, rows: Readings, news: News) -> Iterator[int]:
        """Take block after block from the rows after the memory, and give the number of rows left after each."""
        watch, rows = Watch(self.tracker, memory, news), self.site.widened(rows.take(days_of(rows) > memory.position))
        while len(rows.values) and (used := watch.step(rows)):
            rows = rows.take(slice(used, None))
            yield len(rows.values)

    def obey(self, memory: Memory, rulings: Mapping[int, Ruling]) -> None:
        """Apply what the operator knows of each alarm, by its ID."""
        ids = self.site.network.pipe_ids
        for track in memory.tracks:
            ruling = rulings.get(track.alarm.id, Ruling()) if track.alarm else Ruling()
            track.dismissed, track.confirmed = ruling.dismissed, ids.index(ruling.pipe) if ruling.pipe in ids else -1
            if track.alarm and track.confirmed >= 0:
                track.alarm = replace(
                    track.alarm, latest=estimate(self.tracker, memory, track) if track.running else track.alarm.latest
                )
                # Where the readings rule that pipe out, the model is wrong there, and fits better with its own place.
                if track.pipe != track.confirmed and track.probability[track.confirmed] > 1e-3:
                    track.pipe, track.fraction = track.confirmed, 0.5

    def suspects(self, memory: Memory) -> list[Alarm]:
        """The sizeable leaks that have no alarm yet, as the alarms that they would be."""
        tracks = [t for t in memory.tracks if not t.alarm and t.running and t.flow_lps > FOLLOWED * self.leak_lps[0]]
        return [as_alarm(self.tracker, memory, track, 0) for track in tracks]

    def check_first(self, readings: Readings) -> list[str]:
        """Warnings of the first readings. A later change of unit is a fault, and no reason to refuse the rest."""
        first = self.site.widened(readings.take(days_of(readings) < days_of(readings).min() + LEARNING_DAYS))
        if not len((first := Cadence.of(first, self.site.sensors).rows(first)).values):
            return []
        check = check_readings(self._trained.hydraulics, first)
        hint = wrong_units(self.site, np.where(first.values == 0, np.nan, first.values)[:50])
        if hint and any(finding.kind == "units" for finding in check.findings):
            raise ReadingsError(f"{readings.source}: {hint}")
        # The monitor has its own word for these.
        findings = [finding for finding in check.findings if finding.kind not in ("burst", "repair", "dead_sensor")]
        return replace(check, findings=[replace(finding, left_out=False) for finding in findings]).warnings


def require_times(readings: Readings) -> None:
    if not np.isfinite(readings.values).any():
        raise ReadingsError(f"{readings.source}: holds no rows of readings.")
    if readings.times is None:
        raise ReadingsError(
            f'{readings.source}: the monitor needs the date and time of each row. Add a column named "time".'
        )


def monitor_series(
    monitor: Monitor,
    readings: Readings,
    reference: Readings | None = None,
    surveyed: Sequence[Reported] = (),
    progress: Progress = silent,
) -> Alarms:
    """A whole series at once."""
    require_times(readings)
    warnings = [*readings.warnings, *monitor.check_first(readings)]
    rows, news = Cadence.of(readings, monitor.site.installed).rows(readings), News(warnings=warnings)
    if not len(rows.values):
        raise ReadingsError(f"{readings.source}: the readings are too far apart in time. Send one an hour, or more.")
    progress("Learning from the reference", 0, 1)
    known = start.standing_alarms(monitor.site.network, surveyed, str(rows.format_time(0)))
    news.alarms, from_stream = {alarm.id: alarm for alarm in known}, reference is None and not monitor.has_reference
    if from_stream:
        memory = monitor.learn_from_stream(rows, known, news)
    else:
        memory = monitor.learn(reference, known, news, progress=progress)
    if memory:
        monitor.begin(memory, rows, known)
        for left in monitor.advance(memory, rows, news):
            progress("Watching", len(rows.values) - left, len(rows.values))
    believed = np.isfinite(rows.values) & ~monitor.doubted(rows)
    coverage = Coverage.of([sensor.tag for sensor in monitor.site.installed], rows, believed, monitor.reference_day)
    news.warnings += coverage.missing_warnings() + coverage.time_warnings()
    return Alarms(news, coverage)
