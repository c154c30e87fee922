"""Take readings through normalising and judging, setting faulty sensors aside on the way."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.solver import State
from leakloc.locating.baseline import Baseline
from leakloc.locating.cache import ArrayCache
from leakloc.locating.faults import dead_readings, stuck_readings, wrong_units
from leakloc.locating.frame import Frame
from leakloc.locating.judge import Evidence, Judge
from leakloc.locating.normalise import Normalised, Normaliser
from leakloc.locating.reference import wild_readings
from leakloc.locating.result import Result, withdraw
from leakloc.locating.signatures import Signatures
from leakloc.locating.site import RUNGS, Regime, Site, level_at
from leakloc.locating.window import pool
from leakloc.readings import Readings

BATCH_ROWS, BATCH_ENTRIES = 1000, 200_000  # judged at once: rows, to stay in the cache, and rows times pipes
FAULTY_SHARE, MOST_FAULTY = 1 / 6, 8  # when more sensors than this disagree, the network is the likelier culprit
NO_REFERENCE = (
    "No reference was given, so sensor offsets and model errors are unknown and the answer is wide. "
    "Leak-free readings (--reference), even a few rows, would sharpen it."
)

Attempt = Callable[[Floats, Ints], tuple[list[Result], Ints]]


class Locator:
    """A trained model seen through one baseline. Not for two threads at once."""

    def __init__(self, site: Site, signatures: Signatures, baseline: Baseline) -> None:
        self.site, self.signatures, self.baseline = site, signatures, baseline
        self.normaliser = Normaliser(site, baseline)
        self._frames: ArrayCache[Frame] = ArrayCache(300, entries=100)

    def frame(self, regime: Regime, index: int, present: Flags, timed: bool) -> Frame:
        def make() -> Frame:
            metric = self.normaliser.metric(regime, index, present, timed)
            rung = self.site.rung(regime, index)
            track = self.normaliser.track(rung, present, timed)
            return Frame(self.site, self.signatures, [rung], metric, self.baseline.tail, [track])

        return self._frames.get((regime, index, present.tobytes(), timed), make)

    def locate_rows(self, judge: Judge, readings: Readings, top: int, verify: bool) -> list[Result]:
        """Each row is a case of its own."""
        values, dead, stuck = self._screen(readings.values)

        def attempt(believed: Floats, rows: Ints) -> tuple[list[Result], Ints]:
            found = self.normaliser(believed, None if readings.times is None else readings.times[rows])
            results: list[Result] = [None] * len(rows)  # type: ignore[list-item]
            suspects, size = np.empty(len(rows), int), min(BATCH_ROWS, 1 + BATCH_ENTRIES // len(self.site.pipe_names))
            for members, regime, index, present in found.groups():
                frame = self.frame(regime, index, present, found.timed)
                for batch in (members[start : start + size] for start in range(0, len(members), size)):
                    evidence = Evidence(believed[batch], found.residual[batch], partial(self._states, found, batch))
                    judged, suspects[batch] = judge(frame, evidence, top, verify)
                    for row, result in zip(batch.tolist(), judged, strict=True):
                        results[row] = result
            self._note_levels(results, found.position)
            return results, suspects

        results = self._without_faults(attempt, values)
        for row in np.flatnonzero((dead | stuck).any(axis=1)).tolist():
            self._report_screening(results[row], dead[row], stuck[row])
        for row, result in enumerate(results):
            result.time = readings.format_time(row)
            self._finish(result, readings, slice(row, row + 1))
        return results

    def locate_window(self, judge: Judge, readings: Readings, top: int, verify: bool) -> Result:
        """All rows are one event."""
        readings = readings.in_time_order()
        values, dead, stuck = self._screen(readings.values)
        found = self.normaliser(values, readings.times)
        spikes = wild_readings(self.normaliser, found)
        values[spikes] = np.nan

        def attempt(believed: Floats, _: Ints) -> tuple[list[Result], Ints]:
            rows = np.where(np.isnan(believed), np.nan, values)
            unchanged = np.array_equal(np.isfinite(rows), found.present)
            states = found if unchanged else self.normaliser(rows, readings.times)
            results, suspects = judge(*pool(self.normaliser, self.signatures, rows, states), top, verify)
            self._note_levels(results, np.median(states.position, keepdims=True))
            return results, suspects

        (result,) = self._without_faults(attempt, np.where(np.isfinite(values).any(axis=0), 0.0, np.nan)[None])
        self._report_screening(result, np.logical_or.reduce(dead), np.logical_or.reduce(stuck))
        if spikes.any():
            tags = ", ".join(self.site.tags[sensor] for sensor in np.flatnonzero(spikes.any(axis=0)))
            result.warnings.append(f"{int(spikes.sum())} single wild readings were left out, from {tags}.")
        result.time = readings.format_time(len(values) - 1)
        self._finish(result, readings, slice(None))
        return result

    def _screen(self, values: Floats) -> tuple[Floats, Flags, Flags]:
        dead = dead_readings(self.site, values)
        stuck = stuck_readings(self.site, values) & ~dead
        return np.where(dead | stuck, np.nan, values), dead, stuck

    def _report_screening(self, result: Result, dead: Flags, stuck: Flags) -> None:
        self._set_aside(result, np.flatnonzero(dead), "reads zero or an impossible value")
        self._set_aside(result, np.flatnonzero(stuck & ~dead), "is stuck at one value")

    def _states(self, found: Normalised, batch: Ints, row: int) -> list[State]:
        return [found.state(self.site, int(batch[row]))]

    def _without_faults(self, attempt: Attempt, values: Floats) -> list[Result]:
        """Drop the worst sensor and try again, until all agree. If they never do, the first answer stands."""
        rows = np.arange(len(values))
        results, suspects = attempt(values, rows)
        allowed = np.clip(np.isfinite(values).sum(axis=1) * FAULTY_SHARE, 1, MOST_FAULTY).astype(int)
        believed, dropped = values.copy(), 0
        while len(rows := rows[(again := (suspects >= 0) & (allowed[rows] > dropped))]):
            believed[rows, suspects[again]] = np.nan
            dropped += 1
            retried, suspects = attempt(believed[rows], rows)
            for row, result, suspect in zip(rows.tolist(), retried, suspects.tolist(), strict=True):
                if result.verdict != "unexplained" and (suspect < 0 or allowed[row] == dropped):
                    aside = np.flatnonzero(np.isnan(believed[row]) & np.isfinite(values[row]))
                    results[row] = result
                    self._set_aside(result, aside, "disagrees with all the others")
        return results

    def _set_aside(self, result: Result, sensors: Ints, why: str) -> None:
        for tag in (self.site.tags[sensor] for sensor in sensors):
            result.set_aside += (tag,)
            result.warnings.append(f"Sensor {tag} {why}, and was set aside. Have it checked.")

    def _note_levels(self, results: list[Result], positions: Floats) -> None:
        lowest, highest = self.baseline.level_range
        for result, level, position in zip(results, level_at(positions).tolist(), positions.tolist(), strict=True):
            result.demand_level = round(result.demand_level or level, 4)  # verifying a leak finds a better one
            if position >= RUNGS - 1:
                withdraw(
                    result, f"The readings imply over {level:.1f} times the model's demand, or a very large burst."
                )
            elif not lowest / 1.5 <= level <= highest * 1.5:
                result.warnings.append(
                    f"Demand is {level:.2f} times the model's, while the reference covers {lowest:.2f} to "
                    f"{highest:.2f}. A reference from a like time of day would sharpen the answer."
                )

    def _finish(self, result: Result, readings: Readings, rows: slice) -> None:
        if result.verdict == "unexplained" or result.set_aside:
            hint = wrong_units(self.site, readings.values[rows])
            if hint and result.verdict == "unexplained":
                result.warnings = [hint]  # any other cause was guessed from numbers that mean something else
            elif hint:
                result.warnings.append(hint)
        if not self.baseline.rows and not self.site.exact:
            result.warnings.append(NO_REFERENCE)
        result.warnings += readings.warnings
