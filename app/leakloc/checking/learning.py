"""Learn a baseline from what the check leaves of a reference, and say what the calibration found besides."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.checking.check import Check, check_readings
from leakloc.checking.finding import DataFault, moment
from leakloc.checking.loggers import misfiled
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.reference import learn_baseline
from leakloc.inference.model.site import Hydraulics
from leakloc.progress import Progress, silent
from leakloc.readings import Readings
from leakloc.readings.wording import listed


def learn_checked(start: Hydraulics, reference: Readings, progress: Progress = silent) -> tuple[Baseline, list[str]]:
    """`learn_baseline`, without faulty sensors and without the rows in which a burst runs. Also returns warnings."""
    progress("Checking the readings", 0, 1)
    baseline, check, warnings = calibrate_checked(start, check_readings(start, reference), progress)
    return baseline, warnings + check.warnings


def calibrate_checked(
    start: Hydraulics, check: Check, progress: Progress = silent
) -> tuple[Baseline, Check, list[str]]:
    """The check comes back with the calibration's findings. The warnings are the others, as from reading the file."""
    steady = check.readings.take(check.steady)
    baseline, warnings = learn_baseline(start, steady, progress)
    findings = check.findings + _calibration_findings(baseline, check, start)
    if steps := [index for index, finding in enumerate(findings) if finding.kind in ("burst", "repair")]:
        first, last = (moment(check.readings, row) for row in (check.steady.start, check.steady.stop - 1))
        message = f"{findings[steps[-1]].message} Only the rows from {first} to {last} are taken as normal."
        findings[steps[-1]] = replace(findings[steps[-1]], message=message)
    return replace(baseline, misfiled=baseline.misfiled | check.unusable), replace(check, findings=findings), warnings


def _calibration_findings(baseline: Baseline, check: Check, start: Hydraulics) -> list[DataFault]:
    site, vector = baseline.site, baseline.hydraulics.vector
    offsets_m = vector[site.parameters.blocks["sensor_offset"]]
    read = np.isfinite(check.readings.values).any(axis=0) & ~site.gauges.is_flow
    findings = misfiled(site, np.flatnonzero(baseline.misfiled & read), offsets_m[baseline.misfiled & read])
    if len(loggers := np.flatnonzero(~baseline.misfiled & read & (np.abs(offsets_m) > settings.MISPLACED_M))):
        named = ", ".join(f"{site.tags[logger]} ({offsets_m[logger]:+.1f} m)" for logger in loggers)
        message = (
            f"These loggers do not fit their nodes: {named}. Their offsets are allowed for. "
            "Check each one's node and elevation_m in the sensors file."
        )
        findings.append(DataFault("logger_offset", tuple(site.tags[logger] for logger in loggers), message))
    pipes = site.parameters.blocks["pipe_resistance"]
    factors, known = np.exp(vector[pipes]), np.exp(start.vector[pipes]) > settings.THROTTLED
    if throttled := [pipe for pipe in np.argsort(-factors) if factors[pipe] > settings.THROTTLED and not known[pipe]]:
        named = listed(f"{site.network.pipe_ids[pipe]} ({factors[pipe]:.0f} times)" for pipe in throttled)
        message = (
            f"Far more head is lost than the model has at or near pipe {named}. "
            "A valve may be throttled there; the calibrated model allows for it."
        )
        findings.append(DataFault("throttled_pipe", (), message))
    if baseline.misfit:
        findings.append(DataFault("model_misfit", (), baseline.misfit))
    return findings
