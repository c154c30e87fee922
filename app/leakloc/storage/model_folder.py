"""The stored model: a folder with `manifest.json`, `arrays.npz` and `network.inp`. It holds no pickles."""

from __future__ import annotations

import ctypes
import hashlib
import io
import json
import os
import re
import shutil
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.errors import InputError, ModelError
from leakloc.files import InUseError, keep_beside, replace_file, staging_path

KIND, FORMAT_VERSION = "leakloc-model", 3
MANIFEST, ARRAYS, NETWORK = FILES = ("manifest.json", "arrays.npz", "network.inp")
RETRAIN = "Restore it from a copy, or train it again."
_FILE_BROWSERS_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}


def check_destination(folder: Path) -> None:
    """A model replaces only a model, whole or damaged, or an empty folder."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give a folder for the model.")
    names = {path.name for path in folder.iterdir()} - _FILE_BROWSERS_FILES
    if others := names - _written_by_leakloc(folder):
        raise InputError(
            f"{folder}: holds {min(others)!r}, which saving a model there would delete. "
            "Give a new or empty folder, or move that away."
        )


def _written_by_leakloc(folder: Path) -> set[str]:
    """Tell a model's files by what they hold, since a user's own may have the same names."""
    names = {name for name in FILES if (folder / name).is_file()}
    manifest = (folder / MANIFEST).read_bytes() if MANIFEST in names else b""
    if not re.search(rf'"kind":\s*"{KIND}"'.encode(), manifest):  # not parsed, as it may be cut short
        if not _holds_elms(folder / ARRAYS):
            return set()
        with suppress(ValueError, RecursionError):  # damage leaves no valid JSON
            json.loads(manifest)
            names.remove(MANIFEST)
    if NETWORK in names and (recorded := re.search(rf'"{NETWORK}":\s*"(\w{{64}})"'.encode(), manifest)):
        text = (folder / NETWORK).read_bytes().replace(b"\r\n", b"\n")
        if hashlib.sha256(text).hexdigest().encode() != recorded[1] and b"[END]" in text.upper():
            names.remove(NETWORK)  # changed and yet complete, so somebody has edited it
    return names


def _holds_elms(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("elms.") for name in archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def write(folder: Path, manifest: dict[str, Any], arrays: dict[str, Any], network_text: str) -> None:
    """Write beside the folder, then put the whole in place with one rename."""
    folder = folder.resolve()
    check_destination(folder)
    contents = {ARRAYS: _pack(arrays), NETWORK: network_text.encode()}
    document = {"kind": KIND, "format_version": FORMAT_VERSION, **manifest}
    document["sha256"] = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
    contents[MANIFEST] = json.dumps(document, indent=1, allow_nan=False).encode()
    staging = staging_path(folder)
    try:
        staging.mkdir(parents=True)
        for name, data in contents.items():
            with open(staging / name, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        _put_in_place(staging, folder)
    except InUseError:
        raise keep_beside(staging, folder) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _pack(arrays: dict[str, Any]) -> bytes:
    """As `numpy.savez`, but without the time of day, so that equal models are equal files."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, order="C"), allow_pickle=False)
    return buffer.getvalue()


def _put_in_place(staging: Path, folder: Path) -> None:
    """Afterwards `staging` may hold the old model."""
    if not folder.exists():
        replace_file(staging, folder)
        return
    if _swap(staging, folder):
        return
    # Where folders cannot be swapped, the name is absent for a moment, but never names half a model.
    replace_file(folder, aside := staging_path(folder))
    try:
        replace_file(staging, folder)
    except BaseException:
        replace_file(aside, folder)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _swap(one: Path, other: Path) -> bool:
    """Exchange two folders in one step, if the system can."""
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    at_cwd, rename_exchange = -100, 2
    return exchange is not None and exchange(at_cwd, bytes(one), at_cwd, bytes(other), rename_exchange) == 0


def read(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the manifest and the arrays, having checked every file against its checksum."""
    if not any((folder / name).is_file() for name in (MANIFEST, ARRAYS)):
        raise ModelError(f"{folder}: is no model folder. Make one with `leakloc train NETWORK.inp --out {folder}`.")
    name = MANIFEST
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["kind"] != KIND:
            raise ModelError(f"{folder}: holds a {manifest['kind']!r}, not a network model from `leakloc train`.")
        if manifest["format_version"] > FORMAT_VERSION:
            raise ModelError(
                f"{folder}: has format version {manifest['format_version']}, from a newer leakloc; this one reads up "
                f"to {FORMAT_VERSION}. Upgrade leakloc, or train the model again."
            )
        sums = manifest["sha256"]
        for name in (NETWORK, ARRAYS):
            data = (folder / name).read_bytes()
            as_written = data.replace(b"\r\n", b"\n") if name == NETWORK else data  # Git on Windows adds the \r
            if sums[name] not in (hashlib.sha256(data).hexdigest(), hashlib.sha256(as_written).hexdigest()):
                raise ValueError("its checksum is wrong")
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return manifest, dict(archive)
    except (OSError, ValueError, KeyError, TypeError, RecursionError, zipfile.BadZipFile) as error:
        cause = (
            error.strerror if isinstance(error, OSError) else f"no {error}" if isinstance(error, KeyError) else error
        )
        raise ModelError(f"{folder / name}: the model is damaged ({cause}). {RETRAIN}") from None
