"""Train each pipe's ELM, and measure it on leaks that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.leaks import LeakSolver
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
from leakloc.hydraulics.gauges import Gauge
from leakloc.hydraulics.network import Network
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.posterior import LeakShape
from leakloc.inference.signatures.table import Signatures
from leakloc.inference.threads import one_thread
from leakloc.locating.elm import ELM, bank_of
from leakloc.locating.elm_bank import ELMBank
from leakloc.locating.examples import Examples
from leakloc.locating.features import Features, LinearFit
from leakloc.locating.frame import Frame
from leakloc.locating.locator import Locator
from leakloc.locating.trained import Trained
from leakloc.progress import Progress, steps
from leakloc.workers import Workers, pieces

STAGE = "Training ELMs"
SAMPLES, HELD_OUT, HELD_OUT_IN_EPANET = 240, 60, 10
TRAINING_POINTS = 3
PIPES_AT_ONCE = 24  # one pipe's examples are too few to be worked out efficiently
FIELD_ELM: dict[str, Any] = {"neurons": 24, "least_spread": 0.25}
RIDGES, RIDGE_PIPES = 10.0 ** np.arange(5), 16  # tried for the field ELMs, on so many pipes
EXACT_ELM: dict[str, Any] = {"neurons": 40, "ridge": 1e-7}
FEWEST_POINTS = 6  # per pipe, and sizes per point, when the paper's protocol would take too long
PAPER_BUDGET_S, THINNED_BUDGET_S = 30.0, 120.0

Part = tuple[ELMBank, Floats, Tally]


def train_elms(
    baseline: Baseline, signatures: Signatures, emitters: tuple[float, float], seed: int, workers: Workers
) -> tuple[Trained, Tally]:
    """In exact mode the ELMs learn from an emitter sweep; otherwise from leaks in networks that are a little wrong."""
    network, frames = baseline.site.network, _training_frames(Locator(baseline, signatures), workers.progress)
    count, exact = len(network.pipes), baseline.site.exact
    if not exact:
        parts = _from_wrong_networks(Examples(frames, signatures, seed), seed, workers.progress)
    elif not (parts := _from_emitter_sweep(frames[0], emitters, seed, workers)):
        pipes = steps(workers.progress, STAGE, range(count))
        parts = [_train(EXACT_ELM, seed, *_interpolated(frames[0], seed, pipe)) for pipe in pipes]
    units = np.column_stack([network.length_m[network.pipes], np.full(count, signatures.shape.leak_lps[1])])
    held_out = (np.concatenate([errors for _, errors, _ in parts]) * units).round(7)
    elms = ELMBank.joined([bank for bank, _, _ in parts])
    return Trained(baseline, signatures, elms, held_out), sum((tally for _, _, tally in parts), Tally())


def with_new_elms(trained: Trained, seed: int) -> Trained:
    """For a field model from a release whose ELMs were shown other inputs. They learn again from its stored sweep."""
    with one_thread(), Workers() as workers:
        return train_elms(trained.baseline, trained.signatures, (0.0, 0.0), seed, workers)[0]


def _training_frames(locator: Locator, progress: Progress) -> list[Frame]:
    """A few of the usual operating points, from night to peak."""
    baseline = locator.baseline
    by_level = np.argsort(baseline.site.space.level_of(baseline.usual_boundaries))
    chosen = by_level[np.unique(np.linspace(0, len(by_level) - 1, TRAINING_POINTS).round().astype(int))]
    timed, frames = bool(baseline.profile.weights.any()), []
    for at in steps(progress, "Preparing the ELMs' examples", chosen.tolist()):
        point = baseline.hydraulics.point(baseline.usual_regimes[at], baseline.usual_boundaries[at])
        frames.append(locator.frame(point, ~point.blind & ~baseline.misfiled, timed))
    return frames


def _train(options: dict[str, Any], seed: int, features: Features, leaks: Floats) -> Part:
    elm = _fitted(options, seed, features.inputs[:SAMPLES], features.targets(leaks)[:SAMPLES])
    return elm, _rmse(elm, features.take(slice(SAMPLES, None)), leaks[SAMPLES:])[None], Tally()


def _from_wrong_networks(examples: Examples, seed: int, progress: Progress) -> list[Part]:
    """In a large network many pipes borrow their signatures from the same two junctions, and so share an ELM."""
    options = FIELD_ELM | {"ridge": _best_ridge(examples, seed)}
    _, firsts, which = np.unique(examples.swept_ends, axis=0, return_index=True, return_inverse=True)
    parts: list[Part] = []
    for run in pieces(len(firsts), len(firsts), PIPES_AT_ONCE):
        parts += [_train(options, seed, *given) for given in examples.of(firsts[run], SAMPLES + HELD_OUT, HELD_OUT)]
        progress(STAGE, len(parts), len(firsts))
    return [parts[index] for index in which.ravel().tolist()]


def _best_ridge(examples: Examples, seed: int) -> float:
    """By the errors on held-out leaks in some of the pipes, each error against that of the other ridges."""
    scores = np.zeros(len(RIDGES))
    pipes = np.unique(np.linspace(0, len(examples.swept_ends) - 1, RIDGE_PIPES).astype(int))
    for given in examples.of(pipes, 2 * SAMPLES, SAMPLES):
        errors = [_train(FIELD_ELM | {"ridge": ridge}, seed, *given)[1] for ridge in RIDGES.tolist()]
        scores += np.log(np.maximum(errors, 1e-12)).sum(axis=(1, 2))
    return float(RIDGES[scores.argmin()])


def _interpolated(frame: Frame, seed: int, pipe: int) -> tuple[Features, Floats]:
    """For an exact model too large to sweep with emitters: the stored signatures, with the sensors' declared noise."""
    rng, ranker, (low, high) = np.random.default_rng([seed, pipe]), frame.ranker, frame.ranker.shape.leak_lps
    count = SAMPLES + HELD_OUT
    fraction, flow_lps = rng.random(count), rng.uniform(low, high, count)
    gram = ranker.gram[pipe]
    strengths, axes = np.linalg.eigh(gram)
    noise = rng.standard_normal((count, len(gram))) @ (axes * np.sqrt(np.maximum(strengths, 0.0))).T
    fit = LinearFit.of(
        ranker.shape, gram, ranker.shape.weights(fraction, flow_lps) @ gram + noise, ranker.likelihood.readings
    )
    return fit.as_features(), np.column_stack([fraction, flow_lps / high])


