"""Networks, sensors and readings at the edge of what makes sense still get a well-formed answer."""

import json

import numpy as np
import pytest

import leakloc
from hydraulics_support import ALL_NETWORKS, LOOP, inp
from leakloc.api.sample import sample_leak

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SITES = {
    "one-pipe": (
        inp({"JUNCTIONS": "A 10 2", "RESERVOIRS": "R 60", "PIPES": "main R A 500 80 120", "OPTIONS": "UNITS LPS"}),
        None,
    ),
    "no-demand": (inp(LOOP | {"JUNCTIONS": "A 10 0\nB 14 0\nC 8 0\nD 12 0\nE 20 0"}), None),
    "inflow-at-a-junction": (inp(demands="B -3"), None),
    "one-sensor": (inp(), ["E"]),
    "flow-meters-only": (inp(), [{"tag": "main", "kind": "flow"}, {"tag": "spur", "kind": "flow"}]),
    "sensor-on-a-reservoir": (inp(), [{"tag": "R", "kind": "head"}, {"tag": "D"}, {"tag": "E", "sigma": 0}]),
    "zone-behind-a-closed-pipe": (
        inp(junctions="F 10 0\nG 10 0", pipes="gate E F 50 80 120 0 Closed\nfar F G 50 80 120"),
        None,
    ),
    **{
        name: (ALL_NETWORKS[name], None)
        for name in ("two-reservoirs", "patterns", "pump-speed-pattern", "psv", "pressure-driven", "other-exponent")
    },
}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", SITES)
def test_trains_saves_and_locates(tmp_path, name, exact):
    text, sensors = SITES[name]
    (tmp_path / "town.inp").write_text(text)
    leakloc.train(tmp_path / "town.inp", sensors=sensors, exact=exact, leak_lps=(0.2, 1)).save(tmp_path / "model")
    model = leakloc.load(tmp_path / "model")
    readings, truth = sample_leak(model)
    row = np.array(list(readings.values()))
    odd = np.array([row, row * 0, -row, row * 1e6, row * np.nan])
    results = [
        *model.locate(odd),
        *model.locate(row, window=True),
        *model.locate(odd, window=True),
        *model.locate(odd[[1, 4]], window=True),
        *model.locate(row, reference=np.tile(row, (8, 1))),
    ]
    assert results[0].verdict != "unexplained"
    # Where the readings say little, the area follows length and may leave out a short pipe.
    chance = {candidate.pipe: candidate.probability for candidate in model.locate(row, top=99)[0].candidates}
    network = model.network
    by_length = network.length_m[network.link_index[truth["pipe"]]] / network.length_m[network.pipes].sum()
    assert truth["pipe"] in results[0].search_area.pipes or chance[truth["pipe"]] > 0.75 * by_length
    assert results[4].verdict == "unexplained"
    for result in results:
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["candidates"]
