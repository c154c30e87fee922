"""The small district with a logger at the end of a spur, whose true bore may be less than the model's."""

from functools import cache

import leakloc
from district_support import GRID, network, text
from leakloc.readings import read_sensors
from monitor_support import day, simulate

LOGGERS = ["J00", "J03", "J11", "J20", "J23", "END"]
SENSORS = [{"tag": tag} for tag in LOGGERS] + [{"tag": "FEED", "kind": "flow"}]
BURST = 0.25  # L/s per m^0.5: about 1.5 L/s


def spur_network(bore_mm=100):
    return network(text(extra=f"[JUNCTIONS]\nEND 10 0\n[PIPES]\nSPUR {GRID[-2]} END 150 {bore_mm} 110"))


def spur_readings(days, leaks=(), bore_mm=100):
    real = spur_network(bore_mm)
    return simulate(real, read_sensors(SENSORS, real), days, leaks)


@cache
def spur_model():
    return leakloc.train(spur_network(), sensors=SENSORS, reference=spur_readings(4), leak_lps=(0.5, 3))


@cache
def burst_on_the_spur(bore_mm):
    """From the reference's end: a day without it, two and a half with it, and then its repair."""
    return spur_readings(9, {"END": lambda days: BURST * (5.4 < days < 7.9)}, bore_mm)[day(4) :]
