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
from leakloc.inference import settings
from leakloc.inference.baseline import Baseline
from leakloc.inference.threads import one_thread
from leakloc.locating.elm_bank import ELMBank
from leakloc.locating.features import Features, Projector
from leakloc.locating.frame import Frame
from leakloc.locating.locator import Locator
from leakloc.locating.signatures import Signatures
from leakloc.locating.trained import Trained
from leakloc.progress import Progress, steps
from leakloc.workers import Workers, pieces

SAMPLES, HELD_OUT, HELD_OUT_IN_EPANET = 400, 100, 10
TRAINING_POINTS = 5
NOISE_RANGE = (0.1, 1.5)  # times a row's noise: from a long window's to that of a row with sensors missing
# Chosen on the bundled estate. The field ELM is held back, as its examples are noisy.
FIELD_ELM: dict[str, Any] = {"neurons": 24, "ridge": 10.0, "least_spread": 0.25}
EXACT_ELM: dict[str, Any] = {"neurons": 40, "ridge": 1e-7}
FEWEST_POINTS = 6  # per pipe, and sizes per point, when the paper's protocol would take too long
PAPER_BUDGET_S, THINNED_BUDGET_S = 30.0, 120.0
SECONDS_PER_ELM = 1.5e-3

Part = tuple[ELMBank, Floats, Tally]


def train_elms(
    baseline: Baseline, signatures: Signatures, emitters: tuple[float, float], seed: int, workers: Workers
) -> tuple[Trained, Tally]:
    """In exact mode the ELMs learn from an emitter sweep; otherwise from the swept signatures with noise added."""
    network, frames = baseline.site.network, _training_frames(Locator(baseline, signatures), workers.progress)
    count, projector = len(network.pipes), frames[0].projector
    parts = _from_emitter_sweep(frames[0], emitters, seed, workers) if baseline.site.exact else None
    if parts is None:
        grams = np.stack([frame.ranker.gram for frame in frames], axis=1)
        calls = [(projector, np.arange(count)[run], grams[run], seed) for run in pieces(count, 32, 50)]
        parts = workers.map("Training ELMs", _train_with_noise, calls, count * SECONDS_PER_ELM - 2)
    units = np.column_stack([network.length_m[network.pipes], np.full(count, signatures.shape.leak_lps[1])])
    held_out = (np.concatenate([errors for _, errors, _ in parts]) * units).round(7)
    elms = ELMBank.joined([bank for bank, _, _ in parts])
    return Trained(baseline, signatures, elms, held_out), sum((tally for _, _, tally in parts), Tally())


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


def _train_with_noise(projector: Projector, pipes: Ints, grams: Floats, seed: int) -> Part:
    """`grams` is (pipes, frames, basis, basis)."""
    elms, errors, levels = [], [], np.geomspace(*NOISE_RANGE, SAMPLES)
    for pipe, gram in zip(pipes.tolist(), grams, strict=True):
        rng = np.random.default_rng([seed, pipe])
        noise = np.r_[rng.permutation(levels), np.ones(HELD_OUT)]
        features, leaks = _random_leaks(projector, gram, np.ones(len(noise)) if projector.exact else noise, rng)
        options = EXACT_ELM if projector.exact else FIELD_ELM
        elms.append(_fitted(options, seed, features.inputs[:SAMPLES], features.targets(leaks)[:SAMPLES]))
        errors.append(_rmse(elms[-1], features.take(slice(SAMPLES, None)), leaks[SAMPLES:]))
    return ELMBank.joined(elms), np.array(errors), Tally()


