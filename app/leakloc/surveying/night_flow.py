"""Night-flow analysis of each metered zone, in the International Water Association's terms.

night leakage = minimum night flow - legitimate night use
daily losses  = night leakage * night-day factor,  where the factor sums (P / P_night)^N1 over 24 hours
ILI           = daily losses / ((18 * km of mains + 0.8 * connections) * P litres)
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.network import RESERVOIR
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.tanks import tank_volumes_m3
from leakloc.inference.settings.survey import NIGHT_USE
from leakloc.readings import Readings
from leakloc.surveying.consumption import HOURS, TYPICAL_DAY, DailyUse, mean_day, pattern_lps, slot_of
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.meter_rows import instants_ms
from leakloc.surveying.outflows import Outflows

M3_DAY_PER_LPS = 86.4
NIGHT_HOURS = 3.0  # on each side of the hour of least use
LITRES_PER_KM, LITRES_PER_CONNECTION = 18.0, 0.8  # unavoidable losses in a day, per metre of pressure
# The published range of that formula, which is the IWA Water Loss Task Force's. Sources are in docs/method.md.
FEWEST_CONNECTIONS, FEWEST_PER_KM, PRESSURES_M = 5000, 20, (25, 100)


@dataclass(frozen=True, kw_only=True)
class NightFlow:
    """Of one metered zone."""

    meters: list[str]  # tags of the sensors from which its net inflow follows
    junctions: int
    mains_km: float
    connections: float | None  # its share of those given, by demand
    nights: int
    mean_inflow_lps: float
    minimum_night_flow_lps: float  # the median over the nights of the least hour's mean
    night_hour: float  # the middle of that hour
    night_use_lps: float
    night_use_basis: str  # "given", "pattern" or "typical"
    night_leakage_lps: float
    exponent: float  # N1
    night_day_factor_h: float
    mean_pressure_m: float
    leakage_m3_day: float
    ili: float | None
    hourly_inflow_lps: list[float | None]  # the mean day, from midnight


def night_flows(
    fit: SurveyFit, readings: Readings, exponent: float, connections: int | None, found_lps: Floats
) -> Iterator[tuple[Flags, NightFlow]]:
    """For each zone with customers whose net inflow was measured at night: its junctions, and its analysis.

    `found_lps` is what the pressures show to leak at each junction. An estimated night use leaves room for that,
    down to two spreads below what households use.
    """
    space, clock = fit.site.space, Clock.of(readings.times, len(readings.values))
    instants = instants_ms(readings)
    elapsed_h = (instants - instants[0]) / 3.6e6
    for zone in np.unique(space.node_zones[: space.shares.shape[1]]).tolist():
        nodes = space.node_zones == zone
        if pattern_lps(fit.site, junctions := nodes[fit.site.network.junctions]).any():
            inflow_lps, meters = _net_inflow(fit, nodes, readings.values, clock, elapsed_h)
            if nights := _night_minima(inflow_lps, clock, elapsed_h, fit.use.night_hour):
                given = inflow_lps, clock, nights, exponent, connections, float(found_lps[junctions].sum())
                yield junctions, _analyse(fit, nodes, meters, *given)


def leakage_index(lost_m3_day: float, mains_km: float, connections: float, pressure_m: float) -> float:
    """The infrastructure leakage index, for customers' meters at the edge of the street."""
    return 1000 * lost_m3_day / ((LITRES_PER_KM * mains_km + LITRES_PER_CONNECTION * connections) * pressure_m)


