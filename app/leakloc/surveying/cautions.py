"""What an engineer should know before believing a survey."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.learning.misfit import misfit_warning, missed_shares
from leakloc.inference.settings import MISFILED_M
from leakloc.readings.wording import listed
from leakloc.surveying.balance import Balance
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.night_flow import NightFlow
from leakloc.surveying.result import SensorFit

LARGE_OFFSET_M = 1.0  # more than a hydrant's depth
HIGH_NIGHT_USE = 0.4  # of the mean: households alone use about a quarter
FEWEST_DAYS = 3
SQUEEZED = 0.8  # of their flow; a smaller cut is within the leaks' own intervals
HIGH_RESISTANCE = 2.5  # times the model's: a Hazen-Williams coefficient of 120 has then fallen to 73
MISSED_LOCALLY = 1 / 3  # see `missed_shares`: about a tenth of the day's range


def cautions(fit: SurveyFit, sensors: list[SensorFit], balance: Balance) -> list[str]:
    texts = [*_about_night_flow(fit, balance.zones), *_about_loggers(sensors), *_about_resistance(fit)]
    if (days := np.ptp(fit.rows.clock.days)) < FEWEST_DAYS - 0.1:
        texts.append(
            f"The readings cover {days:.1f} days, too few to show how days differ. A week gives surer answers."
        )
    if balance.leak_factor < SQUEEZED:
        texts.append(
            "The pressures suggest larger leaks than the night flow has room for, so their sizes were cut to fit it. "
            "Check the night use and the meters."
        )
    if balance.emitted_lps > 0:
        texts.append(
            f"The model's own emitters let out {balance.emitted_lps:.3g} L/s. This counts as leakage that is known: "
            "it is in the total, and is not searched for again."
        )
    return texts


def _about_night_flow(fit: SurveyFit, zones: list[NightFlow]) -> list[str]:
    if not zones:
        return [
            "No flow meter gives the net inflow of a zone at night, so there is no night-flow analysis. "
            "Pressures alone can show where water is lost, and shut valves. They can hardly tell leakage that is "
            "spread evenly from demand or roughness, so the total and the leaks' sizes rest on the model's demands. "
            "Log the inlet's flow."
        ]
    texts, network = [], fit.site.network
    unmetered_km = network.length_m[network.pipes].sum() / 1000 - sum(zone.mains_km for zone in zones)
    if unmetered_km > 0.1 * sum(zone.mains_km for zone in zones):
        texts.append(
            f"{unmetered_km:.1f} km of mains lie outside the metered zones. Their leakage is judged by pressures alone."
        )
    if fit.use.basis == "typical":
        texts.append(
            "The model's demands have no daily pattern, so night use is taken as a quarter of the mean, as for "
            "households. The total leakage rests on that: give the legitimate night use (--night-use) if you know it."
        )
    elif fit.use.basis == "pattern" and fit.use.night_ratio > HIGH_NIGHT_USE:
        texts.append(
            f"The model's pattern has night use at {100 * fit.use.night_ratio:.0f} % of the mean. If the pattern was "
            "taken from the inflow, it counts leakage as demand, and the leakage found here is too low: give the "
            "legitimate night use (--night-use)."
        )
    elif fit.use.basis == "given" and any(zone.night_use_lps > zone.minimum_night_flow_lps for zone in zones):
        texts.append("The night use that was given is more than the minimum night flow. Check it: its unit is L/s.")
    return texts


def _about_loggers(sensors: list[SensorFit]) -> list[str]:
    texts, loggers = [], [(sensor, sensor.offset_m) for sensor in sensors if sensor.offset_m is not None]
    for used, advice in (
        (False, f"Beyond {MISFILED_M:g} m they may be filed under each other's names, and they are not used"),
        (True, "Their offsets are allowed for"),
    ):
        if named := [f"{s.tag} ({off:+.1f} m)" for s, off in loggers if s.used == used and abs(off) > LARGE_OFFSET_M]:
            texts.append(
                f"These loggers do not fit their nodes: {', '.join(named)}. {advice}. "
                "Check each one's node and elevation_m in the sensors file."
            )
    return texts


def about_misfit(fit: SurveyFit, measured: Floats) -> list[str]:
    """A survey has no reference to take up what the model misses, so even one logger's misfit leaves it unsure.

    `measured` has the readings that the fit left out as spikes too, as those may come at the same hours every day.
    """
    site, rows = fit.site, fit.rows
    missed = missed_shares(site, rows.clock, measured, measured - rows.modelled(fit.baseline))
    if warning := misfit_warning(fit.hydraulics, missed, float(site.space.level_of(rows.boundaries(site)).mean())):
        return [warning]
    if tags := [site.tags[logger] for logger in np.flatnonzero(missed > MISSED_LOCALLY)]:
        return [
            f"Even calibrated, the model misses the daily course of {listed(tags)}. Something near there is not as "
            "the model has it, so take the leaks' places as hints only."
        ]
    return []


def _about_resistance(fit: SurveyFit) -> list[str]:
    """A valve that is throttled a little looks like a rough stretch of main, and the fit may take it for one."""
    factors = np.exp(fit.site.parameters.log_resistance(fit.hydraulics.vector))
    factors[[valve.pipe for valve in fit.valves]] = 1.0
    ids = fit.site.network.pipe_ids
    high = [f"{ids[p]} ({factors[p]:.1f} times)" for p in np.argsort(-factors) if factors[p] > HIGH_RESISTANCE]
    if not high:
        return []
    return [
        f"Far more head is lost than the model has in pipes {listed(high)}. "
        "They may be furred up or narrower than drawn, or a valve on them may be throttled."
    ]
