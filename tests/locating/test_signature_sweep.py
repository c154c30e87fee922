"""What the sweep leaves out, against EPANET."""

import numpy as np
import pytest

import leakloc
from hydraulics_support import LOOP, inp, load
from leakloc.bundled import bundled_file
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.sweeps import sweep_outflows
from leakloc.hydraulics.sensitivity import sensitivity
from leakloc.inference.signatures import representatives as module
from leakloc.inference.signatures import sweep as signature_sweep
from leakloc.inference.signatures.representatives import representatives
from leakloc.readings import read_sensors


def branched():
    """The loop, with a branch X-Y-Z beyond B that comes first in the file, and no sensor in it or on the spur."""
    text = inp(pipes="x B X 90 50 120\ny X Y 90 40 120\nz Y Z 90 25 120")
    network = load(text.replace("[JUNCTIONS]\n", "[JUNCTIONS]\nZ 9 0.1\nY 9 0.1\nX 9 0.1\n"))
    solver = Solver(network, read_sensors(list("ABCD"), network))
    assert solver.solve()
    return network, sensitivity(network, solver.gauges, solver.solution()).to_node[network.junctions]


def test_a_branch_without_sensors_is_swept_at_its_root_alone():
    network, signatures = branched()
    chosen, nearest = representatives(network, signatures, 8)
    stands_for = dict(zip(network.node_ids, np.array(network.node_ids)[chosen[nearest]], strict=False))
    assert stands_for == dict(zip("ZYXABCDE", "BBBABCDD", strict=True))


@pytest.mark.parametrize("compared", [3, 100])
@pytest.mark.parametrize("most", [1, 2, 3])
def test_each_junction_gets_the_most_alike_of_at_most_so_many(monkeypatch, most, compared):
    monkeypatch.setattr(module, "MOST_COMPARED", compared)
    network, signatures = branched()
    chosen, nearest = representatives(network, signatures, most)
    distances = np.linalg.norm(signatures[:, None] - signatures[chosen], axis=2)
    assert 1 <= len(chosen) <= most
    assert distances[np.arange(8), nearest] == pytest.approx(distances.min(axis=1), abs=1e-6)


def test_sensors_that_see_nothing_need_one_junction():
    network, signatures = branched()
    assert len(representatives(network, 0 * signatures, 5)[0]) == 1


def test_the_stated_error_of_borrowed_signatures_is_their_error_against_epanet(monkeypatch):
    monkeypatch.setattr(signature_sweep, "MOST_ENTRIES", 11 * 16 * 15)  # sensors, levels times sizes, junctions
    network, stages = load(bundled_file("estate.inp").read_text()), {}
    model = leakloc.train(
        network,
        sensors=list(network.node_ids[:44:4]),
        leak_lps=(0.2, 1.5),
        progress=lambda stage, done, total: stages.setdefault(stage, []).append(done / total),
    )
    baseline, signatures = model.trained.baseline, model.trained.signatures
    at, flows = (signatures.regimes[0], signatures.boundaries[0, 2]), signatures.shape.flows_lps
    point, state = baseline.hydraulics.point(*at), baseline.hydraulics.state(*at)
    true = sweep_outflows(network, model.sensors, 1e-6, [state], flows, network.junctions, network.pipes[:0])[0][
        0, :, 1
    ]
    ends = network.link_nodes[network.pipes]
    inner, whitening = ends < len(true), baseline.gain(point, ~point.blind, False)[1]
    borrowed, true = signatures.basis(baseline.hydraulics, point)[:, [1, 1 + len(flows)]][inner], true[ends[inner]]

    def error(estimate):
        shares = np.linalg.norm((estimate - true) @ whitening, axis=1) / np.linalg.norm(true @ whitening, axis=1)
        return np.sqrt(np.mean(shares**2))

    assert signatures.unlikeness == pytest.approx(error(borrowed), rel=0.3)
    assert error(borrowed) < 0.8 * error(point.to_outflow[ends[inner]])
    assert {"Choosing junctions to sweep", "Checking the sweep", "Preparing the ELMs' examples"} < set(stages)
    assert all(shares == sorted(shares) for shares in stages.values())


def test_no_level_is_swept_at_which_a_well_shuts_the_inlet():
    pipes = LOOP["PIPES"].replace("main R A", "main R F")
    text = inp(
        LOOP | {"PIPES": pipes}, junctions="F 10 0\nW 10 -5", pipes="well W C 50 80 120", valves="in F A 150 PRV 35"
    )
    signatures = leakloc.train(load(text), sensors=list("ABCDE"), leak_lps=(0.5, 2)).trained.signatures
    assert 5 / 14 < signatures.levels[0] < 0.5  # the well gives 5 of the 14 L/s that are drawn
    assert np.nanmax(np.abs(signatures.table)) < 20
