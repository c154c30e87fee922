"""The paper's network: four convolutions with leaky ReLU, then dense layers of 14, 6 and 2."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from leakloc.arrays import Floats

FILTERS = (20, 20, 20, 40)
DENSE = (14, 6, 2)
_SPANS = (4, 2, 2, 2)  # each kernel's width, in strides of two samples
_FAINT_SLOPE = 0.004


def layer_shapes(samples: int) -> list[tuple[int, int]]:
    """Return each layer's (inputs + 1, outputs); the last row of a layer holds its biases."""
    length, channels, shapes = samples - 1, 1, []
    for filters, span in zip(FILTERS, _SPANS, strict=True):
        shapes.append((2 * span * channels + 1, filters))
        length, channels = length // 2, filters
    sizes = (length * channels, *DENSE)
    return shapes + [(inputs + 1, outputs) for inputs, outputs in zip(sizes, DENSE, strict=False)]


def initial_layers(samples: int, random: np.random.Generator) -> list[Floats]:
    layers = [random.normal(0, np.sqrt(1.5 / shape[0]), shape).astype(np.float32) for shape in layer_shapes(samples)]
    for layer in layers:
        layer[-1] = 0
    layers[-1] *= 0.1
    layers[-1][-1] = 0.5, 0.3
    return layers


def features(windows: Floats) -> Floats:
    """Return the slopes of the head, compressed so that an echo of 1 % is not lost beside the front."""
    return np.arcsinh(np.diff(windows, axis=-1) * np.float32(1 / _FAINT_SLOPE)) / 2


def forward(layers: Sequence[Any], inputs: Any, xp: ModuleType = np) -> Any:
    """Return (batch, 2) for features (batch, samples). `xp` is NumPy, or jax.numpy in training.

    A convolution of stride two is written as one matrix product, which a CPU does much faster.
    """

    def dense(values: Any, layer: Any) -> Any:
        return values @ layer[:-1] + layer[-1]

    def leaky(values: Any) -> Any:
        return xp.where(values > 0, values, 0.1 * values)

    batch, length = inputs.shape
    values = inputs
    for layer, span in zip(layers, _SPANS, strict=False):
        length //= 2
        pairs = xp.pad(values.reshape(batch, length, -1), ((0, 0), ((span - 1) // 2, span // 2), (0, 0)))
        patches = xp.concatenate([pairs[:, k : k + length] for k in range(span)], axis=2)
        values = leaky(dense(patches.reshape(batch * length, -1), layer))
    values = values.reshape(batch, -1)
    for layer in layers[len(FILTERS) : -1]:
        values = leaky(dense(values, layer))
    return dense(values, layers[-1])
