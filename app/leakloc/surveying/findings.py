"""From readings to a `Survey`: run the fit, and put what it found in the user's terms."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.checking.check import check_readings
from leakloc.errors import ReadingsError
from leakloc.hydraulics.network import Network
from leakloc.inference.area import placed_leak
from leakloc.inference.reference import usable_rows
from leakloc.progress import Progress
from leakloc.readings import Readings
from leakloc.surveying import settings
from leakloc.surveying.calibrated import corrections_of
from leakloc.surveying.cautions import cautions
from leakloc.surveying.consumption import DailyUse
from leakloc.surveying.fit import Fit, SurveySite
from leakloc.surveying.leakage import Source, blurred
from leakloc.surveying.night_flow import M3_DAY_PER_LPS, hourly, leakage_index, night_flows
from leakloc.surveying.outflows import Outflows
from leakloc.surveying.result import ClosedValve, Inputs, OldLeak, SensorFit, Survey
from leakloc.surveying.search import solve
from leakloc.surveying.start import first_fit
from leakloc.surveying.valves import Finding

LISTED = 0.25  # the least probability of a leak or a valve that is listed
LEAST_HOURS = 18  # of the day that the readings must cover: leaks differ from demand only by not following the day
INTERVAL = (0.05, 0.95)
# The total rests on night use, and few customers depart further from a pattern than many do.
FEW_JUNCTIONS = 40  # at which the total's interval is doubled


def survey_site(
    site: SurveySite,
    readings: Readings,
    inputs: Inputs,
    leak_lps: tuple[float, float],
    night_use_lps: float | None,
    connections: int | None,
    progress: Progress,
) -> Survey:
    readings = _usable(site, readings)
    assert readings.times is not None
    first = first_fit(site, readings.values, readings.times, DailyUse.of(site, night_use_lps), leak_lps)
    solution = solve(first, progress)
    fit, leakage, network = solution.fit, solution.leakage, site.network

    outflows, lengths_m = Outflows(fit), network.length_m[network.pipes]
    emitted_lps = float(fit.weights @ outflows.emitted_lps(network.emitters).sum(axis=1))
    total_lps, background_lps = leakage.total_lps + emitted_lps, float(leakage.background_lps.mean())
    share = background_lps / max(total_lps.mean(), 1e-9)
    exponent = float(share * settings.BACKGROUND_EXPONENT + (1 - share) * settings.LEAK_EXPONENT)
    pressure_m = float(fit.weights @ outflows.pressure_m @ site.parameters.mains_share)
    lost_m3, mains_km = float(total_lps.mean()) * M3_DAY_PER_LPS, float(lengths_m.sum()) / 1000
    zones, sensors = night_flows(fit, readings, exponent, connections), _sensor_fits(first, fit, solution.misfiled)
    leaks = [_leak(network, source) for source in leakage.sources() if source.probability >= LISTED]
    per_metre = blurred(network, leakage.expected_counts()) / lengths_m
    return Survey(
        leakage_lps=float(total_lps.mean()),
        leakage_interval_lps=_interval(total_lps, 1 + np.sqrt(FEW_JUNCTIONS / len(network.junctions))),
        background_lps=background_lps,
        consumption_lps=float(fit.weights @ [point.consumption_lps.sum() for point in fit.points]),
        ili=None if connections is None else leakage_index(lost_m3, mains_km, connections, pressure_m),
        leaks=sorted(leaks, key=lambda leak: (-round(leak.probability, 2), -leak.flow_lps)),
        search_order=[network.pipe_ids[p] for p in np.argsort(-per_metre, kind="stable")],
        closed_valves=[_valve(network, finding) for finding in solution.valves if finding.probability >= LISTED],
        sensors=sensors,
        night_flow=zones,
        leak_lps=leak_lps,
        period=(str(readings.format_time(0)), str(readings.format_time(-1))),
        warnings=[*network.notes, *readings.warnings, *cautions(fit, sensors, zones, emitted_lps)],
        _inputs=inputs,
        _corrections=corrections_of(fit),
    )


def _usable(site: SurveySite, readings: Readings) -> Readings:
    if readings.times is None:
        raise ReadingsError(
            f"{readings.source}: has no times, and a survey tells leaks from demand by the time of day. "
            "Add a column of dates and times."
        )
    check = check_readings(site.as_drawn, readings)
    values, times, warnings = usable_rows(site, check.readings)
    assert times is not None
    hours = np.unique(times.astype("datetime64[h]").astype(int) % 24)
    if (gap := int(np.diff(hours, append=hours[0] + 24).max()) - 1) > 24 - LEAST_HOURS:
        raise ReadingsError(
            f"{readings.source}: has no readings for {gap} hours of the day, and a survey compares night with day. "
            "Give at least one whole day; a week is best."
        )
    return Readings(values, times, warnings=(*warnings, *check.warnings), source=readings.source)


def _interval(samples: Floats, widening: float = 1.0) -> tuple[float, float]:
    low, high = (samples.mean() + widening * (np.quantile(samples, INTERVAL) - samples.mean())).tolist()
    return max(low, 0.0), high


def _leak(network: Network, source: Source) -> OldLeak:
    leak = placed_leak(network, blurred(network, source.chances), float(source.flows_lps.mean()))
    return OldLeak(**vars(leak), probability=source.probability, flow_interval_lps=_interval(source.flows_lps))


def _valve(network: Network, finding: Finding) -> ClosedValve:
    pipes = list(dict.fromkeys(network.pipe_ids[valve.pipe] for valve in finding.valves))
    return ClosedValve(
        pipes=pipes, probability=finding.probability, state="shut" if finding.valves[0].shut else "throttled"
    )


def _sensor_fits(first: Fit, last: Fit, misfiled: Flags) -> list[SensorFit]:
    site, measured, clock = last.site, np.where(first.rows.present, first.rows.values, np.nan), last.rows.clock
    before, after = first.true_values(), last.true_values()
    fits = []
    for index, sensor in enumerate(site.sensors):
        read, figures = np.isfinite(measured[:, index]), {}
        values, was, now = (each[read, index] for each in (measured, before, after))
        # A meter's error stays in its misfit, since its readings anchor the sizes of leaks.
        offset = float((values - now).mean()) if read.any() and sensor.kind != "flow" else 0.0
        if read.any():
            unit = "lps" if sensor.kind == "flow" else "m"
            figures = {f"rmse_before_{unit}": _rms(values - was), f"rmse_after_{unit}": _rms(values - now - offset)}
            figures |= {} if sensor.kind == "flow" else {"offset_m": offset}
        days = {"measured": values, "before": was, "after": now + offset}
        fits.append(
            SensorFit(
                tag=sensor.tag,
                kind=sensor.kind,
                element=sensor.element,
                used=bool(read.any() and not misfiled[index]),
                hourly={name: hourly(series, clock.take(read)) for name, series in days.items()},
                **figures,
            )
        )
    return fits


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