def index_cautions(
    mains_km: float, connections: int | None, pressure_m: float, zones: Sequence[NightFlow]
) -> list[str]:
    """For the ILI of the whole network, and of each smaller zone, where the formula is not known to hold."""
    systems = [("The ILI", mains_km, connections, pressure_m)] + [
        (f"The ILI of the zone measured by {', '.join(z.meters)}", z.mains_km, z.connections, z.mean_pressure_m)
        for z in zones
        if z.mains_km < 0.9 * mains_km
    ]
    texts, (lowest, highest) = [], PRESSURES_M
    for name, km, count, mean_m in systems:
        if count is None:
            continue
        limits = (
            (count < FEWEST_CONNECTIONS, f"{FEWEST_CONNECTIONS:,} connections or more (here {count:,.0f})"),
            (count < FEWEST_PER_KM * km, f"{FEWEST_PER_KM} or more connections per km (here {count / (km or 1):.3g})"),
            (not lowest <= mean_m <= highest, f"a mean pressure of {lowest} to {highest} m (here {mean_m:.1f} m)"),
        )
        if broken := [text for outside, text in limits if outside]:
            texts.append(
                f"{name} is only a rough guide: the formula for unavoidable losses (UARL) was published for "
                f"{' and '.join(broken)}. Do not rank districts by it."
            )
    return texts


def hourly(values: Floats, clock: Clock) -> list[float | None]:
    """The mean of each hour of the day; None for one without a value."""
    known = np.isfinite(values)
    hour = slot_of(clock.hour[known]) * 24 // len(HOURS)
    sums, counts = np.bincount(hour, values[known], 24).tolist(), np.bincount(hour, minlength=24).tolist()
    return [round(total / count, 3) if count else None for total, count in zip(sums, counts, strict=True)]


def _net_inflow(
    fit: SurveyFit, nodes: Flags, values: Floats, clock: Clock, elapsed_h: Floats
) -> tuple[Floats, list[str]]:
    """Through the meters, less what tanks store. NaN if water can enter unmeasured."""
    site, network, gauges = fit.site, fit.site.network, fit.site.gauges
    inflow_lps, used, stored_m3 = np.zeros(len(values)), [], tank_volumes_m3(network, gauges, values)
    for link in np.unique(gauges.links).tolist():
        if sign := int(np.diff(nodes[network.link_nodes[link]].astype(int))[0]):
            used.append(gauges.on_links[gauges.links == link][0])
            inflow_lps += sign * values[:, used[-1]]
    metered_lps = inflow_lps.copy()
    for source in network.sources[nodes[network.sources]].tolist():
        levels = gauges.on_nodes[gauges.nodes == source]
        if network.node_kinds[source] == RESERVOIR or not len(levels):
            return np.full(len(values), np.nan), []
        used.append(levels[0])
        inflow_lps -= np.gradient(stored_m3[:, network.tanks.searchsorted(source)], elapsed_h / 24) / M3_DAY_PER_LPS
    net_lps = _averaged_over_days(inflow_lps, metered_lps, clock) if nodes[network.tanks].any() else inflow_lps
    return net_lps if used else net_lps * np.nan, [site.tags[sensor] for sensor in used]


def _averaged_over_days(inflow_lps: Floats, metered_lps: Floats, clock: Clock) -> Floats:
    """Each value becomes the mean at its time of day. Levels give so noisy a flow that a night's least is too low.

    Where a meter jumps, as when a pump starts, it is of another moment than the change in level, and is left out.
    """
    known, slots = np.isfinite(inflow_lps), slot_of(clock.hour)
    jumps = np.abs(np.diff(np.pad(metered_lps, 1, "edge"), 2))
    steady = known & ~(jumps > np.std(inflow_lps[known])) if known.any() else known
    if not steady.any():
        return inflow_lps
    return np.where(known, mean_day(inflow_lps[steady], slots[steady])[slots], np.nan)


def _night_minima(inflow_lps: Floats, clock: Clock, elapsed_h: Floats, night_hour: float) -> list[tuple[float, float]]:
    """For each night: the least mean over a rolling hour, and the hours from `night_hour` to its middle.

    An hour is one of elapsed time, as the wall clock repeats one in autumn and skips one in spring.
    """
    known = np.isfinite(inflow_lps)
    hours, wall_h, flow_lps = elapsed_h[known], clock.days[known] * 24 - night_hour, inflow_lps[known]
    if len(hours) < 2:
        return []
    first, last, step = np.arange(len(hours)), hours.searchsorted(hours + 1 - 1e-6), np.median(np.diff(hours))
    sums, night = np.r_[0.0, flow_lps.cumsum()], np.rint(wall_h / 24)
    means, middle = (sums[last] - sums[first]) / (last - first), (wall_h + wall_h[last - 1]) / 2 - 24 * night
    usable = (np.abs(middle) <= NIGHT_HOURS) & ((last - first) * step > 0.7)
    nights = (np.flatnonzero(usable & (night == each)) for each in np.unique(night[usable]))
    whole = (rows for rows in nights if np.abs(middle[rows]).min() <= max(step, 1.0))
    return [(float(means[rows].min()), float(middle[rows[means[rows].argmin()]])) for rows in whole]


