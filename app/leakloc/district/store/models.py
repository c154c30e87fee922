"""The models folder: each subfolder under its name, in memory while it is in use, and reloaded when it changes."""

import copy
import json
import logging
import os
import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import leakloc
from leakloc.district.store.disk import is_out_of_room, remove_folder
from leakloc.district.store.mains import MainsLog
from leakloc.district.store.recent import RecentlyUsed
from leakloc.district.store.versions import Versions
from leakloc.errors import ConflictError, InputError, LeaklocError, ModelError, NotFoundError
from leakloc.logs import log_event
from leakloc.storage.model_folder import MANIFEST, check_destination
from leakloc.street.geography import checked_crs, share_a_place

_NEW_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
FOLDER_NAME = re.compile(r"[^./\\:\x00-\x1f\ud800-\udfff][^/\\:\x00-\x1f\ud800-\udfff]{0,127}")
_SWITCH_NOTE = "switching-to"

_Signature = frozenset[tuple[str, int, int, int]]


class Heading(NamedTuple):
    """What is known of a model that is not in memory."""

    version: str
    tags: tuple[str, ...]
    crs: str | None

    @classmethod
    def of(cls, model: leakloc.Model) -> "Heading":
        return cls(model.version, tuple(sensor.tag for sensor in model.sensors), model.crs)


@dataclass
class _Slot:
    """What came of reading a folder. A model and a problem together mean that the last whole version answers."""

    signature: _Signature
    model: leakloc.Model | None
    heading: Heading | None
    problem: str | None = None


