"""A trained set of networks with its held-out errors, and its folder."""

import json
import os
import re
import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError, ModelError
from leakloc.files import open_whole, write_whole
from leakloc.pipeline.cnn.dataset import SMALLEST_ECHO, WINDOW
from leakloc.pipeline.cnn.network import features, forward, layer_shapes
from leakloc.pipeline.pipe import Pipe

NOISE_LEVELS = (0.0, 0.05, 0.1, 0.25, 0.5, 1.0, 1.5)  # the paper's, as shares of the smallest leak's echo
STRENGTH_EDGES = (0.015, 0.04, 0.12)  # between the classes of leak whose errors are kept apart
BACKGROUND_MEMORY = 0.5  # the correlation of neighbouring samples in a held-out background
MANIFEST, ARRAYS = "cnn.json", "cnn.npz"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """Position errors as shares of the length. A background is the fluctuation added to held-out traces."""

    training_rmse: Floats  # (levels,), with the level's own noise
    testing_rmse: Floats  # (levels,)
    mean: Floats  # (levels, backgrounds), of the median over networks
    bound: Floats  # (levels, backgrounds, classes of leak): not exceeded in 90 % of cases


@dataclass(frozen=True, eq=False)
class CnnModel:
    """An ensemble of networks for each noise level, trained for one pipe."""

    pipe: Pipe
    layers: tuple[Floats, ...]  # each (levels, networks, inputs + 1, outputs)
    errors: HeldOutErrors

    def describe(self) -> dict[str, Any]:
        """Return the size of the model and, for each noise level, its position errors in percent of the length."""
        return {
            "networks_per_level": self.layers[0].shape[1],
            "weights_per_network": sum(layer[0, 0].size for layer in self.layers),
            "backgrounds_pct": [100 * level for level in NOISE_LEVELS],
            "levels": [
                {
                    "noise_pct": 100 * level,
                    "training_rmse_pct": round(100 * float(self.errors.training_rmse[k]), 2),
                    "testing_rmse_pct": round(100 * float(self.errors.testing_rmse[k]), 2),
                    "error_by_background_pct": np.round(100 * self.errors.mean[k].astype(float), 2).tolist(),
                }
                for k, level in enumerate(NOISE_LEVELS)
            ],
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model into a new or empty folder, or over an earlier one. A failed write leaves that one whole."""
        folder = Path(folder)
        check_destination(folder)
        folder.mkdir(parents=True, exist_ok=True)
        arrays: dict[str, Any] = {f"layer{k}": layer for k, layer in enumerate(self.layers)} | vars(self.errors)
        # All that varies is in one file, so replacing that file replaces the model at once.
        arrays["pipe"] = np.array([self.pipe.length_m, self.pipe.diameter_mm, self.pipe.nominal_speed_m_s])
        write_whole(folder / MANIFEST, json.dumps({"format": FORMAT_VERSION}) + "\n")
        with open_whole(folder / ARRAYS, costly=True) as file:
            np.savez(file, **arrays)


def predict(layers: tuple[Floats, ...], windows: Floats) -> Floats:
    """Return (networks, windows, 2) from the layers (networks, inputs + 1, outputs) of one level."""
    inputs = features(windows.astype(np.float32))
    return np.array([forward(network, inputs) for network in zip(*layers, strict=True)])


def background_level(window: Floats) -> float:
    """Measure the fluctuation after the closure, on the scale of `NOISE_LEVELS`.

    Second differences ignore the plateau's slope. A filtered gauge is smooth from sample to sample and still
    wanders enough to mislead the networks, so they are taken over several spans.
    """
    plateau, levels = window[(WINDOW > 0.1) & (WINDOW < 0.9)], []
    for lag in (1, 2, 4):
        bends = plateau[2 * lag :] - 2 * plateau[lag:-lag] + plateau[: -2 * lag]
        gain = np.sqrt(6 - 8 * BACKGROUND_MEMORY**lag + 2 * BACKGROUND_MEMORY ** (2 * lag))
        levels.append(1.4826 * np.median(np.abs(bends)) / gain)
    return float(max(levels) / SMALLEST_ECHO)


def check_destination(folder: Path) -> None:
    """Refuse, before any work is done, a place where a model cannot be saved or would sit among other files."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{folder}: {nearest} is not a folder that can be written to. Choose another place.")
    if folder.exists() and not _is_manifest(folder / MANIFEST) and any(folder.glob("[!.]*")):
        raise InputError(f"{folder}: this folder holds other files. Name a new or an empty one.")


def _is_manifest(path: Path) -> bool:
    return path.is_file() and re.fullmatch(rb'{"format": \d+}\s*', path.read_bytes()) is not None


def load_cnn(folder: str | os.PathLike[str]) -> CnnModel:
    """Read the folder that `CnnModel.save` wrote."""
    folder, remedy = Path(folder), "Make one with `leakloc pipeline train`."
    if not (folder / MANIFEST).is_file():
        raise ModelError(f"{folder}: there is no pipeline model here. {remedy}")
    try:
        if json.loads((folder / MANIFEST).read_text())["format"] > FORMAT_VERSION:
            raise ModelError(f"{folder}: a newer release wrote this model. Upgrade leakloc, or train it again.")
        shapes = layer_shapes(len(WINDOW))
        with (folder / ARRAYS).open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            layers = tuple(arrays[f"layer{k}"] for k in range(len(shapes)))
            errors = HeldOutErrors(*(arrays[field.name] for field in fields(HeldOutErrors)))
            length, diameter, speed = arrays["pipe"].tolist()
        levels, networks = len(NOISE_LEVELS), layers[0].shape[1]
        expected: list[tuple[int, ...]] = [(levels, networks, *shape) for shape in shapes]
        expected += [(levels,)] * 2 + [(levels, levels), (levels, levels, len(STRENGTH_EDGES) + 1)]
        stored = (*layers, *vars(errors).values())
        if [array.shape for array in stored] != expected or not all(np.isfinite(array).all() for array in stored):
            raise ValueError("its arrays have the wrong shapes or values")
        return CnnModel(Pipe(length_m=length, diameter_mm=diameter, wave_speed_m_s=speed), layers, errors)
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ModelError(f"{folder}: the model is damaged ({error}). {remedy}") from error
