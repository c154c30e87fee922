"""Score the monitor on a year with known leaks, by BattLeDIM's rules, and measure what it costs.

    python benchmarks/monitor.py NETWORK.inp MODEL FOLDER

FOLDER holds history.csv.gz (the reference), year.csv.gz, truth.csv (pipe, start, end, type) and leak-m3h.csv.gz (each
leak's flow, hourly). benchmarks/monitor_year.py writes such a folder.
"""

import argparse
import json
import resource
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import leakloc

# Vrachimis et al. 2022, J. Water Resour. Plann. Manage. 148(12).
REACH_M, EUR_PER_M3, EUR_PER_VISIT = 300, 0.8, 500


def pipe_graph(network):
    """Each link is a node of its own, so that distances run between the links' middles."""
    graph = nx.Graph()
    for name, ends, length_m in zip(network.link_ids, network.link_nodes.tolist(), network.length_m, strict=True):
        graph.add_weighted_edges_from((name, end, length_m / 2) for end in ends)
    return graph


def score(alarms, folder, graph):
    leaks = pd.read_csv(folder / "truth.csv", index_col="pipe", parse_dates=["start", "end"], dtype={"pipe": str})
    lost_m3 = pd.read_csv(folder / "leak-m3h.csv.gz", index_col=0, parse_dates=True)
    counted, finds, false, repeats = leaks.index[leaks.start >= lost_m3.index[0]], {}, 0, 0
    for alarm in alarms:
        raised, within = (
            pd.Timestamp(alarm.raised_at),
            nx.single_source_dijkstra_path_length(graph, alarm.pipe, REACH_M),
        )
        running = leaks.query("start <= @raised <= end").index.intersection(list(within))
        unfound = running.intersection(counted).difference(list(finds))
        false, repeats = false + running.empty, repeats + (unfound.empty and not running.empty)
        if not unfound.empty:
            pipe = min(unfound, key=within.get)
            finds[pipe] = {
                "eur": EUR_PER_M3 * lost_m3.loc[raised:, pipe].sum() - EUR_PER_VISIT * within[pipe] / REACH_M,
                "distance_m": within[pipe],
                "hours": (raised - leaks.start[pipe]) / pd.Timedelta(hours=1),
                "covered": pipe in alarm.search_area.pipes,
            }
    found = pd.DataFrame(finds.values(), list(finds), ["eur", "distance_m", "hours", "covered"]).join(leaks.type)
    burst_hours = found.hours[found.type == "abrupt"]
    return {
        "leaks": len(counted),
        "found": len(found),
        "false_alarms": int(false),
        "other_alarms": int(repeats),  # near a leak already found, or one older than the year
        "share_of_perfect": (found.eur.sum() - false * EUR_PER_VISIT) / EUR_PER_M3 / lost_m3[counted].sum().sum(),
        "mean_distance_m": found.distance_m.mean(),
        "in_search_area": int(found.covered.sum()),
        "bursts": int((leaks.type[counted] == "abrupt").sum()),
        "bursts_within_the_hour": int((burst_hours <= 1).sum()),
        "slowest_burst_hours": burst_hours.max(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", help="the model's own .inp file, for the plain loop")
    parser.add_argument("model", type=Path, help="a folder that `leakloc train` wrote")
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    # Processor time throughout, so that other work on the machine does not decide the comparison.
    model, started = leakloc.load(options.model), time.process_time()
    alarms = model.monitor(options.folder / "year.csv.gz", reference=options.folder / "history.csv.gz")
    seconds = time.process_time() - started
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

    from plain_loop import scenario_seconds  # imports WNTR, which must not count in the peak

    loop, marks = scenario_seconds(options.network), []
    for _ in range(16):
        next(loop)
        marks.append(time.process_time())
    figures = score(alarms, options.folder, pipe_graph(model.network)) | {
        "faults": len(alarms.faults),
        "seconds": seconds,
        "plain_loop_scenarios": seconds / np.median(np.diff(marks)),
        "peak_mb": peak_mb,
    }
    print(json.dumps({name: round(value, 3) if isinstance(value, float) else value for name, value in figures.items()}))


if __name__ == "__main__":
    main()
