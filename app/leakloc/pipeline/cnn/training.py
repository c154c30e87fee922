"""The paper's first stage: train an ensemble at each level of added noise, and test it on held-out traces."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

from leakloc.arrays import Floats
from leakloc.errors import InputError
from leakloc.pipeline.cnn.dataset import SMALLEST_ECHO, WINDOW, Examples, simulate_examples
from leakloc.pipeline.cnn.model import BACKGROUND_MEMORY, NOISE_LEVELS, STRENGTH_EDGES, CnnModel, HeldOutErrors, predict
from leakloc.pipeline.cnn.network import features, forward, initial_layers
from leakloc.pipeline.pipe import PipeSource, read_pipe
from leakloc.progress import Progress, silent

_BATCH = 64
_STEPS_PER_CALL = 50
_LEARNING_RATE = 4e-3


@dataclass(frozen=True)
class Size:
    training_traces: int
    testing_traces: int
    networks: int  # at each noise level
    steps: int  # for a network that starts from random weights
    further_steps: int | None  # for one that continues from the level below; None starts each level afresh


SIZES = {
    "quick": Size(15_000, 1000, 3, 3000, 500),
    "standard": Size(40_000, 2000, 5, 9000, 2500),
    "paper": Size(25_000, 25_000, 5, 100_000, None),
}


def train_cnn(pipe: PipeSource, *, size: str = "standard", seed: int = 0, progress: Progress | None = None) -> CnnModel:
    """Train networks for one pipe on simulated traces. `size` is "quick", "standard" or "paper"."""
    pipe, progress = read_pipe(pipe), progress or silent
    if size not in SIZES:
        raise InputError(f"There is no size {size!r}. Choose from {', '.join(SIZES)}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    settings, (start, descend) = SIZES[size], _optimiser()
    random = np.random.default_rng(seed)
    progress("Simulating traces", 0, 1)
    training, testing = (
        simulate_examples(pipe, n, random) for n in (settings.training_traces, settings.testing_traces)
    )
    progress("Simulating traces", 1, 1)

    randoms, levels, done = random.spawn(settings.networks), [], 0
    total = settings.steps + (len(NOISE_LEVELS) - 1) * (settings.further_steps or settings.steps)
    states: list[Any] = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:  # JAX releases the interpreter while it computes
        for level in NOISE_LEVELS:
            steps, peak = settings.further_steps or 0, _LEARNING_RATE / 2
            if not states or not steps:
                steps, peak = settings.steps, _LEARNING_RATE
                states = [start(initial_layers(len(WINDOW), each)) for each in randoms]
            for rates in np.split(_schedule(peak, steps), steps // _STEPS_PER_CALL):
                states = list(pool.map(partial(_advance, descend, training, level, rates), states, randoms))
                done += len(rates)
                progress("Training networks", done, total)
            levels.append([np.array(layer) for layer in zip(*(weights for weights, _ in states), strict=True)])
    layers = tuple(np.array(layer) for layer in zip(*levels, strict=True))
    return CnnModel(pipe, layers, _held_out_errors(layers, training, testing, random, progress))


def _optimiser() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return functions that make a state (weights, moments) and take it through a stack of batches."""
    try:
        import jax
        import jax.numpy as jnp
        import optax
    except ImportError as error:
        raise InputError('Training needs JAX and Optax. In leakloc\'s folder, run: pip install ".[cnn]"') from error
    adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())

    def loss(weights: Any, inputs: Any, targets: Any) -> Any:
        # Absolute errors, since leaks lost in the noise would rule squared ones. No leak, no position.
        error = jnp.sqrt((forward(weights, inputs, jnp) - targets) ** 2 + 1e-5)
        return (error[:, 0] * (targets[:, 1] > 0) + error[:, 1] / 2).mean()

    @jax.jit
    def step(state: Any, inputs: Any, targets: Any, rate: Any) -> Any:
        weights, moments = state
        updates, moments = adam.update(jax.grad(loss)(weights, inputs, targets), moments)
        return [layer - rate * update for layer, update in zip(weights, updates, strict=True)], moments

    def descend(state: Any, inputs: Floats, targets: Floats, rates: Floats) -> Any:
        for batch in zip(inputs, targets, rates, strict=True):
            state = step(state, *batch)
        state[0][0].block_until_ready()
        return state

    return lambda weights: (weights, adam.init(weights)), descend


def _schedule(peak: float, steps: int) -> Floats:
    """Return learning rates that warm up and then fall along a cosine."""
    share = (np.arange(steps) + 1) / steps
    return (peak * np.minimum(20 * share, 1) * (0.505 + 0.495 * np.cos(np.pi * share))).astype(np.float32)


def _with_noise(windows: Floats, level: float, random: np.random.Generator) -> Floats:
    return windows + np.float32(level * SMALLEST_ECHO) * random.standard_normal(windows.shape, np.float32)


def _advance(
    descend: Callable[..., Any], examples: Examples, level: float, rates: Floats, state: Any, rng: np.random.Generator
) -> Any:
    chosen = rng.integers(len(examples.windows), size=(len(rates), _BATCH))
    return descend(state, features(_with_noise(examples.windows[chosen], level, rng)), examples.targets[chosen], rates)


def _held_out_errors(
    layers: tuple[Floats, ...], training: Examples, testing: Examples, random: np.random.Generator, progress: Progress
) -> HeldOutErrors:
    def leaking(examples: Examples) -> Examples:
        rows = np.flatnonzero(examples.targets[: len(testing.targets), 1] > 0)
        return Examples(examples.windows[rows], examples.targets[rows])

    def errors(level: int, windows: Floats, examples: Examples) -> Floats:
        ensemble = tuple(layer[level] for layer in layers)
        parts = [predict(ensemble, part)[..., 0] for part in np.array_split(windows, len(windows) // 250 + 1)]
        return np.abs(np.median(np.concatenate(parts, axis=1), axis=0) - examples.targets[:, 0])

    seen, unseen = leaking(training), leaking(testing)
    # A real background is not the white noise of training: neighbouring samples are alike.
    white = random.standard_normal(unseen.windows.shape)
    coloured = lfilter([np.sqrt(1 - BACKGROUND_MEMORY**2)], [1, -BACKGROUND_MEMORY], white)
    backgrounds = [unseen.windows + level * SMALLEST_ECHO * coloured for level in NOISE_LEVELS]
    classes = np.digitize(unseen.targets[:, 1] ** 2, STRENGTH_EDGES)
    rmse, mean, bound = [], [], []
    for k, level in enumerate(NOISE_LEVELS):
        own = [errors(k, _with_noise(each.windows, level, random), each) for each in (seen, unseen)]
        rmse.append([np.sqrt(np.mean(error**2)) for error in own])
        table = np.array([errors(k, windows, unseen) for windows in backgrounds])
        mean.append(table.mean(axis=1))
        bound.append([np.quantile(table[:, classes == c], 0.9, axis=1) for c in range(len(STRENGTH_EDGES) + 1)])
        progress("Testing networks", k + 1, len(NOISE_LEVELS))
    training_rmse, testing_rmse = np.array(rmse).T
    return HeldOutErrors(training_rmse, testing_rmse, np.array(mean), np.array(bound).transpose(0, 2, 1))
