import numpy as np
import pytest

from hydraulics_support import inp
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.locating.site import UNIT_RUNG, Site, level_at
from leakloc.monitoring.leaky_site import LeakySite, LeakySolver
from leakloc.readings import Sensor


def test_a_zone_whose_valve_shuts_at_the_least_demands_keeps_a_sane_ladder(tmp_path):
    text = inp(junctions="F 10 0\nG 10 1", pipes="inlet A F 200 100 120", valves="valve F G 100 PRV 25")
    (path := tmp_path / "zone.inp").write_text(text)
    network = load_network(path)
    site = Site(network, (Sensor("G", "pressure", "G", "m"),), False, [], np.empty(0))
    regime, none = (), np.zeros(len(network.junctions))
    background_lps = none.copy()
    background_lps[network.node_ids.index("G")] = -0.1  # more than G draws at the foot of the ladder
    solver = LeakySolver(site, network, background_lps, np.full(len(none), 25.0))
    assert solver.simulate(site.state(regime, float(level_at(np.array(-1.0)))))[0] > 1000

    up_to_mean_demand = LeakySite(site, solver, none).ladder(regime)[:UNIT_RUNG, 0]
    assert up_to_mean_demand == pytest.approx(25.0, abs=0.05)
