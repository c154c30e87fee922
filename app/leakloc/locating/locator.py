"""Take readings from their states to a result, admitting on the way any rival that the evidence calls for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference.cache import ArrayCache
from leakloc.inference.hypotheses import rival_count
from leakloc.inference.learning.baseline import Baseline, Pools
from leakloc.inference.learning.estimation import estimate, estimate_at
from leakloc.inference.learning.rows import Rows
from leakloc.inference.learning.screening import dead_readings, medians, spikes, stuck_readings
from leakloc.inference.model.grouping import Clusters, Grid
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.onset import first_leaking_row
from leakloc.inference.settings import FAULTY_SHARE, MOST_ADMITTED, SURE_OF_A_START
from leakloc.inference.signatures.table import Signatures
from leakloc.locating.beside import logger_falls_m
from leakloc.locating.frame import Frame
from leakloc.locating.judge import Cases, Judge
from leakloc.locating.remarks import Remarks
from leakloc.locating.window import window_case
from leakloc.readings import Readings
from leakloc.readings.records import Times
from leakloc.results.result import Result

BATCH_ENTRIES = 200_000  # rows times pipes that are judged at once
WINDOW_POINTS = 12

# From some cases and the rivals admitted for each, to their results and the next rival to admit.
Attempt = Callable[[Ints, Flags], tuple[list[Result], Ints]]


class Locator:
    """Signatures seen through one baseline. Not for two threads at once.

    With a `known_point`, single rows are fitted at that one, and are not judged again with a rival admitted.
    """

    def __init__(self, baseline: Baseline, signatures: Signatures, known_point: OperatingPoint | None = None) -> None:
        self.baseline, self.signatures, self.site = baseline, signatures, baseline.site
        self._known_point, self._remarks = known_point, Remarks(baseline)
        self._frames: ArrayCache[Frame] = ArrayCache(300, entries=200)

    def frame(
        self,
        point: OperatingPoint,
        present: Flags,
        timed: bool,
        level_scatter: float = 0.0,
        age_days: float = 0.0,
        admitted: Flags | None = None,
        weekend: bool = False,
    ) -> Frame:
        """For single rows, which show no tank's balance."""
        present = present & (np.arange(len(present)) < len(self.site.installed))
        admitted = np.zeros(rival_count(self.site), bool) if admitted is None else admitted
        key = (
            point.regime,
            point.boundaries.tobytes(),
            present.tobytes(),
            timed,
            level_scatter,
            age_days,
            admitted.tobytes(),
            weekend,
        )
        pools = Pools([point], present[None] * 1.0, np.array([level_scatter]), timed, age_days, float(weekend))
        return self._frames.get(key, lambda: Frame(self.baseline, self.signatures, pools, admitted))

    def cases(
        self, values: Floats, times: Times | None, admitted: Flags, read: Floats | None = None
    ) -> Iterator[tuple[Ints, Frame, Cases]]:
        """Each row is a case. Gives the rows that share a frame, in batches. `read` has the dead readings too."""
        site, sensors = self.site, len(self.site.sensors)
        given = self.baseline, np.where(admitted[:, :sensors], np.nan, values), times
        rows = estimate(*given, Grid()) if self._known_point is None else estimate_at(*given, self._known_point)
        levels = site.space.level_of(rows.boundaries(site))
        fallen_m = np.fmax(logger_falls_m(self.baseline, rows, values if read is None else read), 0.0)
        scatter = _rounded(rows.expected.level_scatter, 1.3)
        timed, weekend = rows.clock.timed, rows.clock.weekend
        age_days = _rounded(self.baseline.age_days(rows.clock.days) * timed, 2.0)
        for members, point in rows.alike(self.baseline, scatter, age_days, admitted, weekend):
            first = members[0]
            frame = self.frame(
                point, rows.present[first], timed, scatter[first], age_days[first], admitted[first], weekend[first]
            )
            for batch in np.array_split(
                members, min(1 + len(members) * len(site.network.pipes) // BATCH_ENTRIES, len(members))
            ):
                yield batch, frame, Cases(values[batch], rows.innovations(point, batch), levels[batch], fallen_m[batch])

    def locate_rows(self, judge: Judge, readings: Readings) -> list[Result]:
        """Each row is a case of its own."""
        readings = self.site.widened(readings)
        values, dead, stuck = self._screen(readings)

        def attempt(rows: Ints, admitted: Flags) -> tuple[list[Result], Ints]:
            results: dict[int, Result] = {}
            winners = np.empty(len(rows), int)
            for batch, frame, cases in self.cases(
                values[rows], readings.take(rows).times, admitted, readings.values[rows]
            ):
                judged, winners[batch] = judge(frame, cases)
                results.update(zip(batch.tolist(), judged, strict=True))
            return [results[row] for row in range(len(rows))], winners

        results = self._with_rivals(attempt, values)
        for row, result in enumerate(results):
            self._remarks.finish(result, readings, slice(row, row + 1), dead[row : row + 1], stuck[row : row + 1])
        return results

    def locate_window(self, judge: Judge, readings: Readings) -> Result:
        """All rows are one event, which may begin after the first of them."""
        readings = self.site.widened(readings).in_time_order()
        whole, rows = self._locate_steady(judge, readings)
        if not (start := first_leaking_row(self.baseline, rows)):
            return whole
        later = self._locate_steady(judge, readings.take(slice(start, None)))[0]
        if later.verdict != "leak" or later.leak_probability < SURE_OF_A_START:
            return whole
        if self._locate_steady(replace(judge, verify=False), readings.take(slice(start)))[0].verdict == "leak":
            return whole
        later.started_at = readings.format_time(start)
        if later.started_at is None:
            later.warnings.append(f"The leak seems to begin at row {start + 1}, so the earlier rows were left out.")
        return later

    def _locate_steady(self, judge: Judge, readings: Readings) -> tuple[Result, Rows]:
        """For an event that runs in all rows. Also returns those, as fitted without it."""
        sensors, (values, dead, stuck) = len(self.site.sensors), self._screen(readings)
        fit = partial(estimate, times=readings.times, grouping=Clusters(WINDOW_POINTS), in_series=True)
        first = fit(self.baseline, values)
        wild = spikes(self.baseline, first)

        def attempt(_: Ints, admitted: Flags) -> tuple[list[Result], Ints]:
            baseline, rows = self.baseline.with_free_boundaries(admitted[0, sensors:-1]), first
            if (left_out := wild | admitted[:, :sensors]).any() or baseline is not self.baseline:
                rows = fit(baseline, np.where(left_out, np.nan, values))
            falls_m = logger_falls_m(baseline, rows, readings.values)
            fallen_m = np.fmax(medians(falls_m), 0.0) * (np.isfinite(falls_m).sum(axis=0) > rows.present.sum(axis=0))
            return judge(*window_case(baseline, self.signatures, rows, admitted[0], fallen_m))

        (result,) = self._with_rivals(attempt, medians(values)[None])
        if wild.any():
            tags = ", ".join(self.site.tags[sensor] for sensor in np.flatnonzero(wild.any(axis=0)))
            result.warnings.append(f"{int(wild.sum())} single wild readings were left out, from {tags}.")
        self._remarks.finish(result, readings, slice(0, len(values)), dead, stuck)
        return result, first

    def _screen(self, readings: Readings) -> tuple[Floats, Flags, Flags]:
        dead = dead_readings(self.site, readings.values)
        stuck = stuck_readings(self.site, readings) & ~dead
        return np.where(dead | stuck | self.baseline.misfiled, np.nan, readings.values), dead, stuck

    def _with_rivals(self, attempt: Attempt, values: Floats) -> list[Result]:
        """Admit the best rival and try again, until none wins. If the readings never fit, the first answer stands."""
        cases, admitted = np.arange(len(values)), np.zeros((len(values), rival_count(self.site)), bool)
        results, winners = attempt(cases, admitted)
        allowed = np.clip(np.isfinite(values).sum(axis=1) * FAULTY_SHARE, 2, MOST_ADMITTED).astype(int)
        for count in range(1, MOST_ADMITTED + 1) if self._known_point is None else ():
            again = (winners >= 0) & (allowed[cases] >= count)
            if not len(cases := cases[again]):
                break
            admitted[cases, winners[again]] = True
            retried, winners = attempt(cases, admitted[cases])
            for case, result, winner in zip(cases.tolist(), retried, winners.tolist(), strict=True):
                if result.verdict != "unexplained" and (winner < 0 or allowed[case] == count):
                    results[case] = result
                    self._remarks.name_rivals(result, admitted[case], values[case])
        return results


def _rounded(values: Floats, ratio: float) -> Floats:
    """To a power of the ratio, so that rows share frames. Zero stays."""
    return np.where(values > 0, ratio ** np.rint(np.log(np.maximum(values, 1e-3)) / np.log(ratio)), 0.0)
