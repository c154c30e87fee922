"""Flow meters that are reversed, mis-scaled or swapped.

A model's demand may be far off, and so may its head losses. A meter is therefore doubted only if it departs from the
model's demand and from what the other sensors show, and by about the same factor.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.checking.comparison import IN_STEP, Comparison, correlation
from leakloc.checking.finding import DataFault
from leakloc.checking.swaps import find_swaps, gains_by_scores
from leakloc.hydraulics.network import CHECK_VALVE_PIPE, PRV, PSV, PUMP
from leakloc.inference import settings
from leakloc.inference.learning.reference import UNMEASURED_TRANSFER
from leakloc.inference.model.site import Site
from leakloc.inference.whitening import gram
from leakloc.readings.plausibility import flow_unit_hint

FITS = 3.0  # spreads within which a meter's flow is as the model has it
SLIGHT = 0.02  # of mean demand: a smaller flow is not judged
PLAIN_FACTOR = 1.4  # for a sound meter to be this far off, pipes would need half or twice the model's resistance
# Where the model is poor, more is needed. Most for a low reading, as real pipes are rougher than a model's rather than
# smoother, and measured districts have had half their model's flow.
TOO_HIGH, GROSS = 1.7, 3.0
SMOOTHEST = 1.15  # a truly high flow swings the loggers far more than the meter; here they must swing less
SWING_SPREAD = 0.15  # of the loggers' daily swings, in a model that is not poor
FLOW_SPREAD = 0.15  # of the logarithm of a mean flow, in a model good enough to show swapped meters
DEMAND_SPREAD = 0.08  # of a zone's demand, so that a meter off by PLAIN_FACTOR upsets its balance


def drives_state(site: Site) -> Flags:
    """Meters of transfers, pumps and flow control valves, whose flow the model takes from them."""
    return site.gauges.is_flow & site.space.measured_by.any(axis=0)


def _means(measured: Floats, expected: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(measured + expected)
    count = np.where(both.any(axis=0), both.sum(axis=0), np.nan)
    return np.where(both, measured, 0).sum(axis=0) / count, np.where(both, expected, 0).sum(axis=0) / count


def swapped_meters(site: Site, measured: Floats, expected: Floats) -> list[DataFault]:
    flows, usual = _means(measured, expected)
    meters, least = np.flatnonzero(site.gauges.is_flow & np.isfinite(flows)), SLIGHT * site.space.mean_demand_lps
    if len(meters) < 2:
        return []
    flows, usual = np.arcsinh(flows[meters] / least), np.arcsinh(usual[meters] / least)  # a logarithm with a sign
    shared = np.clip(np.abs(flows).mean() - np.abs(usual).mean(), -0.7, 0.7)  # the model's error in all demand
    scores = (flows[:, None] - usual - shared * np.sign(usual)) / FLOW_SPREAD
    swaps = find_swaps(site, meters, lambda order: gains_by_scores(scores[None, order]), np.abs(scores) < FITS)
    # The model's flows are too rough for a mere doubt to be worth a word.
    return [finding for finding in swaps.findings if finding.kind == "swapped_tags"]


def against_one_way_links(site: Site, measured: Floats) -> list[DataFault]:
    """Water cannot run back through a pump, a check valve or a valve that holds a pressure."""
    one_way = np.isin(site.network.link_kinds[site.gauges.links], (CHECK_VALVE_PIPE, PUMP, PRV, PSV))
    least, flows = SLIGHT * site.space.mean_demand_lps, _means(measured, measured)[0]
    return [_reversed(site, meter, flows[meter]) for meter in site.gauges.on_links[one_way] if flows[meter] < -least]


def doubted(site: Site, measured: Floats, expected: Floats) -> Flags:
    """The meters of `drives_state` that run against the model all the time, or show far more than it."""
    flows, usual = _means(measured, expected)
    ratio = flows / np.where(np.abs(usual) > SLIGHT * site.space.mean_demand_lps, usual, np.nan)
    either_way = (measured * np.sign(usual) > 0.1 * np.abs(flows)).mean(axis=0) > 0.05
    return drives_state(site) & ((ratio > GROSS) | ((ratio < -0.5) & ~either_way))


def transfer_faults(without: Comparison, meter: int, expected: Floats) -> list[DataFault]:
    """Others operate a transfer, so its meter stands unless the rest of the sensors side with the model."""
    flow, usual = (float(mean[meter]) for mean in _means(without.measured, expected))
    implied = float(_means(without.measured, without.modelled)[1][meter])
    if not abs(implied - usual) < abs(implied - flow):
        return []
    return [_reversed(without.site, meter, flow) if flow * usual < 0 else _scaled(without.site, meter, flow, usual)]


def meter_faults(by_loggers: Comparison, expected: Floats, meters: Flags) -> list[DataFault]:
    """`by_loggers` was fitted without these meters. `expected` is the model left to its own patterns."""
    site, findings = by_loggers.site, []
    flows, usual = _means(by_loggers.measured, expected)
    firm = _cannot_be_rerouted(site, flows - usual)
    for meter in np.flatnonzero(meters & (np.abs(usual) > SLIGHT * site.space.mean_demand_lps)).tolist():
        measured, modelled = by_loggers.measured[:, meter], by_loggers.modelled[:, meter]
        ratio, agreement = flows[meter] / usual[meter], correlation(measured, modelled)
        both = np.isfinite(measured + modelled)
        witnessed = abs(agreement) > IN_STEP and np.ptp(by_loggers.levels) > 0.3
        # Loggers that should feel a large flow, and do not follow it, speak against it too.
        unfelt = ratio > 1 and _would_feel_demand(by_loggers) and both.any()
        swing = float(np.std(measured[both]) / (np.std(modelled[both]) + 1e-9)) if witnessed or unfelt else np.nan
        if ratio < 0:
            mirrored = witnessed and 1 / GROSS < -ratio < PLAIN_FACTOR
            if agreement < IN_STEP and (firm[meter] or mirrored):
                findings.append(_reversed(site, meter, flows[meter]))
        elif firm[meter] and _is_scaled(by_loggers, ratio, swing):
            findings.append(_scaled(site, meter, flows[meter], usual[meter]))
    return findings


def _is_scaled(by_loggers: Comparison, ratio: float, swing: float) -> bool:
    """`ratio` is the meter's mean over the model's, and `swing` its daily range over what the loggers imply."""
    if np.isnan(swing):
        return ratio > GROSS or ratio < (1 / GROSS if _has_a_day(by_loggers) else 1 / GROSS**2)
    is_good = _loggers_agree(by_loggers)
    if ratio > 1:
        return swing > SMOOTHEST and ratio > (PLAIN_FACTOR if is_good else TOO_HIGH)
    return swing < 1 / PLAIN_FACTOR and ratio < 1 / (PLAIN_FACTOR if is_good else GROSS)


def _has_a_day(comparison: Comparison) -> bool:
    return comparison.clock.timed and bool(np.ptp(comparison.clock.days) > 0.9)


def _would_feel_demand(comparison: Comparison) -> bool:
    """Whether several loggers fall by a metre or more, in the model, from no demand to mean demand."""
    site = comparison.site
    feeling = comparison.rows.present.any(axis=0) & ~site.gauges.is_flow & (site.usual.to_state[0] < -2.0)
    return _has_a_day(comparison) and int(feeling.sum()) > 2


def _loggers_agree(comparison: Comparison) -> bool:
    """Whether the loggers' swings stand in the model's proportions, which vouches for its head losses."""
    loggers = comparison.rows.present.any(axis=0) & ~comparison.site.gauges.is_flow
    measured, modelled = (
        np.nanstd(series[:, loggers], axis=0) for series in (comparison.measured, comparison.modelled)
    )
    return len(measured) > 2 and np.abs(measured - modelled).sum() < SWING_SPREAD * measured.sum()


def _cannot_be_rerouted(site: Site, excess_lps: Floats) -> Flags:
    """Whether a meter's excess upsets the water balance, as no shut or retuned valve could."""
    point, space, firm = site.usual, site.space, np.zeros(len(site.sensors), bool)
    meters = np.flatnonzero(site.gauges.is_flow & np.isfinite(excess_lps))
    spread = np.select(
        [space.is_consumer, space.is_transfer], [DEMAND_SPREAD, UNMEASURED_TRANSFER], settings.FREE_HEAD_M
    )
    causes = np.vstack([point.to_state[1:] * (spread * space.units)[:, None], point.to_resistance * settings.THROTTLED])
    own = (settings.ERRORS["sensor_gain"].spread * point.values[meters]) ** 2 + site.sensor_noise[meters] ** 2
    precision = np.linalg.inv(gram(causes[:, meters]) + np.diag(own))
    scores = precision @ excess_lps[meters] / np.sqrt(np.diag(precision))
    firm[meters] = scores * np.sign(excess_lps[meters]) > FITS
    return firm


def _reversed(site: Site, meter: int, flow_lps: float) -> DataFault:
    network, tag = site.network, site.tags[meter]
    start, end = (network.node_ids[node] for node in network.link_nodes[site.gauges.elements[meter]])
    message = (
        f"Meter {tag} seems to be reversed: it reads {flow_lps:.3g} L/s on average, against the model's direction. "
        f"A flow counts as positive from node {start} to node {end}. Change the sign of its readings."
    )
    return DataFault("reversed_meter", (tag,), message, left_out=True)


def _scaled(site: Site, meter: int, flow_lps: float, usual_lps: float) -> DataFault:
    sensor, ratio = site.sensors[meter], flow_lps / usual_lps
    message = (
        f"Meter {sensor.tag} seems to be mis-scaled: it reads {flow_lps:.3g} L/s on average, {ratio:.2g} times the "
        "model's flow, and the other sensors do not bear that out. "
    )
    remedy = flow_unit_hint(ratio, sensor.unit, "Its readings", sensor.tag)
    return DataFault("meter_scale", (sensor.tag,), message + (remedy or "Check its unit and its pulse value."), True)
