"""Train each pipe's ELM, and measure it on leaks that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import Gauge
from leakloc.hydraulics.epanet.sweeps import (
    PAPER_SIZES,
    PAPER_SPACING_M,
    PipeSweep,
    Tally,
    positions_every,
    snake,
    solve_seconds,
    sweep_pipe,
)
from leakloc.hydraulics.network import Network
from leakloc.locating.elm import ELM, ELMBank
from leakloc.locating.features import elm_inputs
from leakloc.locating.locator import Locator
from leakloc.locating.signatures import Signatures
from leakloc.locating.site import UNIT_RUNG, position_of
from leakloc.workers import Workers, pieces

SAMPLES, HELD_OUT, HELD_OUT_IN_EPANET = 500, 100, 10
NOISE_LEVELS = (0.0, 0.5, 0.75, 1.0, 1.5, 2.0)  # times the noise that the baseline expects
VALIDATION_PIPES = 40
TRAINING_LEVELS = 5
USUAL_LEVELS = (0.4, 1.5)  # of demand, where no reference says otherwise
FIELD_ELM: dict[str, Any] = {"neurons": 24, "ridge": 1.0, "least_spread": 0.25}
EXACT_ELM: dict[str, Any] = {"neurons": 40, "ridge": 1e-7}
FEWEST_POINTS = 6  # per pipe, and sizes per point, when the paper's protocol would take too long
PAPER_BUDGET_S, THINNED_BUDGET_S = 30.0, 120.0
SECONDS_PER_ELM = 1.5e-3

Trained = tuple[list[ELM], Floats, Tally]


@dataclass(frozen=True)
class Estimators:
    elms: ELMBank
    held_out: Floats  # (pipes, 2): RMSE in m and L/s
    noise_level: float
    tally: Tally  # of the emitter sweep, if they learned from one


@dataclass(frozen=True)
class _Channel:
    """How a leak on each of some pipes reaches its ELM, in each of a few states."""

    signatures: Signatures  # without the table
    pipes: Ints
    signal: Floats  # (pipes, states, 2, basis), from a leak's weights to the linear estimates
    noise: Floats  # (pipes, states, 2, 2), from unit noise to the same
    vagueness: Floats  # (pipes, states)
    log_levels: Floats
    least: float
    error: float  # of the signatures

    def part(self, run: slice | Ints) -> _Channel:
        arrays = {name: getattr(self, name)[run] for name in ("pipes", "signal", "noise", "vagueness")}
        return replace(self, **arrays)

    def draw(self, slot: int, count: int, noise_level: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Inputs and targets of random leaks."""
        low, high = self.signatures.leak_lps
        fraction, flow = rng.random(count), rng.uniform(low, high, count)
        level = np.arange(count) % len(self.log_levels)
        # The signatures of the pipe's two ends are each a little wrong, which acts as a leak of another place and size.
        ends = np.array([1 - fraction, fraction]) * flow
        ends += noise_level * self.error * flow * rng.standard_normal((2, count)) / np.sqrt(2)
        total = np.maximum(ends.sum(axis=0), flow / 10)
        estimates = np.einsum("nib,nb->ni", self.signal[slot, level], self.signatures.weights(ends[1] / total, total))
        estimates += noise_level * np.einsum("nij,nj->ni", self.noise[slot, level], rng.standard_normal((count, 2)))
        inputs = elm_inputs(estimates, self.least, self.log_levels[level], self.vagueness[slot, level])
        return inputs, np.column_stack([fraction, flow / high])


def train_estimators(locator: Locator, emitters: tuple[float, float], seed: int, workers: Workers) -> Estimators:
    """In exact mode the ELMs learn from an emitter sweep; otherwise from the swept signatures with noise added."""
    network = locator.site.network
    count, noise_level = len(network.pipes), 0.0
    parts = _from_emitter_sweep(locator, emitters, seed, workers) if locator.site.exact else None
    if parts is None:
        channel, seconds = _channel(locator), count * SECONDS_PER_ELM
        settings = EXACT_ELM if locator.site.exact else FIELD_ELM
        sample = channel.part(np.unique(np.linspace(0, count - 1, VALIDATION_PIPES).astype(int)))
        # Seeds differ between choosing and training, so that the held-out errors do not flatter the choice.
        calls = [(sample, settings, level, seed + 1) for level in NOISE_LEVELS]
        trials = workers.map("Choosing the noise level", _train_with_noise, calls, 0.0)
        noise_level = NOISE_LEVELS[int(np.argmin([(errors**2).sum() for _, errors, _ in trials]))]
        calls = [(channel.part(run), settings, noise_level, seed) for run in pieces(count, 32, 50)]
        parts = workers.map("Training ELMs", _train_with_noise, calls, seconds - 1)
    errors = np.concatenate([errors for _, errors, _ in parts])
    errors *= np.column_stack([network.length_m[network.pipes], np.full(count, locator.signatures.leak_lps[1])])
    elms = ELMBank.of([elm for part, _, _ in parts for elm in part])
    return Estimators(elms, errors.round(7), noise_level, sum((tally for _, _, tally in parts), Tally()))


