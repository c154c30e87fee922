"""What a result must say besides its verdict: what was allowed for, what was not believed, and what it rests on."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.misfit import unsure
from leakloc.inference.learning.screening import wrong_units
from leakloc.readings import Readings
from leakloc.readings.wording import listed
from leakloc.results.coverage import Coverage
from leakloc.results.result import Result, withdraw

BEYOND_REFERENCE = 1.5  # times its range of demand, from which a warning is given
NO_REFERENCE = (
    "No reference was given, so sensor offsets and model errors are unknown and the answer is wide. "
    "Leak-free readings (--reference), even a few rows, would sharpen it."
)


class Remarks:
    """Its methods change the result that they are given."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline, self.site = baseline, baseline.site

    def name_rivals(self, result: Result, admitted: Flags, values: Floats) -> None:
        sensors = len(self.site.sensors)
        # Pressures in another unit pass for a retuned supply, and what that leaves passes for a leak.
        pressures = np.where(self.site.gauges.is_flow | admitted[:sensors], np.nan, values)
        if admitted[sensors:-1].any() and (hint := wrong_units(self.site, pressures[None])):
            withdraw(result, hint)
        self._set_aside(result, np.flatnonzero(admitted[:sensors]), "disagrees with all the others")
        for boundary in np.flatnonzero(admitted[sensors:-1]).tolist():
            name = self.site.space.name(boundary)
            result.warnings.append(f"The head or the setting of {name} seems to have changed, and was allowed for.")
        if admitted[-1]:
            result.warnings.append("Demand is unlike the reference's at this time of day, and was allowed for.")

    def _set_aside(self, result: Result, sensors: Iterable[int], why: str) -> None:
        for tag in (self.site.tags[sensor] for sensor in sensors):
            if tag not in result.beside_loggers + result.set_aside:
                result.set_aside += (tag,)
                result.warnings.append(f"Sensor {tag} {why}, and was set aside. Have it checked.")

    def finish(self, result: Result, readings: Readings, rows: slice, dead: Flags, stuck: Flags) -> None:
        """For a result of these `rows`. `dead` and `stuck` are (those rows, sensors)."""
        baseline, level = self.baseline, result.demand_level
        result.time = readings.format_time(rows.stop - 1)
        usual = self.site.space.level_of(baseline.usual_boundaries)
        if level >= 0.99 * settings.LEVEL_RANGE[1]:
            withdraw(result, f"The readings imply over {level:.1f} times the model's demand, or a very large burst.")
        elif baseline.rows and not usual.min() / BEYOND_REFERENCE <= level <= usual.max() * BEYOND_REFERENCE:
            result.warnings.append(
                f"Demand is {level:.2f} times the model's, while the reference covers about {usual.min():.2f} to "
                f"{usual.max():.2f}. A reference from a like time of day would sharpen the answer."
            )
        fits_badly, values = result.verdict == "unexplained" or result.set_aside, readings.values[rows]
        hint = wrong_units(self.site, np.where(dead, np.nan, values)) if fits_badly else None
        if hint and hint not in result.warnings:
            result.warnings.insert(0, hint)
        doubted = np.isin(self.site.tags, result.set_aside) if result.set_aside else False
        believed = np.isfinite(values) & ~(dead | stuck | doubted | baseline.misfiled)
        if (frozen := (stuck | dead | np.isnan(values)).all(axis=1) & (stuck.sum(axis=1) > 1)).any():
            result.warnings.append("All readings stay the same for hours, and were not used then. Check the telemetry.")
            stuck = stuck & ~frozen[:, None]
        for faulty, why in ((dead, "reads zero or an impossible value"), (stuck, "is stuck at one value")):
            for sensor in np.flatnonzero(faulty.any(axis=0)).tolist():
                rows_of = f" in {faulty[:, sensor].sum():,} of {len(values):,} rows" * bool(believed[:, sensor].any())
                self._set_aside(result, [sensor], why + rows_of)
        misfiled = baseline.misfiled & np.isfinite(values).any(axis=0)
        self._set_aside(result, np.flatnonzero(misfiled), "does not fit its place in the reference")
        self._say_what_it_rests_on(result, readings.take(rows), believed)
        result.warnings += readings.warnings

    def _say_what_it_rests_on(self, result: Result, readings: Readings, believed: Flags) -> None:
        baseline, count = self.baseline, len(self.site.installed)
        result.rests_on = Coverage.of(self.site.tags[:count], readings, believed[:, :count], baseline.reference_day)
        result.warnings += result.rests_on.time_warnings()
        if not baseline.rows and not self.site.exact:
            result.warnings.append(NO_REFERENCE)
        if not self.site.exact and len(pumps := self.site.unseen_pumps(believed.max(axis=0))) > 1:
            result.warnings.append(
                f"No meter shows which of the pumps {listed(pumps)} ran. A wrong guess at that moves a leak and "
                "changes its size, so this answer is less sure than it says."
            )
        if baseline.misfit:
            result.leak_probability = unsure(result.leak_probability)
            result.conclusive &= result.verdict == "leak"
            result.warnings += [baseline.misfit] * (not any(baseline.misfit in text for text in readings.warnings))
