"""A copy of every version that a model has had, to roll back to."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import leakloc
from leakloc.district.store.disk import remove_folder
from leakloc.district.store.origins import Origin, origin_of_model
from leakloc.district.store.settings import StoreSettings
from leakloc.errors import ModelError
from leakloc.hydraulics.epanet.loading import open_prepared
from leakloc.hydraulics.inp.file import prepare_stored
from leakloc.hydraulics.network import Network
from leakloc.storage.database import Database, timestamp
from leakloc.storage.model_folder import NETWORK, RETRAIN


class Versions:
    """Each version has a folder, with the model in `model/` and what was derived from it beside that."""

    def __init__(self, database: Database, settings: StoreSettings) -> None:
        self._database = database
        self._kept = settings.kept_versions
        self.root = settings.data_dir / "versions"

    def folder(self, name: str, version: str) -> Path:
        return self.root / name / version

    def copy(self, name: str, model: leakloc.Model, *, replace: bool = False) -> None:
        if not (model.version.isascii() and model.version.isalnum()):  # it comes from a file, and names a folder
            raise ModelError(f"{name}: the version in its manifest is damaged. {RETRAIN}")
        folder = self.folder(name, model.version)
        if replace or not (folder / "model").is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            model.save(folder / "model")

    def load(self, name: str, version: str) -> leakloc.Model:
        return leakloc.load(self.folder(name, version) / "model")

    def network(self, name: str, version: str) -> Network:
        return open_prepared(prepare_stored(self.folder(name, version) / "model" / NETWORK))

    def mark_active(self, name: str, version: str) -> None:
        """Record that this version now answers, and drop those unused for longest beyond the number kept."""
        with self._database.transaction() as sql:
            known = [entry["version"] for entry in self.of(name)]
            if known[:1] == [version]:
                return
            sql.execute(
                "INSERT INTO versions (model, version, created_at, activated_at, turn)"
                " VALUES (:model, :version, :now, :now, (SELECT coalesce(max(turn), 0) + 1 FROM versions))"
                " ON CONFLICT (model, version) DO UPDATE SET activated_at = :now, turn = excluded.turn",
                {"model": name, "version": version, "now": timestamp()},
            )
            dropped = [other for other in known if other != version][self._kept - 1 :]
            sql.executemany("DELETE FROM versions WHERE model = ? AND version = ?", [(name, old) for old in dropped])
        for old in dropped:
            with suppress(OSError):  # a copy that is in use stays, whole
                remove_folder(self.folder(name, old))

    def of(self, name: str) -> list[dict[str, Any]]:
        """Return a model's versions, the one last active first."""
        with self._database.transaction() as sql:
            query = "SELECT version, created_at, activated_at FROM versions WHERE model = ? ORDER BY turn DESC"
            return [dict(row) for row in sql.execute(query, (name,))]

    def origin(self, name: str, version: str) -> Origin | None:
        """Say what a version was trained on. Without a job's record of that, its kept copy is asked, once."""
        with self._database.transaction() as sql:
            query = "SELECT trained_on FROM versions WHERE model = ? AND version = ? AND trained_on IS NOT NULL"
            if row := sql.execute(query, (name, version)).fetchone():
                return json.loads(row["trained_on"])
        try:
            origin = origin_of_model(self.load(name, version))
        except ModelError:
            return None
        with suppress(OSError), self._database.transaction() as sql:  # a full disk must not stop the answer
            query = "UPDATE versions SET trained_on = coalesce(trained_on, ?) WHERE model = ? AND version = ?"
            sql.execute(query, (json.dumps(origin), name, version))
        return origin

    def note_training(self, name: str, version: str, inputs: str, origin: Origin | None) -> None:
        with self._database.transaction() as sql:
            query = "UPDATE versions SET inputs = ?, trained_on = ? WHERE model = ? AND version = ?"
            sql.execute(query, (inputs, origin and json.dumps(origin), name, version))

    def trained_from(self, name: str, inputs: str) -> str | None:
        """Return the kept version that uploads with this fingerprint gave, if there is one."""
        with self._database.transaction() as sql:
            row = sql.execute("SELECT version FROM versions WHERE model = ? AND inputs = ?", (name, inputs)).fetchone()
        return row["version"] if row else None

    def delete(self, name: str) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM versions WHERE model = ?", (name,))
            sql.execute("REPLACE INTO deleted_models VALUES (?, ?)", (name, timestamp()))

    def was_deleted(self, name: str) -> bool:
        with self._database.transaction() as sql:
            return sql.execute("SELECT 1 FROM deleted_models WHERE model = ?", (name,)).fetchone() is not None
