"""A row's state is found even where the slopes are a poor guide."""

from dataclasses import replace

import numpy as np
import pytest

from leakloc.hydraulics.epanet.loading import load_network
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.rows import refit
from leakloc.inference.model.grouping import Clusters
from leakloc.inference.model.site import Site
from leakloc.readings import read_sensors
from locating_support import ESTATE, SENSORS


def test_a_row_that_draws_far_more_than_its_pool_settles():
    network = load_network(ESTATE)
    site = Site(network, [sensor for sensor in read_sensors(SENSORS, network) if sensor.kind == "pressure"])
    baseline, space = Baseline.assumed(site.as_drawn), site.space
    values = site.as_drawn.simulate(site.regimes[0], space.at_level(space.mean, 1.5))
    rows = estimate(baseline, values[None], None, Clusters(1))
    level, states = rows.states[0, 0], rows.states.copy()
    states[:, 0] *= 1.1
    rows = replace(rows, states=states, anchors=np.array([space.at_level(space.mean, 0.2)]))
    for _ in range(3):
        rows = refit(baseline, rows)
        assert rows.states[0, 0] == pytest.approx(level, rel=0.1)
