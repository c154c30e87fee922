"""A copy of a models folder in one zip, made while a server may be using the folder."""

import os
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from leakloc.district.store.settings import StoreSettings
from leakloc.errors import InputError
from leakloc.files import open_whole
from leakloc.storage import wal
from leakloc.storage.database import check_integrity
from leakloc.storage.model_folder import FILES, MANIFEST

_TRIES = 5  # to read a model that is being replaced


def back_up(models_dir: Path, out: Path) -> int:
    """Returns the number of files. The databases come first, so that whatever they name is in the copy too."""
    data_dir = StoreSettings(models_dir).data_dir
    if not (data_dir.is_dir() or any(models_dir.glob(f"*/{MANIFEST}"))):
        raise InputError(f"{models_dir}: holds no models and no records. Give the models folder as --models.")
    if models_dir.resolve() in out.resolve().parents:
        raise InputError(f"{out}: lies in the folder that it is to be a copy of. Name a file outside {models_dir}.")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out}: is no file in a folder that exists. Name one, such as backup.zip.")
    with open_whole(out) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(data_dir.glob("*.sqlite3")):
            with tempfile.TemporaryDirectory(dir=out.parent, prefix=".") as work:
                archive.write(_snapshot(path, Path(work, path.name)), path.relative_to(models_dir))
        for path, data in _other_files(models_dir, data_dir):
            archive.writestr(path.relative_to(models_dir).as_posix(), data)
        return len(archive.namelist())


def _snapshot(path: Path, copy: Path) -> Path:
    if wal.has_stale_log(path):
        raise InputError(f"{path} was replaced after a crash. Start leakloc on it once, and then back it up.")
    try:
        with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)  # in one step, and so as it was at one moment
            check_integrity(target)
            target.execute("PRAGMA application_id = 0")  # so that no log passes for this copy's
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be copied: {error}. Keep your earlier backups.") from None
    return copy


def _other_files(models_dir: Path, data_dir: Path) -> Iterator[tuple[Path, bytes]]:
    folders = [path for path in sorted(models_dir.iterdir()) if not path.name.startswith(".")]
    for folder in folders + sorted(data_dir.glob("versions/*/*/model")):
        yield from _model_files(folder)
    for kept in ("surveys", "uploads"):
        for parent, _, names in os.walk(data_dir / kept):
            for path in (Path(parent, name) for name in sorted(names) if not name.startswith(".")):
                with suppress(FileNotFoundError):  # its job has just ended
                    yield path, path.read_bytes()


def _model_files(folder: Path) -> list[tuple[Path, bytes]]:
    """All of one version. Nothing of a folder that is no model."""
    for _ in range(_TRIES):
        if not (folder / MANIFEST).is_file():
            return []
        with suppress(FileNotFoundError):
            files = {name: (folder / name).read_bytes() for name in FILES if (folder / name).exists()}
            if files.get(MANIFEST) == (folder / MANIFEST).read_bytes():
                return [(folder / name, data) for name, data in files.items()]
    raise InputError(f"{folder}: keeps changing while it is read. Try again.")
