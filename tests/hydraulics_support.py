"""Small networks, and an independent way to solve them: WNTR's parser, splitter and EpanetSimulator."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.inp.file import prepare_inp
from leakloc.readings import Sensor

# R --main-- A --top---- B
#            |left       |right
#            C --bottom- D --spur-- E
LOOP = {
    "JUNCTIONS": "A 10 2\nB 14 3\nC 8 4\nD 12 3\nE 20 2",
    "RESERVOIRS": "R 60",
    "PIPES": (
        "main R A 500 150 120\ntop A B 400 100 110\nleft A C 300 100 130\n"
        "right B D 350 80 100\nbottom C D 450 80 125\nspur D E 200 60 115"
    ),
    "OPTIONS": "UNITS LPS",
}
US_LOOP = {
    "JUNCTIONS": "A 30 30\nB 45 50\nC 25 60\nD 40 50\nE 65 30",
    "RESERVOIRS": "R 200",
    "PIPES": (
        "main R A 1600 6 120\ntop A B 1300 4 110\nleft A C 1000 4 130\n"
        "right B D 1100 3 100\nbottom C D 1500 3 125\nspur D E 650 2.5 115"
    ),
    "OPTIONS": "UNITS GPM",
}


def inp(base=LOOP, **extra):
    """The text of `base`, with more lines in the sections named."""
    sections = dict(base)
    for name, lines in extra.items():
        sections[name.upper()] = f"{sections.get(name.upper(), '')}\n{lines}".strip()
    return "".join(f"[{name}]\n{lines}\n" for name, lines in sections.items()) + "[END]\n"


def _with_roughness(value, formula, base=LOOP):
    pipes = "\n".join(f"{line.rsplit(' ', 1)[0]} {value}" for line in base["PIPES"].splitlines())
    return inp(base | {"PIPES": pipes}, options=f"HEADLOSS {formula}")


def with_valve(valve, base=LOOP, **extra):
    """A third path from A to D, through a valve."""
    bore = 100 if base is LOOP else 4
    pipes = f"inlet A F 200 {bore} 120\noutlet G D 200 {bore} 120"
    return inp(base, junctions="F 10 0\nG 10 1", pipes=pipes, valves=f"valve F G {bore} {valve}", **extra)


def _with_pump(pump, **extra):
    return inp(junctions="F 5 0", reservoirs="W 15", pipes="rising F C 300 100 120", pumps=f"pump W F {pump}", **extra)


_TANK = {"tanks": "T 45 5 1 8 10 0", "pipes": "riser B T 150 80 120"}
NETWORKS = {
    "hazen-williams": inp(),
    "darcy-weisbach": _with_roughness(0.3, "D-W"),
    "chezy-manning": _with_roughness(0.012, "C-M"),
    "us-units": inp(US_LOOP),
    "us-darcy-weisbach": _with_roughness(1.0, "D-W", US_LOOP),
    "cubic-metres-an-hour": inp(LOOP | {"OPTIONS": "UNITS CMH\nDEMAND MULTIPLIER 3"}),
    "minor-losses": inp(pipes="cross A D 600 80 120 25 Open"),
    "check-valve-open": inp(pipes="cross A D 600 80 120 4 CV"),
    "check-valve-shut": inp(pipes="cross D A 600 80 120 0 CV"),
    "closed-pipe": inp(pipes="cross A D 600 80 120 0 Closed"),
    "pipe-opened-by-control": inp(pipes="cross A D 600 80 120 0 Closed", controls="LINK cross OPEN AT TIME 0"),
    "pipe-closed-by-control": inp(pipes="cross A D 600 80 120", controls="LINK cross CLOSED AT TIME 0"),
    "tank": inp(**_TANK),
    "two-reservoirs": inp(reservoirs="S 55", pipes="link R S 800 80 120\nfeed S D 900 80 120"),
    "patterns": inp(demands="B 2 day\nB 1 night", patterns="day 1.4 0.5\nnight 0.3 2", options="PATTERN night"),
    "pump-one-point": _with_pump("HEAD lift", curves="lift 6 45"),
    "pump-three-points": _with_pump("HEAD lift SPEED 0.95", curves="lift 0 65\nlift 6 52\nlift 12 20"),
    "pump-many-points": _with_pump("HEAD lift", curves="lift 1 60\nlift 4 55\nlift 9 40\nlift 14 10"),
    "pump-constant-power": _with_pump("POWER 2"),
    "pump-off": _with_pump("HEAD lift", curves="lift 6 45", status="pump CLOSED"),
    "pump-speed-pattern": _with_pump("HEAD lift PATTERN speed", curves="lift 6 45", patterns="speed 1.1 0"),
    "prv": with_valve("PRV 45"),
    "prv-us-units": with_valve("PRV 73", US_LOOP),
    "psv": with_valve("PSV 46.3"),
    "pbv": with_valve("PBV 1.5"),
    "fcv": with_valve("FCV 3"),
    "tcv": with_valve("TCV 80"),
    "gpv": with_valve("GPV loss", curves="loss 0 0\nloss 2 0.5\nloss 10 5"),
    "valve-set-by-control": with_valve("PRV 20", controls="LINK valve 45 AT TIME 0"),
    "own-emitters": inp(emitters="B 0.2\nE 0.1"),
    "own-emitters-us-units": inp(US_LOOP, emitters="B 2\nE 1"),
    "pressure-driven": inp(options="DEMAND MODEL PDA\nMINIMUM PRESSURE 5\nREQUIRED PRESSURE 42"),
}
# WNTR misreads these, so their tests rest on physics.
BEYOND_WNTR = {
    "kilopascals": with_valve("PRV 440", options="PRESSURE KPA", emitters="E 0.03"),
    "heavy-fluid": inp(options="SPECIFIC GRAVITY 1.2", emitters="E 0.1"),
    "other-exponent": inp(options="EMITTER EXPONENT 1.1", emitters="B 0.02\nE 0.01"),
    "other-exponent-unused": inp(options="EMITTER EXPONENT 1.1"),
    "other-exponent-us-units": inp(US_LOOP, options="EMITTER EXPONENT 0.8", emitters="B 0.5"),
}
ALL_NETWORKS = NETWORKS | BEYOND_WNTR


def _from_file(read, content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "town.inp")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(str(path))


def prepare(content):
    return _from_file(prepare_inp, content)


def load(content):
    return _from_file(load_network, content)


def heads(content):
    """Each node's head in metres at time zero, by leakloc's solver."""
    network = load(content)
    solver = Solver(network)
    assert solver.solve()
    return dict(zip(network.node_ids, solver.solution().head_m, strict=True))


def every_sensor(network):
    pressures = [Sensor(name, "pressure", name, "m", None) for name in np.array(network.node_ids)[network.junctions]]
    return pressures + [Sensor(f"q-{name}", "flow", name, "L/s", None) for name in network.link_ids]


def wntr_model(content):
    import wntr

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the roughness units of D-W
        return _from_file(wntr.network.WaterNetworkModel, content)


def wntr_solve(model):
    """Heads (m), outflows and link flows (L/s) at time zero, each a Series by ID."""
    import wntr

    model.options.hydraulic.accuracy = 1e-5
    model.options.time.duration = 0
    with tempfile.TemporaryDirectory() as folder:
        results = wntr.sim.EpanetSimulator(model).run_sim(f"{folder}/run", convergence_error=True)
    nodes, links = results.node, results.link
    return nodes["head"].iloc[0], nodes["demand"].iloc[0] * 1000, links["flowrate"].iloc[0] * 1000


def wntr_leak(content, pipe, fraction, emitter):
    """Solve with an emitter (L/s per m^0.5) at a junction named "leak", which splits a plain pipe."""
    import wntr

    model = wntr.morph.split_pipe(wntr_model(content), pipe, "rest", "leak", split_at_point=fraction)
    model.get_node("leak").emitter_coefficient = emitter / 1000
    return wntr_solve(model)
