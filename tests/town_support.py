"""A small pumped town: three zones, each with two pumps and a tank, run through time by EPANET."""

import numpy as np
import pandas as pd

import leakloc
from district_support import DAY, network
from leakloc.evaluation.simulator import ModelErrors, Simulator, Variation
from leakloc.readings import read_sensors

ZONES = "ABC"
PUMPS = [f"{zone}P{number}" for zone in ZONES for number in (1, 2)]
LOGGERS = [{"tag": zone + node, "sigma": 0.02} for zone in ZONES for node in "135"]
LEVELS = [{"tag": f"{zone}T", "sigma": 0.01} for zone in ZONES]
METERS = [{"tag": pump, "kind": "flow", "sigma": 0.05} for pump in PUMPS]
BY_LEVEL = "\n".join(f"LINK {z}P1 OPEN IF NODE {z}T BELOW 2\nLINK {z}P1 CLOSED IF NODE {z}T ABOVE 4" for z in ZONES)


def text(controls=BY_LEVEL, bore=100, extra=""):
    """Each zone is a ring of six junctions. Its pumps feed the first, and its tank hangs from the fourth."""
    lines = ["[RESERVOIRS]\nR 20\n[CURVES]\nlarge 14 36\nsmall 8 35"]
    for zone, diameter in zip(ZONES, (8, 9, 10), strict=True):
        ring = [(f"{zone}{at}", f"{zone}{(at + 1) % 6}") for at in range(6)]
        lines += [
            "[JUNCTIONS]",
            *(f"{start} 10 1 day" for start, _ in ring),
            f"[TANKS]\n{zone}T 50 3 0.5 5 {diameter} 0\n[PIPES]\n{zone}FILL {zone}3 {zone}T 100 150 120",
            *(f"{start}-{end} {start} {end} 300 {bore} 110" for start, end in ring),
            f"[PUMPS]\n{zone}P1 R {zone}0 HEAD large\n{zone}P2 R {zone}0 HEAD small\n[STATUS]\n{zone}P2 Closed",
        ]
    pattern = " ".join(map(str, DAY))
    return "\n".join(
        [*lines, f"[CONTROLS]\n{controls}\n[PATTERNS]\nday {pattern}\n{extra}\n[OPTIONS]\nUNITS LPS\n[END]"]
    )


def by_hand(seed, hours=200):
    """Controls of an operator who starts and stops any pump at any time, but lets no tank run dry."""
    rng, lines = np.random.default_rng(seed), [f"LINK {zone}P1 OPEN IF NODE {zone}T BELOW 1" for zone in ZONES]
    for pump in PUMPS:
        for hour in np.arange(0, hours, 2) + rng.uniform(0, 2, hours // 2):
            lines.append(f"LINK {pump} {'OPEN' if rng.random() < 0.5 else 'CLOSED'} AT TIME {hour:.3f}")
    return "\n".join(lines)


def readings(inp, sensors, first, days, leaks=(), step_s=900):
    """From day `first` of March 2025, whose third is a Monday. The true network differs a little from `inp`."""
    true, rng = network(inp), np.random.default_rng(first)
    gauges = read_sensors(sensors, true)
    simulator = Simulator(true, gauges, ModelErrors(offset_m=0.05), Variation(day=0.02), seed=1, rng=rng)
    series, leak_lps = simulator.series(f"2025-03-{first:02}", days, leaks, step_s=step_s)
    table = pd.DataFrame(series.values, pd.DatetimeIndex(series.times, name="time"), [gauge.tag for gauge in gauges])
    table.attrs["leak_lps"] = leak_lps.mean(axis=0).sum()
    return table


def trained(inp, sensors, reference):
    return leakloc.train(network(inp), sensors=sensors, reference=reference, leak_lps=(1, 4))