def _channel(locator: Locator) -> _Channel:
    site, baseline = locator.site, locator.baseline
    low, high = baseline.level_range if baseline.rows else USUAL_LEVELS
    positions = np.linspace(position_of(low), position_of(high), TRAINING_LEVELS)
    rungs = [UNIT_RUNG] if site.exact else np.unique(positions.round().astype(int)).tolist()
    regimes, everything = (baseline.regimes or site.regimes)[:2], np.ones(len(site.sensors), bool)
    signal, noise, vagueness, log_levels = [], [], [], []
    for turn, (index, timed) in enumerate(product(rungs, sorted({False, site.time_matters}))):
        frame = locator.frame(regimes[turn // 2 % len(regimes)], index, everything, timed)
        projector = frame.projector
        signal.append(projector.weights @ frame.ranker.gram)
        strengths, axes = np.linalg.eigh(signal[-1] @ projector.weights.transpose(0, 2, 1))
        noise.append(axes * np.sqrt(np.maximum(strengths, 0.0))[:, None])
        vagueness.append(projector.vagueness)
        log_levels.append(projector.log_level)
    return _Channel(
        signatures=replace(locator.signatures, table=np.empty(0)),
        pipes=np.arange(len(site.network.pipes)),
        signal=np.stack(signal, axis=1),
        noise=np.stack(noise, axis=1),
        vagueness=np.stack(vagueness, axis=1),
        log_levels=np.array(log_levels),
        least=projector.least,
        error=locator.signatures.error(site, regimes[0]),
    )


def _train_with_noise(channel: _Channel, settings: dict[str, Any], noise_level: float, seed: int) -> Trained:
    elms, errors = [], []
    for slot, pipe in enumerate(channel.pipes.tolist()):
        rng = np.random.default_rng([seed, pipe])
        elms.append(ELM(**settings, random_state=seed).fit(*channel.draw(slot, SAMPLES, noise_level, rng)))
        errors.append(_rmse(elms[-1], *channel.draw(slot, HELD_OUT, 1.0, rng)))
    return elms, np.array(errors), Tally()


def _from_emitter_sweep(
    locator: Locator, emitters: tuple[float, float], seed: int, workers: Workers
) -> list[Trained] | None:
    """The paper's protocol if there is time for it, else fewer points and sizes; None for a very large network."""
    site, network = locator.site, locator.site.network
    lengths, each = network.length_m[network.pipes].tolist(), solve_seconds(network, len(site.sensors))
    positions = [positions_every(length, min(PAPER_SPACING_M, length / FEWEST_POINTS)) for length in lengths]
    sizes = np.linspace(*emitters, PAPER_SIZES)
    if sum(map(len, positions)) * len(sizes) * each > PAPER_BUDGET_S:
        positions = [np.linspace(0, length, FEWEST_POINTS) for length in lengths]
        sizes = np.linspace(*emitters, FEWEST_POINTS)
    seconds = (sum(map(len, positions)) * len(sizes) + len(lengths) * HELD_OUT_IN_EPANET) * each
    if seconds > THINNED_BUDGET_S:
        return None
    frame = locator.frame(site.regimes[0], UNIT_RUNG, np.ones(len(site.sensors), bool), timed=False)
    projector = frame.projector
    weights = projector.weights @ frame.ranker.basis @ frame.metric.whitener.T
    scale = projector.least, locator.signatures.leak_lps[1]
    calls = [
        (network, site.sensors, network.pipes[run], positions[run], sizes, frame.expected, weights[run], scale, seed)
        for run in pieces(len(lengths), 32, 4)
    ]
    return workers.map("Sweeping emitters and training ELMs", _train_on_sweep, calls, seconds - 1)


def _train_on_sweep(
    network: Network,
    sensors: Sequence[Gauge],
    links: Ints,
    positions_m: list[Floats],
    emitters: Floats,
    sound: Floats,
    weights: Floats,
    scale: tuple[float, float],
    seed: int,
) -> Trained:
    least, largest_lps = scale

    def examples(sweep: PipeSweep, projection: Floats) -> tuple[Floats, Floats]:
        if not len(sweep.flow_lps):  # a pipe that cannot leak: answer with its middle
            return np.zeros((2, 4)), np.array([[0.2, 0.2], [0.8, 0.8]])
        inputs = elm_inputs((sweep.values - sound) @ projection.T, least, 0.0, 0.0)
        return inputs, np.column_stack([sweep.position_m / network.length_m[sweep.link], sweep.flow_lps / largest_lps])

    elms, errors, tally = [], [], Tally()
    with closing(LeakSolver(network, sensors)) as solver:
        for link, positions, projection in zip(links.tolist(), positions_m, weights, strict=True):
            sweep = sweep_pipe(solver, link, snake(positions, emitters))
            tally += sweep.tally
            elms.append(ELM(**EXACT_ELM, random_state=seed).fit(*examples(sweep, projection)))
            corners = (0, emitters[0]), (network.length_m[link], emitters[-1])
            off_grid = np.random.default_rng([seed, link]).uniform(*corners, (HELD_OUT_IN_EPANET, 2))
            errors.append(_rmse(elms[-1], *examples(sweep_pipe(solver, link, off_grid), projection)))
    return elms, np.array(errors), tally


def _rmse(elm: ELM, inputs: Floats, targets: Floats) -> Floats:
    return np.sqrt(((np.clip(elm.predict(inputs), 0, (1, np.inf)) - targets) ** 2).mean(axis=0))
