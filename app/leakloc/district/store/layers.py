"""Each district's streets, fittings and valves, as they were laid over its network."""

import hashlib
from functools import lru_cache

from leakloc.district.store.mains import MainsLog
from leakloc.storage.database import Database
from leakloc.street.layers import NO_LAYERS, Layers


class LayerStore:
    def __init__(self, database: Database, mains: MainsLog) -> None:
        self._rows, self._mains = database.rows, mains
        self._parsed = lru_cache(maxsize=8)(self._read)

    def of(self, name: str, version: str | None) -> Layers:
        """With the pipes of this version of the model."""
        for laid_over, digest in self._rows("SELECT version, digest FROM layers WHERE model = ?", name):
            return self._parsed(name, digest).renumbered(self._mains.renumbering(name, laid_over, version))
        return NO_LAYERS

    def save(self, name: str, version: str, layers: Layers) -> None:
        self._rows("DELETE FROM layers WHERE model = ?", name)
        if layers != NO_LAYERS:
            digest = hashlib.sha256(body := layers.to_json()).hexdigest()
            self._rows("INSERT INTO layers VALUES (?, ?, ?, ?)", name, version, digest, body)

    def _read(self, name: str, digest: str) -> Layers:
        rows = self._rows("SELECT body FROM layers WHERE model = ? AND digest = ?", name, digest)
        return Layers.from_json(rows[0][0]) if rows else NO_LAYERS
