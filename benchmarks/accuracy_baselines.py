"""The usual ways to find a leaking pipe, for `benchmarks/accuracy`. They use leakloc's solver and nothing else of it.

Each gets a fair chance: the demand level is estimated, the reference is subtracted, training has the reference's
noise, the alarm threshold is set on reference rows, and the search area is sized on held-out simulated leaks.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.covariance import LedoitWolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import FIELD_ACCURACY, State
from leakloc.hydraulics.network import Network
from leakloc.readings import Sensor

LEVELS = np.linspace(0.05, 2.5, 99)
LEAKS_PER_PIPE, TRAINING_ROWS, VALIDATION_ROWS = 30, 40_000, 3000
FOLDS = 10
FALSE_ALARMS, COVERAGE = 0.03, 0.9
NO_LEAK = -1

Scorer = Callable[[Floats], tuple[Floats, Floats]]  # residuals to a score per pipe, and one for there being a leak


class Answer(NamedTuple):
    leak: bool
    alarm: bool  # a leak, or anything else that is not "no leak"
    ranked: Sequence[str]
    area: Sequence[str]


class Residuals:
    """Readings less the model's at the demand level that fits best. Flow meters tell the level if there are any."""

    def __init__(self, solver: LeakSolver) -> None:
        readings = np.array([solver.simulate(State.scaled(solver.network, level)) for level in LEVELS.tolist()])
        solved = np.isfinite(readings).all(axis=1)
        self._levels, self._readings = LEVELS[solved], readings[solved]
        self._telling = solver.gauges.is_flow | ~solver.gauges.is_flow.any()

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        expected, seen = self._readings[:, self._telling], values[:, self._telling]
        steps = np.diff(expected, axis=0)
        nearest = np.minimum(((expected**2).sum(axis=1) - 2 * seen @ expected.T).argmin(axis=1), len(steps) - 1)
        onward = ((seen - expected[nearest]) * steps[nearest]).sum(axis=1) / ((steps[nearest] ** 2).sum(axis=1) + 1e-30)
        level = self._levels[nearest] + onward * np.diff(self._levels)[nearest]
        return values - np.column_stack([np.interp(level, self._levels, column) for column in self._readings.T]), level


class Reference:
    """The bias of leak-free residuals as a line in the demand level, and the scatter about it."""

    def __init__(self, residual: Floats, level: Floats) -> None:
        self._line = np.polynomial.polynomial.polyfit(level, residual, 1)
        self.scatter = self.subtract(residual, level)
        spread = self.scatter.std(axis=0)
        self.scale = np.where(spread > 1e-3 * np.median(spread), spread, np.inf)  # a lone meter is spent on the level
        variances, axes = np.linalg.eigh(LedoitWolf().fit(self.scatter / self.scale).covariance_)
        self.whitener = axes / np.sqrt(variances) @ axes.T / self.scale[:, None]

    def subtract(self, residual: Floats, level: Floats) -> Floats:
        return residual - self._line[0] - level[:, None] * self._line[1]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Fresh noise with the scatter's covariance."""
        root = np.linalg.qr(self.scatter, "r") / np.sqrt(len(self.scatter) - 2)
        return rng.standard_normal((count, len(root))) @ root


@dataclass(frozen=True)
class Examples:
    residual: Floats
    pipe: Ints

    def noisy(self, count: int, reference: Reference, rng: np.random.Generator) -> "Examples":
        rows = np.resize(rng.permutation(len(self.pipe)), count)
        return Examples(self.residual[rows] + reference.draw(count, rng), self.pipe[rows])


def simulate_leaks(
    solver: LeakSolver, residuals: Residuals, levels: Floats, leak_lps: Sequence[float], rng: np.random.Generator
) -> Examples:
    values, pipes = [], []
    for pipe, link in enumerate(solver.network.pipes.tolist()):
        for _ in range(LEAKS_PER_PIPE):
            solver.place(link, rng.random())
            solver.set_state(State.scaled(solver.network, max(float(rng.choice(levels)), LEVELS[0])))
            if solver.solve_flow(rng.uniform(*leak_lps)) and solver.leak_pressure_m > 0:
                values.append(solver.read())
                pipes.append(pipe)
    return Examples(residuals(np.array(values))[0], np.array(pipes))


