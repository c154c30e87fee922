"""An operating point's slopes and second-order step, against EPANET itself."""

import numpy as np
import pytest

from hydraulics_support import ALL_NETWORKS, every_sensor, load
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.readings import Sensor


def site_of(name):
    network = load(ALL_NETWORKS[name])
    sensors = [Sensor(f"s{n}", s.kind, s.element, "m") for n, s in enumerate(every_sensor(network))]
    return Site(network, tuple(sensors))


@pytest.mark.parametrize("name", ["hazen-williams", "darcy-weisbach", "us-units", "prv", "tank", "two-reservoirs"])
def test_a_step_of_a_tenth_in_demand_is_foreseen_far_better_than_by_the_tangent(name):
    site = site_of(name)
    point, boundaries = site.usual, site.space.at_level(site.space.mean, 0.9)
    solved = site.as_drawn.simulate(point.regime, boundaries)
    tangent = point.values - 0.1 * point.to_state[0]
    assert np.linalg.norm(point.predict(boundaries[None])[0] - solved) < 0.25 * np.linalg.norm(tangent - solved)


@pytest.mark.parametrize("name", ["hazen-williams", "prv", "pump-three-points", "pressure-driven"])
def test_the_parameters_effects_are_the_derivatives_of_the_readings(name):
    site, rng = site_of(name), np.random.default_rng(0)
    mean, regime = site.space.mean, site.usual.regime
    for block in site.parameters.blocks.values():
        step = np.zeros(site.parameters.size)
        step[block] = 0.02 * site.parameters.spread[block] * rng.normal(size=block.stop - block.start)
        either_side = [Hydraulics(site, side * step) for side in (1, -1)]
        up, down = (moved.readings(moved.point(regime, mean), mean[None])[0] for moved in either_side)
        assert step @ site.parameters.effects(site.usual) == pytest.approx((up - down) / 2, rel=0.05, abs=3e-4)


def test_corrections_that_cannot_be_solved_fall_back_on_the_model_as_drawn(monkeypatch):
    site = site_of("prv")
    hopeless = Hydraulics(site, np.zeros(site.parameters.size))
    monkeypatch.setattr(hopeless, "simulate", lambda *_: np.full(len(site.sensors), np.nan))
    assert hopeless.point(site.usual.regime, site.space.mean).values == pytest.approx(site.usual.values)
