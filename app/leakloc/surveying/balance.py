"""The water balance: one figure for leakage, which adds up to the inflow with consumption.

In a metered zone the night flow says how much is lost, and the pressures say only where. A model's faults then cannot
move the total from one week to the next.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import LEAK_EXPONENT
from leakloc.inference.settings import Z_90
from leakloc.inference.settings import survey as settings
from leakloc.readings import Readings
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.leakage import Leakage
from leakloc.surveying.night_flow import M3_DAY_PER_LPS, NightFlow, night_flows
from leakloc.surveying.outflows import Outflows


@dataclass(frozen=True)
class Balance:
    """Flows are means over the day."""

    zones: list[NightFlow]
    leakage_lps: float
    spread_lps: float  # of that: what the pressures leave open, or the error of the night use if that is more
    most_lps: float  # were all the night flow leakage
    consumption_lps: float
    emitted_lps: float  # by the model's own emitters
    background_lps: Floats  # per junction
    leak_factor: float  # on the leaks' flows: below 1 where the night flow has no room for them

    @property
    def interval_lps(self) -> tuple[float, float]:
        """Of the leakage, with 90 % probability."""
        low, high = self.leakage_lps - Z_90 * self.spread_lps, self.leakage_lps + Z_90 * self.spread_lps
        return max(low, 0.0), max(min(high, self.most_lps), self.leakage_lps)


def water_balance(fit: SurveyFit, leakage: Leakage, readings: Readings, connections: int | None) -> Balance:
    outflows = Outflows(fit)
    emitted_lps = fit.weights @ outflows.emitted_lps(fit.site.network.emitters)
    found_lps, background_lps = emitted_lps + leakage.junction_lps, leakage.background_lps.mean() * outflows.even_share
    even = background_lps.sum() / max(background_lps.sum() + found_lps.sum(), 1e-9)
    exponent = float(even * settings.BACKGROUND_EXPONENT + (1 - even) * LEAK_EXPONENT)

    unmetered, zones, excess_lps = np.ones(len(found_lps), bool), [], 0.0
    for junctions, zone in night_flows(fit, readings, exponent, connections, found_lps):
        left_lps = zone.leakage_m3_day / M3_DAY_PER_LPS - found_lps[junctions].sum()
        shares = outflows.even_share[junctions] + 1e-12
        background_lps[junctions], unmetered[junctions] = max(left_lps, 0.0) * shares / shares.sum(), False
        excess_lps += max(-left_lps, 0.0)
        zones.append(zone)
    metered_lps = sum(zone.leakage_m3_day for zone in zones) / M3_DAY_PER_LPS
    used_lps = fit.weights @ [point.consumption_lps for point in fit.points]
    most_lps = sum(zone.minimum_night_flow_lps * zone.night_day_factor_h / 24 for zone in zones)
    unsure = fit.use.spread if fit.use.basis == "given" else max(fit.use.spread, settings.NIGHT_USE)
    # Where no meter gives the demand, the night use is a share of the model's, which is itself unsure.
    modelled_lps = fit.use.night_ratio * used_lps[unmetered].sum()
    night_use_lps = sum(zone.night_use_lps for zone in zones) + modelled_lps
    night_use_error_lps = float(np.hypot(unsure * night_use_lps, settings.TOTAL_DEMAND * modelled_lps))
    return Balance(
        zones=zones,
        leakage_lps=float(metered_lps + (found_lps + background_lps)[unmetered].sum()),
        spread_lps=max(float(leakage.total_lps.std()), night_use_error_lps),
        most_lps=np.inf if used_lps[unmetered].any() else most_lps,
        consumption_lps=float(sum(zone.mean_inflow_lps for zone in zones) - metered_lps + used_lps[unmetered].sum()),
        emitted_lps=float(emitted_lps.sum()),
        background_lps=background_lps,
        leak_factor=max(1 - excess_lps / max(float(leakage.junction_lps.sum()), 1e-9), 0.0),
    )
