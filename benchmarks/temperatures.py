"""Fit `inference.settings.TEMPERATURES` by log score, on simulated districts with known leaks.

Each folder has `network.inp`, `sensors.csv` and `truth.csv` (district, case, grade, pipe, flow_lps). For each district
it has `DISTRICT-reference.csv.gz`, and for each case a stream `DISTRICT-CASE.csv.gz` whose leak runs all its last day.
A folder of `--surveys` has a week `CASE.csv.gz` for each case, and its `truth.csv` has case, kind and element.
A score is the mean log of the true pipe's probability over its prior. Keep a network out, to test the result on.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import leakloc
from leakloc.cli.common import number_range
from leakloc.hydraulics.epanet.loading import load_network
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


def survey(folder: Path, leak_lps: tuple[float, float], truth: pd.DataFrame) -> list[dict]:
    """Each likely leak is scored on the true one that it favours most."""
    network, pipes = load_network(folder / "network.inp"), truth.element.tolist()
    readings = folder / f"{truth.case.iloc[0]}.csv.gz"
    prior = dict(zip(network.pipe_ids, pipe_prior(network), strict=True))
    found = []
    for leak in leakloc.survey(network, readings, sensors=folder / "sensors.csv", leak_lps=leak_lps).likely_leaks:
        favoured = np.argmax([leak.candidates.get(pipe, 0.0) / prior[pipe] for pipe in pipes])
        found += scores(network, "survey", dict(leak.candidates), pipes[favoured])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("--set", "--surveys"):
        parser.add_argument(option, nargs=2, action="append", default=[], metavar=("FOLDER", "MIN:MAX"))
    arguments, work = parser.parse_args(), []
    for folder, leak_lps in arguments.set:
        truth = pd.read_csv(Path(folder, "truth.csv"), dtype={"pipe": str}).dropna(subset="pipe")
        work += [(district, Path(folder), number_range(leak_lps), cases) for _, cases in truth.groupby("district")]
    for folder, leak_lps in arguments.surveys:
        truth = pd.read_csv(Path(folder, "truth.csv"), dtype=str).query("kind == 'leak'")
        work += [(survey, Path(folder), number_range(leak_lps), leaks) for _, leaks in truth.groupby("case")]
    if not work:
        parser.error("give --set or --surveys")
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame([row for task in [pool.submit(*each) for each in work] for row in task.result()])
    means = table.groupby(["search", "temperature"]).mean()
    tied = means[means.score >= means.score.groupby("search").transform("max") - TIE]
    print(means.round(3).to_string(), "\n", tied.reset_index().groupby("search").temperature.max().to_dict())
