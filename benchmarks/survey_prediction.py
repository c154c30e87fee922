"""Calibrate a model by a survey, and see how well it predicts the loggers' mean day in other weeks.

Both the model as drawn and the calibrated file are given each row's measured inflows and supplies, and nothing of the
other loggers. Each logger's mean offset is removed from both.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import leakloc
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.reference import usable_rows
from leakloc.inference.model.grouping import Clusters
from leakloc.inference.model.site import Site
from leakloc.readings import Readings, read_readings, read_sensors
from leakloc.surveying.text import survey_text


def mean_day_rmse_m(site: Site, readings: Readings) -> float:
    values, times, _ = usable_rows(site, readings.in_time_order())
    boundary = site.gauges.is_flow | site.space.measured_by.any(axis=0)
    whole = np.isfinite(values[:, boundary & np.isfinite(values).any(axis=0)]).all(axis=1)
    values, times = values[whole], times[whole]
    baseline = replace(Baseline.assumed(site.as_drawn), uncertainty=None)
    rows = estimate(baseline, np.where(boundary, values, np.nan), times, Clusters(4))
    misfit, boundaries = values.copy(), rows.boundaries(site)
    for members, point in rows.alike(baseline):
        misfit[members] -= point.predict(boundaries[members])
    misfit, hour = misfit[:, ~boundary & (np.isfinite(values).mean(axis=0) > 0.5)], rows.clock.hour.astype(int)
    day = np.array([np.nanmean(misfit[hour == each], axis=0) for each in np.unique(hour)])
    return float(np.sqrt(np.nanmean((day - np.nanmean(day, axis=0)) ** 2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("network", "sensors", "surveyed"):
        parser.add_argument(name, type=Path)
    parser.add_argument("others", type=Path, nargs="+", help="a file for each other week")
    arguments = parser.parse_args()
    survey = leakloc.survey(arguments.network, arguments.surveyed, sensors=arguments.sensors)
    print(survey_text(survey.to_dict()), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        survey.save_calibrated(path := Path(folder, "calibrated.inp"))
        networks = load_network(arguments.network), load_network(path)
    sensors = read_sensors(arguments.sensors, networks[0])
    sites = [Site(network, sensors) for network in networks]
    for other in arguments.others:
        readings = read_readings(other, sensors)
        before, after = (mean_day_rmse_m(site, readings) for site in sites)
        print(f"{other.name}: {before:.3f} m as drawn, {after:.3f} m calibrated: {after / before:.2f}", flush=True)


if __name__ == "__main__":
    main()
