"""Compare placed loggers with evenly spread ones, on sites made as by benchmarks/make_site.py.

    python benchmarks/placement.py modena.inp 2:8 --count 10
    python benchmarks/placement.py modena.inp 2:8 --count 10 --moves 3 --sites 1 --cases 40

Each site has a true network of its own, and inflow meters. Its layouts of loggers see the same leaks and the same
noise, and each gets a model trained with 200 leak-free readings. Loggers are spread along the pipes by starting at a
random junction and taking the farthest each time, and down the list by taking every so many junctions of the file.
With --moves, the first of these layouts gives the search areas that are to be split.
"""

import argparse
from pathlib import Path

import numpy as np
from make_site import draw_case, inflow_meters, logger

import leakloc
from leakloc.cli.common import number_range
from leakloc.evaluation.simulator import SimulatedLeak, Simulator
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.graph import PipeGraph
from leakloc.placement.sites import spread_evenly


class Site:
    """Has a reading for every junction, of which each layout sees its own."""

    def __init__(self, network, options, seed):
        self.network, self.leak_lps, self.meters = network, options.leak_lps, inflow_meters(network)
        self.loggers = [logger(network.node_ids[node]) for node in network.junctions]
        self.simulator = simulator = Simulator(network, self.meters + self.loggers, seed=seed)
        self.column = {sensor.tag: column for column, sensor in enumerate(simulator.sensors)}
        self.normal = np.array([draw_case(simulator, None)[0] for _ in range(200)])
        cases, self.truth = zip(*(draw_case(simulator, self.leak_lps) for _ in range(options.cases)), strict=True)
        self.cases, first = np.array(cases), int(simulator.rng.integers(len(self.loggers)))
        self.even = self.meters + [
            self.loggers[j] for j in spread_evenly(network, network.junctions, options.count, first)
        ]

    def seen(self, values, layout, only=None):
        """The layout's columns; NaN for a sensor that is not among `only`."""
        values = values[..., [self.column[sensor.tag] for sensor in layout]]
        return np.where([sensor in (only or layout) for sensor in layout], values, np.nan)

    def train(self, layout, only=None):
        reference = self.seen(self.normal, layout, only)
        return leakloc.train(self.network, sensors=layout, reference=reference, leak_lps=self.leak_lps)

    def locate(self, layout):
        return self.train(layout).locate(self.seen(self.cases, layout), verify=False)

    def scores(self, results):
        """For each leak: the miss between pipes' middles, the search length, and whether the area holds it."""
        graph, pipes = PipeGraph(self.network), [truth["pipe"] for truth in self.truth]
        return [
            (
                graph.between((r.candidates[0].pipe, 0.5), (pipe, 0.5)),
                r.search_area.length_m,
                pipe in r.search_area.pipes,
            )
            for r, pipe in zip(results, pipes, strict=True)
        ]


def compare(site, placed):
    numbered = [
        site.loggers[j] for j in np.linspace(0, len(site.loggers) - 1, len(placed) - len(site.meters), dtype=int)
    ]
    layouts = {"spread along the pipes": site.even, "spread down the list": site.meters + numbered, "placed": placed}
    return {name: site.scores(site.locate(layout)) for name, layout in layouts.items()}


def move(site, count):
    """Each leak is located, loggers are placed for its result, and the leak is read once more."""
    options = {"sensors": site.even, "candidates": site.loggers}
    placements = [leakloc.place(site.network, count, after=result, **options) for result in site.locate(site.even)]
    every = list(dict.fromkeys(sensor for placement in placements for sensor in placement.sensors))
    model, results = site.train(every, only=site.even), {}
    for truth, placement in zip(site.truth, placements, strict=True):
        fraction = truth["position_m"] / site.network.length_m[site.network.link_index[truth["pipe"]]]
        values = site.simulator.snapshot(SimulatedLeak(truth["pipe"], fraction, emitter=truth["emitter"])).values
        moved = [sensor for sensor in placement.sensors if sensor.tag not in placement.spare]
        reference = site.seen(site.normal, every, placement.sensors)
        layouts = {"as before": site.even, "moved": moved, "added": placement.sensors}
        rows = np.array([site.seen(values, every, layout) for layout in layouts.values()])
        found = model.locate(rows, verify=False) + model.locate(rows[1:], reference=reference, verify=False)
        names = ["as before", *(f"{how}, {has} reference there" for has in ("no", "a") for how in ("moved", "added"))]
        for name, result in zip(names, found, strict=True):
            results.setdefault(name, []).append(result)
    return {name: site.scores(found) for name, found in results.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", type=Path)
    parser.add_argument("leak_lps", type=number_range, metavar="MIN:MAX")
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--moves", type=int, default=0)
    parser.add_argument("--sites", type=int, default=5)
    parser.add_argument("--cases", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0, help="of the first site")
    options = parser.parse_args()
    network, placed, by_site = load_network(options.network), None, []
    for seed in range(options.seed, options.seed + options.sites):
        site = Site(network, options, seed)
        if not (options.moves or placed):
            given = {"sensors": site.meters, "candidates": site.loggers, "leak_lps": options.leak_lps}
            placement = leakloc.place(network, options.count, **given)
            placed = list(placement.sensors)
            print(f"Forecast of the search length: {placement.curve[-1].search_length_m:,.0f} m\n")
        by_site.append(move(site, options.moves) if options.moves else compare(site, placed))
    means = np.array([[np.mean(scores, axis=0) for scores in site.values()] for site in by_site])
    print("| Loggers | Mean miss m | Ratio (range) | Search length m | Ratio (range) | Area holds the leak |")
    print("| --- |" + " ---: |" * 5)
    for row, name in enumerate(by_site[0]):
        cells, mean = [name], means[:, row].mean(axis=0)
        for column in (0, 1):
            ratios = means[:, row, column] / means[:, 0, column]
            ratio = mean[column] / means[:, 0, column].mean()
            cells += [f"{mean[column]:,.0f}", f"{ratio:.2f} ({ratios.min():.2f} to {ratios.max():.2f})"]
        print(f"| {' | '.join(cells)} | {100 * mean[2]:.0f} % |")


if __name__ == "__main__":
    main()
