"""What a post costs, and how large the store grows, when battery loggers each report once a day for a year.

    python benchmarks/monitor_store.py NETWORK.inp --leak-lps 2:8

The loggers' readings are simulated, with one burst. They go to the service's monitor and its database, without HTTP.
A day's deliveries are posted together, except on the last day of each period: then the first few loggers post alone,
each at its own hour, and those posts are the ones that are timed.
"""

import argparse
import json
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import leakloc
from leakloc.cli.common import number_range
from leakloc.district.store import migrations
from leakloc.district.store.monitor import MonitorStore
from leakloc.district.watching.streams import Streams
from leakloc.district.watching.watched import Watched
from leakloc.evaluation.simulator import ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.service.settings import Settings
from leakloc.storage.database import Database

ROWS_A_DAY, REFERENCE_DAYS, TIMED_POSTS = 96, 7, 3


def simulate(options):
    """Returns the model, the reference and the stream."""
    network, random = load_network(options.network), np.random.default_rng(options.seed)
    tags = [network.node_ids[node] for node in random.choice(network.junctions, options.loggers, replace=False)]
    model = leakloc.train(
        options.network, sensors=pd.DataFrame({"tag": tags, "sigma": 0.02}), leak_lps=options.leak_lps
    )
    simulator = Simulator(network, model.sensors, ModelErrors(), Variation(0.1, area=0.02, day=0.03), seed=options.seed)
    burst = SimulatedLeak(random.choice(network.pipe_ids), 0.5, np.mean(options.leak_lps), start_day=options.days / 2)
    readings, _ = simulator.series("2025-01-01", REFERENCE_DAYS + options.days, [burst], step_s=86400 // ROWS_A_DAY)
    first = REFERENCE_DAYS * ROWS_A_DAY
    return model, readings.take(slice(first)), readings.take(slice(first, None))


def delivery(stream, day, loggers):
    """The 24 hours that each of these loggers sends on this day."""
    count = stream.values.shape[1]
    ends = day * ROWS_A_DAY + np.arange(count) * ROWS_A_DAY // count
    rows = np.arange(len(stream.values))[:, None]
    sent = (rows < ends) & (rows >= ends - ROWS_A_DAY) & np.isin(np.arange(count), loggers)
    return replace(stream, values=np.where(sent, stream.values, np.nan)).take(sent.any(axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network")
    parser.add_argument("--leak-lps", type=number_range, required=True, metavar="MIN:MAX")
    parser.add_argument("--loggers", type=int, default=100)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--period", type=int, default=30, help="days between measurements")
    parser.add_argument("--batch", type=int, default=1, help="days posted together between measurements, to save time")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    (model, reference, stream), everyone = simulate(options), np.arange(options.loggers)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "monitor.sqlite3")
        with closing(Database(path, migrations.MONITOR)) as database:
            streams, waiting = Streams(MonitorStore(database, Settings(Path(folder)))), []

            def post(rows):
                started = time.process_time()
                streams.feed(Watched.of("town", model), rows, None, reference)
                return time.process_time() - started

            for day in range(1, options.days + 1):
                is_measured = not day % options.period
                if waiting and (is_measured or len(waiting) >= options.batch):
                    values, times = (np.concatenate([getattr(r, k) for r in waiting]) for k in ("values", "times"))
                    post(replace(stream, values=values, times=times))
                    waiting = []
                if is_measured:
                    seconds = [post(delivery(stream, day, [logger])) for logger in range(TIMED_POSTS)]
                    figures = {
                        "day": day,
                        "post_s": round(float(np.median(seconds)), 2),
                        "store_mb": round(sum(file.stat().st_size for file in Path(folder).iterdir()) / 2**20),
                        "alarms": len(streams.store.alarms("town")),
                        "faults": len(streams.store.faults("town")),
                    }
                    print(json.dumps(figures), flush=True)
                waiting.append(delivery(stream, day, everyone[TIMED_POSTS * is_measured :]))


if __name__ == "__main__":
    main()
