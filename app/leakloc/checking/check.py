"""The check of readings against a model, from the grossest faults to those that only clean data show."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.checking import clocks, loggers, meters
from leakloc.checking.comparison import Comparison, by_patterns, pattern_levels, sample_rows
from leakloc.checking.finding import DataFault, moment
from leakloc.checking.outages import outages
from leakloc.checking.steps import Step, outflow_steps
from leakloc.checking.swaps import Pair
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.readings import Readings
from leakloc.readings.plausibility import ATMOSPHERE_M
from leakloc.readings.records import Times

SENSOR_ROWS = 170  # a week of hours
STEP_ROWS, STEP_DAYS = 1100, 45  # a week of quarter hours, or six of hours


@dataclass(frozen=True, eq=False)
class Check:
    findings: list[DataFault]
    unusable: Flags  # per sensor: would bend a calibration
    readings: Readings  # in time order, without those sensors and without dead readings
    steady: slice  # the rows that were searched for a burst or a repair; with one, those with the least leakage
    unsettled: list[Pair]  # loggers between which the readings neither prove a swap nor rule one out

    @property
    def in_another_unit(self) -> bool:
        """Whether sensors that stay in use seem to be."""
        return any(finding.kind == "units" and not finding.left_out for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        return [f"{self.readings.source}: {finding.text}" for finding in self.findings]


def check_readings(start: Hydraulics, readings: Readings) -> Check:
    """Compare readings with a model that need not be calibrated. Some sensor is always left in use."""
    site, readings = start.site, start.site.widened(readings).in_time_order()
    dead, findings = outages(site, readings)
    values, steady, unsettled = np.where(dead, np.nan, readings.values), slice(0, len(dead)), list[Pair]()
    readings = replace(readings, values=values)
    if len(sample := sample_rows(readings, SENSOR_ROWS)):
        faults, sound, unsettled = _sensor_faults(start, values[sample], readings.take(sample).times)
        # A logger whose clock is off rests while the others move, and so seems stuck too.
        named = {tag for fault in faults if fault.left_out for tag in fault.tags}
        findings = [finding for finding in findings if finding.left_out or named.isdisjoint(finding.tags)] + faults
        sample = sample_rows(readings, STEP_ROWS, STEP_DAYS)
        rows, steady = readings.take(sample), slice(int(sample[0]), len(values))
        if _can_show_steps(faults) and (
            steps := outflow_steps(start, np.where(sound, rows.values, np.nan), rows.times)
        ):
            findings += [_step_finding(readings, int(sample[step.row]), step.flow_lps) for step in steps]
            steady = _least_leakage(steps, sample, len(values))
    unusable = left_out(site, findings)
    if not np.isfinite(values[:, ~unusable]).any():
        findings, unusable = [replace(finding, left_out=False) for finding in findings], np.zeros_like(unusable)
    return Check(findings, unusable, replace(readings, values=np.where(unusable, np.nan, values)), steady, unsettled)


def left_out(site: Site, findings: list[DataFault]) -> Flags:
    return _named(site, [finding for finding in findings if finding.left_out])


def _named(site: Site, findings: list[DataFault]) -> Flags:
    tags = {tag for finding in findings for tag in finding.tags}
    return np.array([tag in tags for tag in site.tags])


def _sensor_faults(start: Hydraulics, values: Floats, times: Times | None) -> tuple[list[DataFault], Flags, list[Pair]]:
    """Also returns the sensors that the model can be fitted to, and `Check.unsettled`."""
    site, expected = start.site, by_patterns(start, values, times)
    findings = loggers.shared_units(site, values, expected) + meters.swapped_meters(site, values, expected)
    trusted = np.isfinite(values).any(axis=0) & ~left_out(site, findings)
    trusted &= ~_named(site, [finding for finding in findings if finding.kind == "units"])
    values = values - ATMOSPHERE_M * _named(site, [each for each in findings if each.kind == "absolute_pressure"])
    values = np.where(trusted, values, np.nan)
    near = ~loggers.far_off(site, values, expected)

    # Turned round, a reversed meter still shows the demand, by which the other sensors are judged.
    backwards = meters.against_one_way_links(site, values)
    faults, unsettled = _by_fitting(start, _turned(site, values, backwards), times, expected, near)
    further = [fault for fault in faults if fault.kind == "reversed_meter"]
    if (misleading := left_out(site, faults) & near & ~site.gauges.is_flow).any() or further:
        backwards += further
        faults, unsettled = _by_fitting(start, _turned(site, values, backwards), times, expected, near & ~misleading)
    turned = {tag for fault in backwards for tag in fault.tags}
    findings += backwards + [fault for fault in faults if turned.isdisjoint(fault.tags)]
    return findings, np.isfinite(values).any(axis=0) & near & ~left_out(site, findings), unsettled


def _turned(site: Site, values: Floats, backwards: list[DataFault]) -> Floats:
    return np.where(_named(site, backwards), -values, values)


def _by_fitting(
    start: Hydraulics, values: Floats, times: Times | None, expected: Floats, near: Flags
) -> tuple[list[DataFault], list[Pair]]:
    """The loggers that are `near` judge the meters, and then the sound meters judge the loggers."""
    site, trusted = start.site, np.isfinite(values).any(axis=0)
    inflows, transfers = site.gauges.is_flow & ~meters.drives_state(site), meters.doubted(site, values, expected)
    comparison = Comparison.fit(start, values, times, near & ~inflows & ~transfers)
    findings = clocks.sensor_clocks(comparison, trusted & ~transfers)
    findings += meters.meter_faults(comparison, expected, trusted & inflows & ~left_out(site, findings))
    if transfers.any():
        without = Comparison.fit(start, values, times, near & ~transfers & ~left_out(site, findings))
        for meter in np.flatnonzero(transfers).tolist():
            findings += meters.transfer_faults(without, meter, expected)
    trusted &= ~left_out(site, findings)
    if findings or (trusted & (inflows | transfers)).any():
        comparison = Comparison.fit(start, values, times, trusted & near)
    misplaced, unsettled = loggers.misplaced(comparison, trusted)
    return findings + misplaced + clocks.file_clock(comparison, pattern_levels(site, times, len(values))), unsettled


def _can_show_steps(faults: list[DataFault]) -> bool:
    """Without its meter, or with its weekends at the wrong hours, a sound file seems to have steps."""
    return not any(f.kind in ("reversed_meter", "meter_scale") or (f.kind == "clock" and not f.tags) for f in faults)


def _step_finding(readings: Readings, row: int, flow_lps: float) -> DataFault:
    time, when = readings.format_time(row), moment(readings, row)
    if flow_lps > 0:
        message = f"A burst of about {flow_lps:.2g} L/s seems to start at {when}."
    else:
        message = f"A leak of about {-flow_lps:.2g} L/s seems to end at {when}, as after a repair."
    return DataFault("burst" if flow_lps > 0 else "repair", (), message, time=time)


def _least_leakage(steps: list[Step], sample: Ints, count: int) -> slice:
    """The rows between two steps, less those of the sample's interval in which a step lies."""
    part = int(np.cumsum([0.0, *(step.flow_lps for step in steps)]).argmin())
    first = int(sample[steps[part - 1].row if part else 0])
    return slice(first, int(sample[steps[part].row - 1]) + 1 if part < len(steps) else count)
