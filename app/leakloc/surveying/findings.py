"""From readings to a `Survey`: run the fit, and put what it found in the user's terms."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.checking.check import Check
from leakloc.errors import ReadingsError
from leakloc.hydraulics.network import Network
from leakloc.inference.area import placed_leak
from leakloc.inference.learning.reference import usable_rows
from leakloc.inference.model.site import Site
from leakloc.inference.settings import MISFIT_CERTAINTY
from leakloc.progress import Progress
from leakloc.readings import Readings
from leakloc.surveying.balance import Balance, water_balance
from leakloc.surveying.calibrated import corrections_of
from leakloc.surveying.cautions import about_misfit, cautions
from leakloc.surveying.consumption import DailyUse
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.leakage import Source
from leakloc.surveying.meter_rows import meter_rows
from leakloc.surveying.night_flow import M3_DAY_PER_LPS, hourly, index_cautions, leakage_index
from leakloc.surveying.rerun import rerun_cautions
from leakloc.surveying.result import CalibratedFile, ClosedValve, Inputs, OldLeak, SensorFit, Survey
from leakloc.surveying.search import Solution, solve, with_leaks
from leakloc.surveying.start import first_fit
from leakloc.surveying.swaps import checked_with_swaps_put_right, further_swap, put_right
from leakloc.surveying.valves import ValveOdds

LISTED = 0.25  # the least probability of a leak or a valve that is listed
LEAST_HOURS = 18  # of the day that the readings must cover: leaks differ from demand only by not following the day
TIE_BREAK = 1e-4  # leaks that are expected anywhere, so that every pipe has its turn in the search order
INTERVAL = (0.05, 0.95)


def survey_site(
    site: Site,
    readings: Readings,
    inputs: Inputs,
    leak_lps: tuple[float, float],
    night_use_lps: float | None,
    connections: int | None,
    progress: Progress,
    logged: Readings | None = None,
) -> Survey:
    progress("Checking the readings", 0, 2)
    readings, check = _usable(site, readings)
    progress("Checking the readings", 1, 2)

    def solved(readings: Readings) -> tuple[SurveyFit, Solution]:
        assert readings.times is not None
        first = first_fit(site, readings.values, readings.times, DailyUse.of(site, night_use_lps), leak_lps)
        return first, solve(first, progress)

    first, solution = solved(readings)
    swap = further_swap(first, solution, check.unsettled, progress)
    if swap and swap.left_out:
        first, solution = solved(readings := put_right(site, readings, [swap]))
    meters = meter_rows(first, check.readings, logged)
    balance = water_balance(solution.model.fit, solution.leakage, meters, connections)
    fit, leakage, network = with_leaks(solution.model, solution.leakage, balance), solution.leakage, site.network

    lengths_m, sensors = network.length_m[network.pipes], _sensor_fits(first, fit, solution.misfiled)
    pressure_m = float(fit.weights @ solution.model.outflows.pressure_m @ site.parameters.mains_share)
    lost_m3, mains_km = balance.leakage_lps * M3_DAY_PER_LPS, float(lengths_m.sum()) / 1000
    sources = leakage.sources()
    misfits = about_misfit(fit, np.where(solution.misfiled, np.nan, first.rows.values))
    chances = [source.probability for source in sources] + [valve.probability for valve in solution.valves]
    if swap and not swap.left_out and max(chances, default=0.0) > MISFIT_CERTAINTY:
        misfits.append(f"{readings.source}: {swap.message} Until then, no leak or valve is given as sure.")
    most = MISFIT_CERTAINTY if misfits else 1.0
    leaks = [_leak(network, source, balance, most) for source in sources if source.probability >= LISTED]
    per_metre = sum((source.probability * source.chances for source in sources), TIE_BREAK * leakage.prior) / lengths_m
    calibrated = CalibratedFile(inputs, corrections_of(fit))
    doubts = index_cautions(mains_km, connections, pressure_m, balance.zones)
    doubts += rerun_cautions(site, calibrated, sensors)
    return Survey(
        leakage_lps=balance.leakage_lps,
        leakage_interval_lps=balance.interval_lps,
        background_lps=float(balance.background_lps.sum()),
        consumption_lps=balance.consumption_lps,
        ili=None if connections is None else leakage_index(lost_m3, mains_km, connections, pressure_m),
        leaks=sorted(leaks, key=lambda leak: (-round(leak.probability, 2), -leak.flow_lps)),
        search_order=[network.pipe_ids[p] for p in np.argsort(-per_metre, kind="stable")],
        closed_valves=[_valve(network, finding, most) for finding in solution.valves if finding.probability >= LISTED],
        sensors=sensors,
        night_flow=balance.zones,
        leak_lps=leak_lps,
        period=(str(readings.format_time(0)), str(readings.format_time(-1))),
        warnings=[
            *network.notes,
            *readings.warnings,
            *check.warnings,
            *misfits,
            *cautions(fit, sensors, balance),
            *doubts,
        ],
        _inputs=inputs,
        _calibrated=calibrated,
    )


def _usable(site: Site, readings: Readings) -> tuple[Readings, Check]:
    """The rows for the fit, which may be a sample, and the check of them all."""
    if readings.times is None:
        raise ReadingsError(
            f"{readings.source}: has no times, and a survey tells leaks from demand by the time of day. "
            "Add a column of dates and times."
        )
    check = checked_with_swaps_put_right(site, readings)
    values, times, warnings = usable_rows(site, check.readings)
    assert times is not None
    hours = np.unique(times.astype("datetime64[h]").astype(int) % 24)
    if (gap := int(np.diff(hours, append=hours[0] + 24).max()) - 1) > 24 - LEAST_HOURS:
        raise ReadingsError(
            f"{readings.source}: has no readings for {gap} hours of the day, and a survey compares night with day. "
            "Give at least one whole day; a week is best."
        )
    return Readings(values, times, warnings=tuple(warnings), source=readings.source), check


def _interval(samples: Floats) -> tuple[float, float]:
    low, high = np.quantile(samples, INTERVAL).tolist()
    return max(low, 0.0), high


def _leak(network: Network, source: Source, balance: Balance, most: float) -> OldLeak:
    flows_lps = np.minimum(balance.leak_factor * source.flows_lps, balance.most_lps)
    leak = placed_leak(network, source.chances, float(flows_lps.mean()))
    return OldLeak(**vars(leak), probability=min(source.probability, most), flow_interval_lps=_interval(flows_lps))


def _valve(network: Network, finding: ValveOdds, most: float) -> ClosedValve:
    pipes = list(dict.fromkeys(network.pipe_ids[valve.pipe] for valve in finding.valves))
    return ClosedValve(
        pipes=pipes, probability=min(finding.probability, most), state="shut" if finding.valves[0].shut else "throttled"
    )


def _sensor_fits(first: SurveyFit, last: SurveyFit, misfiled: Flags) -> list[SensorFit]:
    site, measured, clock = last.site, np.where(first.rows.present, first.rows.values, np.nan), last.rows.clock
    before, after = first.true_values(), last.true_values()
    fits = []
    for index, sensor in enumerate(site.installed):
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