def correlation(leaks: Examples, pipe_count: int, transform: Floats) -> Scorer:
    """The cosine between a residual and each pipe's column of the sensitivity matrix."""
    columns = np.zeros((pipe_count, transform.shape[1]))
    np.add.at(columns, leaks.pipe, leaks.residual @ transform)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-30

    def score(residual: Floats) -> tuple[Floats, Floats]:
        seen = residual @ transform
        along = seen @ columns.T
        return along / (np.linalg.norm(seen, axis=1, keepdims=True) + 1e-30), along.max(axis=1)

    return score


def classification(classifier: Any, training: Examples, pipe_count: int, whitener: Floats) -> Scorer:
    """A class per pipe and one for no leak, on whitened residuals."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        classifier.fit((training.residual @ whitener).astype(np.float32), training.pipe)

    def score(residual: Floats) -> tuple[Floats, Floats]:
        chances = np.zeros((len(residual), pipe_count + 1))
        chances[:, classifier.classes_] = classifier.predict_proba((residual @ whitener).astype(np.float32))
        return np.log(chances[:, :NO_LEAK] + 1e-9), -chances[:, NO_LEAK]

    return score


def run_baselines(
    network: Network, sensors: Sequence[Sensor], normal: Floats, cases: Floats, leak_lps: Sequence[float], seed: int
) -> Iterator[tuple[str, list[Answer]]]:
    """Each method's name and its answers to the cases."""
    rng, pipe_count, names = np.random.default_rng(seed), len(network.pipes), np.array(network.pipe_ids)
    with closing(LeakSolver(network, sensors, FIELD_ACCURACY)) as solver:
        residuals = Residuals(solver)
        biased, levels = residuals(normal)
        leaks, unseen = (simulate_leaks(solver, residuals, levels, leak_lps, rng) for _ in range(2))
    reference = Reference(biased, levels)
    asked = reference.subtract(*residuals(cases))
    validation = unseen.noisy(VALIDATION_ROWS, reference, rng)
    noisy, quiet = leaks.noisy(TRAINING_ROWS, reference, rng), reference.draw(TRAINING_ROWS // 4, rng)
    training = Examples(np.vstack([noisy.residual, quiet]), np.append(noisy.pipe, [NO_LEAK] * len(quiet)))
    calm = _as_if_unseen(biased, levels, reference)

    classifiers = {
        "Linear discriminant analysis": LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-3),
        "Nearest neighbours": KNeighborsClassifier(100, weights="distance"),
        "Extra trees": ExtraTreesClassifier(60, min_samples_leaf=10, max_leaf_nodes=2000, random_state=seed),
        "Multilayer perceptron": MLPClassifier((128, 128), max_iter=40, early_stopping=True, random_state=seed),
    }
    methods = {
        "Sensitivity-matrix correlation": partial(correlation, leaks, pipe_count, np.diag(1 / reference.scale)),
        "The same, whitened": partial(correlation, leaks, pipe_count, reference.whitener),
    } | {name: partial(classification, c, training, pipe_count, reference.whitener) for name, c in classifiers.items()}
    for name, make in methods.items():
        score = make()
        threshold = np.quantile(score(calm)[1], 1 - FALSE_ALARMS)
        scores = score(validation.residual)[0]
        slack = np.quantile(scores.max(axis=1) - scores[np.arange(len(scores)), validation.pipe], COVERAGE)
        answers = []
        for row, suspicion in zip(*score(asked), strict=True):
            leak, ranked = bool(suspicion > threshold), names[np.argsort(-row, kind="stable")[:5]].tolist()
            answers.append(Answer(leak, leak, ranked, names[row >= row.max() - slack].tolist()))
        yield name, answers


def _as_if_unseen(biased: Floats, levels: Floats, whole: Reference) -> Floats:
    """Reference rows look too calm to a whitener fitted on them. Scale each to its size under one that was not."""
    rows = whole.scatter.copy()
    for kept, held in KFold(min(FOLDS, len(rows))).split(rows):
        others = Reference(biased[kept], levels[kept])
        unseen = np.linalg.norm(others.subtract(biased[held], levels[held]) @ others.whitener, axis=1)
        rows[held] *= (unseen / np.linalg.norm(rows[held] @ whole.whitener, axis=1))[:, None]
    return rows
