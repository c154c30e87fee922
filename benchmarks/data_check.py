"""How often the data check warns on sound files, and how often it names a fault that is put into them.

python benchmarks/data_check.py NETWORK.inp SENSORS.csv READINGS... [--sound-only] [--seed N]
"""

import argparse
import time
from collections import Counter
from dataclasses import replace

import numpy as np

from leakloc.checking import check_readings
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.inference.model.site import Site
from leakloc.readings import read_readings, read_sensors

PSI_PER_M, ATMOSPHERE_M, HOUR = 1.42233, 10.33, np.timedelta64(1, "h")


def faults(site, readings, rng):
    """Each fault's name, the kinds of finding that name it, the sensors that they must name, and the readings."""
    values, times = readings.values, readings.times
    whole = np.isfinite(values).mean(axis=0) > 0.9
    loggers, meters = np.flatnonzero(whole & site.gauges.is_pressure), np.flatnonzero(whole & site.gauges.is_flow)

    def changed(sensors, new):
        copy = values.copy()
        copy[:, sensors] = new
        return replace(readings, values=copy)

    def shifted(sensor, hours):
        return changed(sensor, np.roll(values[:, sensor], hours * HOUR // np.median(np.diff(times))))

    every = np.flatnonzero(site.gauges.is_pressure)
    yield "all absolute", ["absolute_pressure"], [], changed(every, values[:, every] + ATMOSPHERE_M)
    yield "all in psi", ["units"], [], changed(every, values[:, every] * PSI_PER_M)
    one, misfit = rng.choice(loggers), ["absolute_pressure", "units", "misfiled_logger"]
    yield "one absolute", misfit, [one], changed(one, values[:, one] + ATMOSPHERE_M)
    yield "one in bar", ["units"], [one], changed(one, values[:, one] / 10.2)
    yield "one stuck", ["dead_sensor"], [one], changed(one, values[0, one])
    for count in (2, 3):
        if len(loggers) >= count:
            some = rng.choice(loggers, count, replace=False)
            yield f"{count} swapped", ["swapped_tags"], some, changed(some, values[:, np.roll(some, 1)])
    if times is not None:
        yield "one logger 3 h off", ["clock"], [one], shifted(one, 3)
        yield "file 6 h off", ["clock"], [], replace(readings, times=times + 6 * HOUR)
    if len(meters):
        inlet = meters[np.abs(np.nanmean(values[:, meters], axis=0)).argmax()]
        yield "inlet reversed", ["reversed_meter"], [inlet], changed(inlet, -values[:, inlet])
        for factor in (0.28, 0.5, 1.8, 3.6):
            yield f"inlet times {factor}", ["meter_scale"], [inlet], changed(inlet, factor * values[:, inlet])
        if len(others := meters[meters != inlet]):
            other = rng.choice(others)
            yield "other meter reversed", ["reversed_meter"], [other], changed(other, -values[:, other])
        if times is not None:
            yield "inlet 1 h off", ["clock"], [inlet], shifted(inlet, 1)
            if len(loggers) >= 4:
                in_bar, first, second, late = rng.choice(loggers, 4, replace=False)
                four = shifted(late, 1).values
                four[:, [inlet, in_bar]] = values[:, [inlet, in_bar]] * [-1, 1 / 10.2]
                four[:, [first, second]] = values[:, [second, first]]
                kinds = ["reversed_meter", "units", "swapped_tags", "clock"]
                yield "four at once", kinds, [inlet, in_bar, first, second, late], replace(readings, values=four)
            # The meter alone shows this burst; its effect on the pressures is left out.
            late = np.arange(len(values)) >= int(len(values) * rng.uniform(0.6, 0.8))
            burst = 0.2 * np.nanmean(values[:, inlet]) * late
            yield "burst of 20 % of the inlet", ["burst"], [], changed(inlet, values[:, inlet] + burst)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("sensors")
    parser.add_argument("readings", nargs="+")
    parser.add_argument("--sound-only", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    network, rng = load_network(arguments.network), np.random.default_rng(arguments.seed)
    site, tried, named = Site(network, read_sensors(arguments.sensors, network)), Counter(), Counter()
    for path in arguments.readings:
        readings, start = read_readings(path, site.sensors).in_time_order(), time.process_time()
        sound = check_readings(site.as_drawn, readings).findings
        print(f"{path}: {len(sound)} findings in {time.process_time() - start:.1f} s")
        for finding in sound:
            print(f"    {finding.message}")
        for name, kinds, sensors, faulty in () if arguments.sound_only else faults(site, readings, rng):
            found = [f for f in check_readings(site.as_drawn, faulty).findings if f not in sound]
            alike = [f for f in found if f.kind in kinds]
            right = alike and {site.tags[s] for s in sensors} <= {tag for f in alike for tag in f.tags}
            tried[name] += 1
            named[name] += bool(right)
            if not right or len(found) > len(alike):
                said = "; ".join(f"{f.kind} {', '.join(f.tags[:4])}" for f in found) or "nothing"
                print(f"    {name} ({', '.join(site.tags[s] for s in sensors)}): {said}")
    for name, count in tried.items():
        print(f"{name}: named in {named[name]} of {count}")


if __name__ == "__main__":
    main()