def _analyse(
    fit: SurveyFit,
    nodes: Flags,
    meters: list[str],
    inflow_lps: Floats,
    clock: Clock,
    nights: list[tuple[float, float]],
    exponent: float,
    connections: int | None,
    found_lps: float,
) -> NightFlow:
    site, network, space = fit.site, fit.site.network, fit.site.space
    junctions = nodes[network.junctions]
    least_lps, late = np.median(nights, axis=0).tolist()
    night_hour, mains = (fit.use.night_hour + late) % 24, site.parameters.mains_share * junctions
    pressure_m = Outflows(fit).pressure_m @ (mains + 1e-12 * junctions) / (mains + 1e-12 * junctions).sum()
    at_night = np.exp(-(((HOURS - night_hour + 12) % 24 - 12) ** 2) / 2) @ fit.hours.T * fit.weights
    factor_h = 24 * float(fit.weights @ (pressure_m / np.average(pressure_m, weights=at_night)) ** exponent)

    # Imports and exports without a meter of their own count as the model has them.
    transfers = space.is_transfer[space.groups] & nodes[space.shares.argmax(axis=1)]
    transfer_lps = fit.rows.nominal[:, space.groups] @ transfers
    near = np.abs((fit.rows.clock.hour - night_hour + 12) % 24 - 12)
    night_transfer_lps = float(transfer_lps[near <= near.min() + 0.5].mean())
    by_hour = hourly(inflow_lps, clock)
    mean_lps = float(np.mean([flow for flow in by_hour if flow is not None]))
    share = pattern_lps(site, junctions).mean() / pattern_lps(site).mean()
    if fit.use.basis == "given":
        use_lps = fit.use.given[0] * space.mean_demand_lps * share
    else:
        # The pattern gives night use as a share of mean use, which is the inflow less the leakage that is sought.
        ratio, by_day = DailyUse.of(site, None, junctions).night_ratio, factor_h / 24
        used_lps = mean_lps - transfer_lps.mean() - by_day * (least_lps - night_transfer_lps)
        used_lps /= max(1 - ratio * by_day, 0.1)
        least_use_lps = (1 - 2 * NIGHT_USE) * min(ratio, TYPICAL_DAY.min()) * used_lps
        room_lps = least_lps - night_transfer_lps - found_lps / by_day
        use_lps = max(min(ratio * used_lps, room_lps), least_use_lps, 0.0)
    leakage_lps = max(least_lps - use_lps - night_transfer_lps, 0.0)
    lost_m3, mean_m = 3.6 * leakage_lps * factor_h, float(fit.weights @ pressure_m)
    mains_km = float(mains.sum() * network.length_m[network.pipes].sum() / 1000)
    return NightFlow(
        meters=meters,
        junctions=int(junctions.sum()),
        mains_km=mains_km,
        connections=None if connections is None else float(connections * share),
        nights=len(nights),
        mean_inflow_lps=mean_lps,
        minimum_night_flow_lps=least_lps,
        night_hour=night_hour,
        night_use_lps=float(use_lps + night_transfer_lps),
        night_use_basis=fit.use.basis,
        night_leakage_lps=float(leakage_lps),
        exponent=exponent,
        night_day_factor_h=factor_h,
        mean_pressure_m=mean_m,
        leakage_m3_day=float(lost_m3),
        ili=None if connections is None else float(leakage_index(lost_m3, mains_km, connections * share, mean_m)),
        hourly_inflow_lps=by_hour,
    )
