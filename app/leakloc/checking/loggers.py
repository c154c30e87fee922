"""Pressure loggers that are in another unit, or at another place, than the sensors file says."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.checking.comparison import Comparison
from leakloc.checking.finding import DataFault
from leakloc.checking.neighbours import Neighbours
from leakloc.checking.swaps import Pair, find_swaps, misfit_cost
from leakloc.inference import settings
from leakloc.inference.learning.screening import medians
from leakloc.inference.model.site import Site
from leakloc.readings.plausibility import ABSOLUTE, unit_hint

QUIET_SHARE = 0.2  # of the rows, at each end of the range of demand
LONGEST_CYCLE = 3  # of tags that one slip exchanges; more, beside loggers that fit nowhere, count as misfits too
SUSPECT = 0.25  # share of the pressure from which a whole file's unit is doubted; demand and valves explain less


def elevations_m(site: Site) -> Floats:
    heights = np.zeros(len(site.sensors))
    heights[site.gauges.on_nodes] = site.network.elevation_m[site.gauges.nodes]
    return heights


def shared_units(site: Site, measured: Floats, expected: Floats) -> list[DataFault]:
    """Loggers that are all in another unit, absolute, or heads. A stated unit is believed, so they stay in use."""
    groups: dict[tuple[str, str], list[int]] = {}
    # The model errs least when pressures are high, if its patterns say when that is.
    both = np.isfinite(measured + expected)
    shares = [0.5, 1 - QUIET_SHARE / 2] if (expected != expected[0])[both].any() else [0.5]
    typical, usual = np.full((2, len(site.sensors)), np.nan)
    for index in np.flatnonzero(both.any(axis=0)).tolist():
        pairs = np.array([measured[:, index], expected[:, index]])[:, both[:, index]]
        typical[index], usual[index] = np.quantile(pairs, shares, axis=1).mean(axis=0)
    compared = ~site.gauges.is_flow & np.isfinite(usual) & ~site.levels_within_tanks(typical)
    compared &= ~_reads_its_supply(site, np.arange(len(usual)), typical - usual)
    for index in np.flatnonzero(compared).tolist():
        groups.setdefault((site.sensors[index].kind, site.sensors[index].unit), []).append(index)
    findings = []
    for members in groups.values():
        apart_m = np.median(np.abs(typical - usual)[members])
        if apart_m > min(SUSPECT * np.median(np.abs(usual[members])), settings.MISFILED_M - 1):
            sensors = [site.sensors[index] for index in members]
            if hint := unit_hint(typical[members], usual[members], sensors, elevations_m(site)[members]):
                findings.append(_unit_finding(tuple(sensor.tag for sensor in sensors), hint, left_out=False))
    return findings


def _unit_finding(tags: tuple[str, ...], hint: str, left_out: bool) -> DataFault:
    return DataFault(
        "absolute_pressure" if ABSOLUTE in hint.partition(" Or else")[0] else "units", tags, hint, left_out
    )


def far_off(site: Site, measured: Floats, expected: Floats) -> Flags:
    """Loggers that no demand could bring near the model, and whose changes therefore say nothing of it either."""
    apart_m = np.where(site.gauges.is_flow, np.nan, medians(measured - expected))
    known = np.flatnonzero(np.isfinite(apart_m))
    apart_m[known] -= _supply_shifts(site, known, apart_m[known], 1.0)
    return np.abs(apart_m) > settings.MISFILED_M + np.abs(site.usual.to_state[0])


def misplaced(comparison: Comparison, candidates: Flags) -> tuple[list[DataFault], list[Pair]]:
    """Judge each logger by its pressure at low demand, where the model errs least, and by its fall at high demand.

    Also returns the pairs between which the readings neither prove a swap nor rule one out.
    """
    site, order = comparison.site, np.argsort(comparison.levels, kind="stable")
    absent = np.isnan(comparison.measured + comparison.modelled)
    series = np.where(absent, np.nan, [comparison.measured, comparison.modelled])[:, order]
    loggers = np.flatnonzero(candidates & ~absent.all(axis=0) & site.gauges.is_logger)
    if not len(loggers):
        return [], []
    quiet, busy = np.array([_ends(series[:, ~absent[order, logger], logger]) for logger in loggers]).transpose(1, 2, 0)
    (measured, modelled), (measured_fall, modelled_fall) = quiet, quiet - busy
    lost_m = np.abs(site.usual.to_state[0, loggers]) / 2 * np.quantile(comparison.levels, QUIET_SHARE / 2) ** 2
    modelled = modelled + _supply_shifts(site, loggers, measured - modelled, 1.0)
    modelled_fall = modelled_fall * np.abs(measured_fall).sum() / (np.abs(modelled_fall).sum() + 1e-9)
    # Behind a throttled valve, a logger is low even at low demand, but then falls further as demand rises.
    low, high = np.quantile(comparison.levels, [QUIET_SHARE / 2, 1 - QUIET_SHARE / 2]) ** 2
    throttled_m = np.maximum(measured_fall, 0) * low / max(high - low, 0.2 * high, 1e-9) * (measured < modelled)
    limit_m = settings.MISFILED_M + np.maximum(lost_m, throttled_m)
    limit_m = np.minimum(limit_m, np.maximum(0.75 * np.abs(modelled), settings.MISPLACED_M))
    fits = np.abs(measured[:, None] - modelled) <= limit_m
    swaps = find_swaps(site, loggers, Neighbours(comparison, loggers, candidates).gains, fits)
    named = [tag for finding in swaps.findings if finding.kind == "swapped_tags" for tag in finding.tags]
    swapped = np.isin([site.tags[logger] for logger in loggers], named)
    wrong = ~swapped & ~np.diag(fits)
    by_chance = max(swapped.sum() - LONGEST_CYCLE, 0) if wrong.any() else 0
    if wrong.sum() + by_chance <= max(len(loggers) / 4, 2):
        return swaps.findings + _explained(site, loggers[wrong], measured[wrong], modelled[wrong]), swaps.unsettled
    # Among so many misfits, some fit a unit, another node or their own by chance.
    larger_m = np.maximum(np.abs(measured_fall), np.abs(modelled_fall))
    unlike = np.abs(measured_fall - modelled_fall) > np.maximum(0.6 * larger_m, settings.MISPLACED_M)
    wrong |= swapped | (unlike & ~site.space.measured_by[:, loggers].any(axis=0))
    alike = _explained(site, loggers[wrong], measured[wrong], modelled[wrong])
    return (alike if len(alike) == 1 else misfiled(site, loggers[wrong], (measured - modelled)[wrong])), []


def _ends(series: Floats) -> tuple[Floats, Floats]:
    count = max(int(QUIET_SHARE * series.shape[1]), 1)
    return np.median(series[:, :count], axis=1), np.median(series[:, -count:], axis=1)


def _supply_shifts(site: Site, loggers: Ints, apart_m: Floats, spread_m: float) -> Floats:
    """What each logger shares with the others that one source or valve feeds: a retuned supply, and no fault."""
    space, shifts = site.space, np.zeros(len(loggers))
    if not len(loggers):
        return shifts
    supplies = np.flatnonzero(space.is_supply | space.is_tank)
    effects = np.abs(site.usual.to_state[1 + supplies][:, loggers]) * space.units[supplies, None]
    # Supplies that share a zone count as one, as a logger between them follows each in part.
    zones = (effects > 0.05).T @ (effects > 0.05) | np.eye(len(loggers), dtype=bool)
    zone = zones.argmax(axis=1)
    for members in (zone == each for each in np.unique(zone)):
        options = np.r_[0.0, apart_m[members]]
        cost = misfit_cost((apart_m[members] - options[:, None]) / spread_m).sum(axis=1)
        best = options[(cost + misfit_cost(options / spread_m) * (1.01 if members.sum() == 1 else 0.5)).argmin()]
        near = members & (np.abs(apart_m - best) < settings.MISPLACED_M)
        shifts[members] = np.median(apart_m[near]) if near.sum() > 1 else best
    return np.where(_reads_its_supply(site, loggers, apart_m), 0.0, shifts)


def _reads_its_supply(site: Site, loggers: Ints, apart_m: Floats) -> Flags:
    """A logger at a supply that reads what the model sets there is right, whatever the others share."""
    at_supply = site.space.measured_by[site.space.is_supply][:, loggers].any(axis=0)
    return at_supply & (np.abs(apart_m) < settings.MISPLACED_M)


def _explained(site: Site, loggers: Ints, measured: Floats, modelled: Floats) -> list[DataFault]:
    """Name another unit where one fits, for the loggers that it fits together."""
    hints: dict[str, list[int]] = {}
    for index, logger in enumerate(loggers.tolist()):
        one = slice(index, index + 1)
        hint = unit_hint(measured[one], modelled[one], [site.sensors[logger]], elevations_m(site)[[logger]])
        hints.setdefault((hint or "").partition(". ")[0].partition(" look ")[2], []).append(index)
    unknown = hints.pop("", [])
    findings = []
    for alike in hints.values():
        sensors = [site.sensors[logger] for logger in loggers[alike]]
        hint = unit_hint(measured[alike], modelled[alike], sensors, elevations_m(site)[loggers[alike]], named=True)
        if hint:
            findings.append(_unit_finding(tuple(sensor.tag for sensor in sensors), hint, left_out=True))
        else:
            unknown += alike
    return findings + misfiled(site, loggers[unknown], (measured - modelled)[unknown])


def misfiled(site: Site, loggers: Ints, offsets_m: Floats) -> list[DataFault]:
    if not len(loggers):
        return []
    tags = tuple(site.tags[logger] for logger in loggers)
    named = ", ".join(f"{tag} ({offset_m:+.1f} m)" for tag, offset_m in zip(tags, offsets_m, strict=True))
    message = (
        f"These loggers do not fit their nodes: {named}. Their tags may be swapped with those of loggers elsewhere. "
        "Check each one's node and elevation_m in the sensors file."
    )
    return [DataFault("misfiled_logger", tags, message, left_out=True)]
