"""Whether a model fits its readings once it is calibrated and, if not, where it fails and why."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.readings.wording import listed

FEWEST_HOURS = 6  # of the day, to show a course


def missed_shares(site: Site, clock: Clock, measured: Floats, residual: Floats) -> Floats:
    """Per sensor: by how much the model misses a logger's mean day, over the spread of that day; 0 if by little.

    NaN for a meter, and for a logger with too few readings. `residual` is NaN where there is none.
    """
    shares, hour = np.full(len(site.sensors), np.nan), clock.hour.astype(int)
    for logger in np.flatnonzero(site.gauges.is_logger & clock.timed).tolist():
        read = np.isfinite(residual[:, logger])
        if np.count_nonzero(counts := np.bincount(hour[read])) >= FEWEST_HOURS:
            day_m, missed_m = (
                float(np.std(np.bincount(hour[read], series[read, logger])[counts > 0] / counts[counts > 0]))
                for series in (measured, residual)
            )
            shares[logger] = missed_m / max(day_m, settings.POOR_FIT_M) * (missed_m > settings.POOR_FIT_M)
    return shares


def misfit_warning(hydraulics: Hydraulics, missed: Floats, level: float) -> str | None:
    """None if it fits. `missed` is from `missed_shares`, and `level` is the mean demand over the model's."""
    site, signs = hydraulics.site, []
    worst = [logger for logger in np.argsort(-np.nan_to_num(missed)) if missed[logger] > settings.MISSED_SHARE]
    if 2 * len(worst) > np.isfinite(missed).sum():
        signs.append(f"Even calibrated, it misses the daily course at {listed(site.tags[at] for at in worst)}.")
    causes = _wrong_transfers(hydraulics)
    if not 1 / settings.WRONG_LEVEL < level < settings.WRONG_LEVEL:
        causes.append(
            f"The readings imply {level:.2g} times its demand. "
            "It may lack an export or a large consumer, or have its demands in another unit."
        )
    if not signs and not causes:
        return None
    causes = causes or [
        f"The likeliest cause is near {site.tags[worst[0]]}: a shut valve, a main that is wrongly drawn, or a large "
        "consumer or export that it lacks."
    ]
    return " ".join(["The model does not fit its readings.", *signs, *causes, "Until it is fixed, no answer is sure."])


def _wrong_transfers(hydraulics: Hydraulics) -> list[str]:
    """Imports and exports that calibration had to move by much of the whole district's demand."""
    site, space = hydraulics.site, hydraulics.site.space
    changes_lps, texts = hydraulics.vector[site.parameters.blocks["boundary"]] * space.is_transfer, []
    for group in np.flatnonzero(np.abs(changes_lps) > settings.WRONG_TRANSFER * space.mean_demand_lps).tolist():
        junction, change = site.network.node_ids[space.shares[group].argmax()], changes_lps[group]
        texts.append(
            f"About {abs(change):.2g} L/s more must {'leave' if change > 0 else 'enter'} at or near junction "
            f"{junction}. It probably lacks an {'export' if change > 0 else 'import'} there, or has that flow wrong."
        )
    return texts


def unsure(probability: float) -> float:
    """What is left of a probability that rests on a model which does not fit."""
    return float(np.clip(probability, 1 - settings.MISFIT_CERTAINTY, settings.MISFIT_CERTAINTY))
