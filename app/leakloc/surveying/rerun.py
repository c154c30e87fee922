"""Run the calibrated file in EPANET, and say if it does not give what the report shows."""

from __future__ import annotations

import numpy as np

from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet.loading import open_prepared
from leakloc.hydraulics.epanet.mean_day import mean_day_m
from leakloc.hydraulics.inp.file import prepare_bytes
from leakloc.inference.model.site import Site
from leakloc.inference.settings import POOR_FIT_M
from leakloc.surveying.result import CalibratedFile, SensorFit


def rerun_cautions(site: Site, calibrated: CalibratedFile, fits: list[SensorFit]) -> list[str]:
    """A difference counts if it is more than what calibration left of the loggers' own misfit."""
    pairs = [(s, fit) for s, fit in zip(site.installed, fits, strict=True) if fit.used and fit.offset_m is not None]
    if not pairs:
        return []
    sensors, loggers = zip(*pairs, strict=True)
    try:
        data, _ = calibrated.content
        run_m = mean_day_m(open_prepared(prepare_bytes(site.network.name, data)), sensors)
    except NetworkError as error:
        return [f"The calibrated model cannot be run. {error}"]
    if np.isnan(run_m).any():
        return ["EPANET did not get through a day of the calibrated model. Check it with `leakloc inspect`."]
    shown_m = np.array([np.array(fit.hourly["after"], float) - fit.offset_m for fit in loggers]).T
    squares = np.nanmean((run_m - shown_m) ** 2, axis=0)
    if squares.mean() <= max(POOR_FIT_M**2, np.mean([fit.rmse_after_m**2 for fit in loggers])):
        return []
    return [
        f"Run by itself in EPANET, the calibrated model is {np.sqrt(squares.mean()):.2f} m (RMSE) from the mean day "
        f"that is reported for it, most at {loggers[squares.argmax()].tag}. The report follows the measured supplies, "
        "pumps and tank levels. The file has mean supplies, and its own controls and starting levels: check those."
    ]
