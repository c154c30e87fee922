"""Fit `inference.settings.TEMPERATURES` by log score, on simulated districts with known leaks.

Each folder has `network.inp`, `sensors.csv` and `truth.csv` (district, case, grade, pipe, flow_lps). For each district
it has `DISTRICT-reference.csv.gz`, and for each case a stream `DISTRICT-CASE.csv.gz` whose leak runs all its last day.
A score is the mean log of the true pipe's probability over its prior. Keep a network out, to test the result on.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import leakloc
from leakloc.cli.common import number_range
from leakloc.inference import settings
from leakloc.inference.area import area_pipes, pipe_prior

TRIED = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.3, 1.5)
TIE = 0.01  # of the score, far less than its own error. The highest in a tie is taken, as too narrow an area costs more
ROWS_A_DAY = 8  # that are located one by one
LEAST_RATIO = 1e-4  # of a pipe's probability to its prior, as results are rounded


def scores(network, search: str, probabilities: dict[str, float], true_pipe: str) -> list[dict]:
    """Of one answer, at each temperature in place of the present one."""
    prior, true = pipe_prior(network), network.pipe_ids.index(true_pipe)
    ratio = np.array([probabilities.get(pipe, 0.0) for pipe in network.pipe_ids]) / prior
    found = []
    for temperature in TRIED:
        probability = prior * ratio ** (settings.TEMPERATURES[search] / temperature)
        probability /= probability.sum()
        area, score = area_pipes(network, probability), np.log(probability[true] / prior[true] + LEAST_RATIO)
        figures = {"score": score, "covered": true in area, "area": prior[area].sum()}
        found.append({"search": search, "temperature": temperature} | figures)
    return found


def district(folder: Path, leak_lps: tuple[float, float], cases: pd.DataFrame) -> list[dict]:
    name, found = cases.district.iloc[0], []
    reference = folder / f"{name}-reference.csv.gz"
    model = leakloc.train(
        folder / "network.inp", sensors=folder / "sensors.csv", reference=reference, leak_lps=leak_lps
    )
    for case in cases.itertuples():
        stream = pd.read_csv(folder / f"{name}-{case.case}.csv.gz", index_col=0, parse_dates=True)
        day, top = stream[stream.index > stream.index[-1] - pd.Timedelta(days=1)], len(model.network.pipes)
        results = [("window", result) for result in model.locate(day, window=True, top=top)]
        results += [("row", result) for result in model.locate(day[:: len(day) // ROWS_A_DAY], top=top, verify=False)]
        answers = [(search, {c.pipe: c.probability for c in result.candidates}) for search, result in results]
        answers += [("monitor", alarm.latest.candidates) for alarm in model.monitor(stream)[:1]]
        found += [row for answer in answers for row in scores(model.network, *answer, case.pipe)]
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", nargs=2, action="append", required=True, metavar=("FOLDER", "MIN:MAX"))
    work = []
    for folder, leak_lps in parser.parse_args().set:
        truth = pd.read_csv(Path(folder, "truth.csv"), dtype={"pipe": str}).dropna(subset="pipe")
        work += [(Path(folder), number_range(leak_lps), cases) for _, cases in truth.groupby("district")]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame([row for rows in pool.map(district, *zip(*work, strict=True)) for row in rows])
    means = table.groupby(["search", "temperature"]).mean()
    tied = means[means.score >= means.score.groupby("search").transform("max") - TIE]
    print(means.round(3).to_string(), "\n", tied.reset_index().groupby("search").temperature.max().to_dict())