class ModelStore:
    def __init__(self, root: Path, versions: Versions, mains: MainsLog) -> None:
        self._root, self._versions, self._mains = root, versions, mains
        self._slots: dict[str, _Slot] = {}
        self._locks: defaultdict[str, threading.RLock] = defaultdict(threading.RLock)
        self._recent = RecentlyUsed[_Slot](_shrink_caches, _unload)

    def loaded(self) -> int:
        return sum(slot.model is not None for slot in list(self._slots.values()))

    def names(self) -> list[str]:
        """Return the names of the subfolders that claim to be models, whole or not."""
        found = (entry for entry in os.listdir(self._root) if FOLDER_NAME.fullmatch(entry))
        return sorted({name for name in found if os.path.isfile(self._root / name / MANIFEST)} | set(self._slots))

    def get(self, name: str) -> leakloc.Model:
        if (model := self.find(name)) is None and (problem := self.problem(name)):
            raise ModelError(problem)
        if model is None:
            raise NotFoundError(f"There is no model {name[:130]!r}. GET /v1/models lists them.")
        return model

    def find(self, name: str) -> leakloc.Model | None:
        if (slot := self._slot(name)) is None:
            return None
        if (model := slot.model) is None and slot.problem is None:
            with self._locks[name]:
                slot = self._slots.get(name, slot)
                slot = slot if slot.model else self._read(name, self._signature(name))
                model = slot.model
        self._recent.use(name, slot)
        return model

    def heading(self, name: str) -> Heading | None:
        """Without loading the model."""
        if name not in self._slots:
            with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
                if self._signature(name):
                    manifest = json.loads((self._root / name / MANIFEST).read_bytes())
                    tags = tuple(sensor["tag"] for sensor in manifest["sensors"])
                    return Heading(str(manifest["version"]), tags, manifest.get("crs"))
        slot = self._slot(name)
        return slot.heading if slot else None

    def problem(self, name: str) -> str | None:
        """Say why a model's folder could not be read."""
        slot = self._slot(name)
        return slot.problem if slot else None

    def check_name(self, name: str, *, is_known: bool = False) -> None:
        """Refuse a name that a job could not store a model under. A known district may have any folder's name."""
        if not (FOLDER_NAME if is_known or name in self.names() else _NEW_NAME).fullmatch(name):
            raise InputError(
                f"{name[:130]!r} cannot name a model. Use up to 64 letters, digits, dots, dashes and underscores,"
                " starting with a letter or a digit."
            )
        try:
            check_destination(self._root / name)
        except InputError as error:
            raise ConflictError(str(error)) from None

    def install(self, name: str, model: leakloc.Model, *, inherit_crs: bool = False) -> None:
        """Make `model` the one that answers. Until this returns, the version before it does.

        With `inherit_crs` it takes that version's coordinate system, provided that their networks lie in one place.
        """
        with self._locks[name]:
            before = self.find(name)  # also keeps a copy of a folder that no request has met yet
            if inherit_crs and before and share_a_place(before.network, model.network):
                with suppress(InputError):  # the new network has too few coordinates, or stray ones
                    model.crs = before.crs and checked_crs(before.crs, model.network)
            self._versions.copy(name, model)
            note = self._versions.root / name / _SWITCH_NOTE
            try:
                note.write_text(model.version)
                model.save(self._root / name)
            finally:
                note.unlink(missing_ok=True)
            slot = self._read(name, self._signature(name))
        if slot.problem:
            raise ModelError(slot.problem)

    def set_crs(self, name: str, crs: str | None) -> None:
        """Store it in the model's folder, so that the command line has it too, and in the version's kept copy."""
        self.get(name)
        with self._locks[name]:
            model = copy.copy(self.get(name))
            model.crs = None if crs is None else checked_crs(crs, model.network)
            self.install(name, model)
            self._versions.copy(name, model, replace=True)

    @contextmanager
    def deleting(self, name: str) -> Iterator[None]:
        """Remove a model's files, let the block delete its records, and only then forget its versions.

        Files go first, which makes room on a full disk. After a crash the name is still known, to be deleted again.
        """
        with self._locks[name]:
            try:
                check_destination(self._root / name)
            except InputError:
                raise ConflictError(
                    f"The folder of {name!r} holds files that leakloc did not write. Move them away first."
                ) from None
            remove_folder(self._root / name)
            self._slots.pop(name, None)
            self._recent.forget(name)
            remove_folder(self._versions.root / name)
            yield
            self._versions.delete(name)

    def finish_switches(self) -> None:
        """Put back any model whose folder a killed server was just replacing."""
        for note in self._versions.root.glob(f"*/{_SWITCH_NOTE}"):
            name, version = note.parent.name, note.read_text()
            note.unlink()
            if version and not self._signature(name):
                self.install(name, self._versions.load(name, version))

    def _signature(self, name: str) -> _Signature:
        """Tell one state of a folder from another. Empty if there is no such folder."""
        if not FOLDER_NAME.fullmatch(name):
            return frozenset()
        try:
            with os.scandir(os.path.join(self._root, name)) as entries:
                stats = [(entry.name, entry.stat()) for entry in entries]
        except OSError:
            return frozenset()
        return frozenset((file, stat.st_ino, stat.st_size, stat.st_mtime_ns) for file, stat in stats)

    def _slot(self, name: str) -> _Slot | None:
        slot, signature = self._slots.get(name), self._signature(name)
        if slot is None and not any(file == MANIFEST for file, *_ in signature):
            return None
        if slot is not None and slot.signature == signature:
            return slot
        lock = self._locks[name]
        if not lock.acquire(blocking=slot is None or slot.model is None):
            return slot  # another thread is switching; the old version answers meanwhile
        try:
            slot, signature = self._slots.get(name), self._signature(name)
            if not signature:
                self._slots.pop(name, None)
                return None
            return slot if slot and slot.signature == signature else self._read(name, signature)
        finally:
            lock.release()

    def _read(self, name: str, signature: _Signature) -> _Slot:
        try:
            model = leakloc.load(self._root / name)
            self._versions.copy(name, model)
            self._mains.note_network(name, model.version, model.network)
        except (LeaklocError, OSError) as error:
            if is_out_of_room(error):  # no fault of the folder, which the next request reads again
                raise
            before = self._slots.get(name)
            kept = before.model if before else None
            slot = _Slot(signature, kept, Heading.of(kept) if kept else None, str(error))
            log_event("model_unreadable", level=logging.WARNING, model=name, problem=slot.problem)
        else:
            self._versions.mark_active(name, model.version)
            slot = _Slot(signature, model, Heading.of(model))
            log_event("model_loaded", model=name, version=model.version)
        self._slots[name] = slot
        self._recent.use(name, slot)
        return slot


def _shrink_caches(slot: _Slot) -> None:
    if model := slot.model:
        model.caches.shrink()


def _unload(slot: _Slot) -> None:
    if slot.problem is None:  # or it is all that is left of a damaged folder
        slot.model = None
