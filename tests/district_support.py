"""A small metered district that is run as real ones are: its valve, import and export are not as the model has them."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import leakloc
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import FIELD_ACCURACY, State
from leakloc.readings import read_sensors

DAY = np.array([6, 5, 5, 5, 6, 12, 24, 36, 34, 28, 24, 22, 22, 22, 20, 20, 24, 30, 32, 30, 24, 20, 14, 9]) / 20
GRID = [f"J{row}{column}" for row in range(3) for column in range(4)]
LOGGERS = ["OUT", "J01", "J03", "J10", "J12", "J20", "J21", "J23"]
SENSORS = [{"tag": tag} for tag in LOGGERS] + [{"tag": tag, "kind": "flow"} for tag in ("INLET", "WELL", "EXPORT")]
VALVE = "[RESERVOIRS]\nR 90\n[VALVES]\nINLET IN OUT 150 PRV 40 0"
PUMP = "[RESERVOIRS]\nR 12\n[PUMPS]\nINLET IN OUT HEAD lift\n[CURVES]\nlift 30 40"


def text(supply=VALVE, extra=""):
    pipes = [f"{a}-{b} {a} {b} 300 100 110" for a in GRID for b in GRID if int(b[1:]) - int(a[1:]) in (1, 10)]
    return "\n".join(
        [
            "[JUNCTIONS]\nIN 10 0\nOUT 10 0\nW 10 -1\nX 10 1.5 other",
            *(f"{name} 10 1 day" for name in GRID),
            "[PIPES]\nMAIN R IN 100 200 120\nFEED OUT J00 200 150 120\nWELL W J20 30 80 120\nEXPORT J03 X 30 80 120",
            *pipes,
            f"{supply}\n[PATTERNS]\nday {' '.join(map(str, DAY))}\nother 1 1\n[OPTIONS]\nUNITS LPS\n{extra}\n[END]\n",
        ]
    )


@cache
def network(inp):
    with TemporaryDirectory() as folder:
        (path := Path(folder, "district.inp")).write_text(inp)
        return load_network(path)


def days(
    first, count, leak=None, *, inp=None, supply=None, demand=None, export=None, throttled=(), day_sd=0.03, seed=0
):
    """Half-hourly readings from day `first` of March 2025.

    `supply`, `demand` and `export` are functions of the hour and the usual level: the adjustment of the inlet, the
    demand level, and the export in L/s.
    """
    drawn, rng, truth = network(inp or text()), np.random.default_rng([seed, first]), np.random.default_rng(7)
    resistance = truth.uniform(0.85, 1.2, len(drawn.pipes))
    for pipe, factor in dict(throttled).items():
        resistance[drawn.pipe_ids.index(pipe)] *= factor
    solver = LeakSolver(replace(drawn, resistance=resistance), read_sensors(SENSORS, drawn), FIELD_ACCURACY)
    pipe, flow_lps = leak or ("FEED", 0.0)
    solver.place(drawn.link_index[pipe], 0.5)
    offsets = np.r_[truth.uniform(-0.2, 0.2, len(LOGGERS)), 0, 0, 0]
    times, rows = pd.date_range(f"2025-03-{first:02}", periods=48 * count, freq="30min", name="time"), []
    of_day = rng.normal(1, day_sd, count).repeat(48)
    for time, weather in zip(times, of_day, strict=True):
        hour, usual = time.hour + time.minute / 60, DAY[time.hour]
        level = demand(hour, usual) if demand else 0.25 + (usual - 0.25) * weather
        well_lps, export_lps = 1 + 0.8 * np.sin(hour), export(hour, usual) if export else 0.2 + 3.0 * (7 <= hour < 20)
        demands = np.r_[0, 0, -well_lps, export_lps, level * rng.normal(1, 0.08, len(GRID))]
        solver.set_state(State(demands, adjustments=np.array([supply(hour, usual) if supply else 0.0])))
        assert solver.solve_flow(flow_lps)
        rows.append(solver.read() + offsets + rng.normal(0, 0.01, len(SENSORS)))
    return pd.DataFrame(rows, times, [sensor["tag"] for sensor in SENSORS])


def modulated(hour, level):
    return -8 + 6 * level


def trained(reference, inp=None, sensors=SENSORS):
    return leakloc.train(network(inp or text()), sensors=sensors, reference=reference, leak_lps=(0.5, 3))


@cache
def district_model():
    return trained(days(1, 6, supply=modulated))
