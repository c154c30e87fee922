"""The pipes of every network that a district has had, so that an old record still leads to its street."""

import hashlib
import json
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

from leakloc.errors import LeaklocError
from leakloc.hydraulics.network import Network
from leakloc.storage.database import Database
from leakloc.street.renumbering import Mains, Renumbering, main_of, mains_of


class MainsLog:
    """By the version of a model. `kept_network` opens the network of a version that was never noted here."""

    def __init__(self, database: Database, kept_network: Callable[[str, str], Network] | None = None) -> None:
        self._database, self._kept_network = database, kept_network
        self._between = lru_cache(maxsize=16)(self._renumbering)

    def note_network(self, name: str, version: str, network: Network) -> None:
        if self._noted(name, version) is None:
            self.note(name, version, mains_of(network))

    def note(self, name: str, version: str, mains: Mains) -> None:
        digest = hashlib.sha256(text := json.dumps(mains).encode()).hexdigest()
        with self._database.transaction() as sql:
            is_new = not sql.execute("SELECT 1 FROM mains WHERE model = ? AND digest = ?", (name, digest)).fetchone()
            data = zlib.compress(text) if is_new else None
            sql.execute("INSERT OR IGNORE INTO mains VALUES (?, ?, ?, ?)", (name, version, digest, data))

    def knows(self, name: str, version: str | None) -> bool:
        return self._digest(name, version) is not None

    def renumbering(self, name: str, before: str | None, now: str | None) -> Renumbering:
        """Between two versions. If either is not known, their pipes are taken to be the same."""
        if before == now or not (old := self._digest(name, before)) or not (new := self._digest(name, now)):
            return Renumbering()
        return Renumbering() if old == new else self._between(name, old, new)

    def pipe_ids(self, name: str, version: str) -> list[str]:
        return list(self._mains(name, digest)) if (digest := self._digest(name, version)) else []

    def _noted(self, name: str, version: str | None) -> str | None:
        rows = self._database.rows("SELECT digest FROM mains WHERE model = ? AND version = ?", name, version)
        return rows[0][0] if rows else None

    def _digest(self, name: str, version: str | None) -> str | None:
        if version and self._kept_network and self._noted(name, version) is None:
            with suppress(LeaklocError, OSError):
                self.note_network(name, version, self._kept_network(name, version))
        return self._noted(name, version)

    def _mains(self, name: str, digest: str) -> Mains:
        query = "SELECT data FROM mains WHERE model = ? AND digest = ? AND data IS NOT NULL"
        plain = json.loads(zlib.decompress(self._database.rows(query, name, digest)[0][0]))
        return {pipe: main_of(main) for pipe, main in plain.items()}

    def _renumbering(self, name: str, before: str, now: str) -> Renumbering:
        return Renumbering.between(self._mains(name, before), self._mains(name, now))