def _random_leaks(
    projector: Projector, grams: Floats, noise: Floats, rng: np.random.Generator
) -> tuple[Features, Floats]:
    """One leak for each level of noise, in each of the frames in turn. The last ones lie within the trained range."""
    (low, high), count = projector.shape.leak_lps, len(noise)
    fraction, flow, frame = rng.random(count), rng.uniform(low, high, count), np.arange(count) % len(grams)
    outside = int(3 * settings.OUTSIDE_RANGE * SAMPLES) * (not projector.exact)
    flow[:outside] = low / 3 * (6 * high / low) ** np.linspace(0, 1, outside)
    # The signatures of the pipe's two ends are each a little wrong, which acts as a leak of another place and size.
    ends = np.array([1 - fraction, fraction]) * flow + projector.error * flow * rng.standard_normal((2, count)) / 2
    total = np.maximum(ends.sum(axis=0), flow / 10)
    strengths, axes = np.linalg.eigh(grams)
    roots = axes * np.sqrt(np.maximum(strengths, 0.0))[:, None]
    gram = grams[frame] / noise[:, None, None] ** 2
    signal = gram @ projector.shape.weights(ends[1] / total, total)[..., None]
    projections = signal + roots[frame] @ rng.standard_normal(signal.shape) / noise[:, None, None]
    return projector(gram, projections[..., 0]), np.column_stack([fraction, flow / high])


def _from_emitter_sweep(frame: Frame, emitters: tuple[float, float], seed: int, workers: Workers) -> list[Part] | None:
    """The paper's protocol if there is time for it, else fewer points and sizes; None for a very large network."""
    site, network = frame.baseline.site, frame.baseline.site.network
    lengths, each = network.length_m[network.pipes].tolist(), solve_seconds(network, len(site.sensors))
    positions = [positions_every(length, min(PAPER_SPACING_M, length / FEWEST_POINTS)) for length in lengths]
    sizes = np.linspace(*emitters, PAPER_SIZES)
    if sum(map(len, positions)) * len(sizes) * each > PAPER_BUDGET_S:
        positions = [np.linspace(0, length, FEWEST_POINTS) for length in lengths]
        sizes = np.linspace(*emitters, FEWEST_POINTS)
    seconds = (sum(map(len, positions)) * len(sizes) + len(lengths) * HELD_OUT_IN_EPANET) * each
    if seconds > THINNED_BUDGET_S:
        return None
    gram, to_projections = frame.ranker.gram, frame.ranker.basis @ frame.whitening.T
    common = network, site.sensors, frame.projector, frame.pools.points[0].values, sizes, seed
    calls = [
        (*common, network.pipes[run], positions[run], gram[run], to_projections[run])
        for run in pieces(len(lengths), 32, 4)
    ]
    return workers.map("Sweeping emitters and training ELMs", _train_on_sweep, calls, seconds - 2)


def _train_on_sweep(
    network: Network,
    sensors: Sequence[Gauge],
    projector: Projector,
    sound: Floats,
    emitters: Floats,
    seed: int,
    links: Ints,
    positions_m: list[Floats],
    grams: Floats,
    to_projections: Floats,
) -> Part:
    def examples(sweep: PipeSweep, slot: int) -> tuple[Features, Floats]:
        if not len(sweep.flow_lps):  # a pipe that cannot leak: answer with its middle
            return projector(grams[slot], np.zeros((2, len(grams[slot])))), np.array([[0.2, 0.2], [0.8, 0.8]])
        leaks = sweep.position_m / network.length_m[sweep.link], sweep.flow_lps / projector.shape.leak_lps[1]
        return projector(grams[slot], (sweep.values - sound) @ to_projections[slot].T), np.column_stack(leaks)

    elms, errors, tally = [], [], Tally()
    with closing(LeakSolver(network, sensors)) as solver:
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
    """A bank of one, so that only the processes that train need scikit-learn, which takes a second to import."""
    from leakloc.locating.elm import ELM, bank_of

    with one_thread():  # that import may have loaded SciPy's BLAS only now
        return bank_of([ELM(**options, random_state=seed).fit(inputs, targets, check_input=False)])


def _rmse(elm: ELMBank, features: Features, leaks: Floats) -> Floats:
    errors = features.leaks(elm.predict(np.array(0), features.inputs)) - leaks
    return np.sqrt((errors**2).mean(axis=0))