def _from_emitter_sweep(frame: Frame, emitters: tuple[float, float], seed: int, workers: Workers) -> list[Part]:
    """The paper's protocol if there is time for it, else fewer points and sizes; none for a very large network."""
    site, network = frame.baseline.site, frame.baseline.site.network
    lengths, each = network.length_m[network.pipes].tolist(), solve_seconds(network, len(site.sensors))
    positions = [positions_every(length, min(PAPER_SPACING_M, length / FEWEST_POINTS)) for length in lengths]
    sizes = np.linspace(*emitters, PAPER_SIZES)
    if sum(map(len, positions)) * len(sizes) * each > PAPER_BUDGET_S:
        positions = [np.linspace(0, length, FEWEST_POINTS) for length in lengths]
        sizes = np.linspace(*emitters, FEWEST_POINTS)
    seconds = (sum(map(len, positions)) * len(sizes) + len(lengths) * HELD_OUT_IN_EPANET) * each
    if seconds > THINNED_BUDGET_S:
        return []
    gram, to_projections = frame.ranker.gram, frame.ranker.basis @ frame.whitening.T
    common = (
        network,
        site.sensors,
        frame.ranker.shape,
        frame.ranker.likelihood.readings,
        frame.pools.points[0].values,
        sizes,
        seed,
    )
    calls = [
        (*common, network.pipes[run], positions[run], gram[run], to_projections[run])
        for run in pieces(len(lengths), 32, 4)
    ]
    return workers.map("Sweeping emitters and training ELMs", _train_on_sweep, calls, seconds - 2)


def _train_on_sweep(
    network: Network,
    sensors: Sequence[Gauge],
    shape: LeakShape,
    readings: int,
    sound: Floats,
    emitters: Floats,
    seed: int,
    links: Ints,
    positions_m: list[Floats],
    grams: Floats,
    to_projections: Floats,
) -> Part:
    def fitted(slot: int, changes: Floats) -> Features:
        return LinearFit.of(shape, grams[slot], changes @ to_projections[slot].T, readings).as_features()

    def examples(sweep: PipeSweep, slot: int) -> tuple[Features, Floats]:
        if not len(sweep.flow_lps):  # a pipe that cannot leak: answer with its middle
            return fitted(slot, np.zeros((2, len(sound)))), np.array([[0.2, 0.2], [0.8, 0.8]])
        leaks = sweep.position_m / network.length_m[sweep.link], sweep.flow_lps / shape.leak_lps[1]
        return fitted(slot, sweep.values - sound), np.column_stack(leaks)

    elms, errors, tally = [], [], Tally()
    with one_thread(), closing(LeakSolver(network, sensors)) as solver:
        for slot, link in enumerate(links.tolist()):
            sweep = sweep_pipe(solver, link, snake(positions_m[slot], emitters))
            features, leaks = examples(sweep, slot)
            tally += sweep.tally
            elms.append(_fitted(EXACT_ELM, seed, features.inputs, features.targets(leaks)))
            corners = (0, emitters[0]), (network.length_m[link], emitters[-1])
            off_grid = np.random.default_rng([seed, link]).uniform(*corners, (HELD_OUT_IN_EPANET, 2))
            errors.append(_rmse(elms[-1], *examples(sweep_pipe(solver, link, off_grid), slot)))
    return ELMBank.joined(elms), np.array(errors), tally


def _fitted(options: dict[str, Any], seed: int, inputs: Floats, targets: Floats) -> ELMBank:
    return bank_of([ELM(**options, random_state=seed).fit(inputs, targets)])


def _rmse(elm: ELMBank, features: Features, leaks: Floats) -> Floats:
    errors = features.leaks(elm.predict(np.array(0), features.inputs)) - leaks
    return np.sqrt((errors**2).mean(axis=0))
