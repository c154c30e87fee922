"""A copy of every version that a model has had, to roll back to."""

import shutil
from pathlib import Path
from typing import Any

import leakloc
from leakloc.errors import ModelError
from leakloc.service.settings import Settings
from leakloc.storage.database import Database, timestamp
from leakloc.storage.model_folder import RETRAIN


class Versions:
    """Each version has a folder, with the model in `model/` and what was derived from it beside that."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._kept = settings.kept_versions
        self.root = settings.data_dir / "versions"

    def folder(self, name: str, version: str) -> Path:
        return self.root / name / version

    def copy(self, name: str, model: leakloc.Model) -> None:
        if not (model.version.isascii() and model.version.isalnum()):  # it comes from a file, and names a folder
            raise ModelError(f"{name}: the version in its manifest is damaged. {RETRAIN}")
        folder = self.folder(name, model.version)
        if not (folder / "model").is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            model.save(folder / "model")

    def load(self, name: str, version: str) -> leakloc.Model:
        return leakloc.load(self.folder(name, version) / "model")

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
            shutil.rmtree(self.folder(name, old), ignore_errors=True)

    def of(self, name: str) -> list[dict[str, Any]]:
        """Return a model's versions, the one last active first."""
        with self._database.transaction() as sql:
            query = "SELECT version, created_at, activated_at FROM versions WHERE model = ? ORDER BY turn DESC"
            return [dict(row) for row in sql.execute(query, (name,))]

    def note_inputs(self, name: str, version: str, inputs: str) -> None:
        with self._database.transaction() as sql:
            sql.execute("UPDATE versions SET inputs = ? WHERE model = ? AND version = ?", (inputs, name, version))

    def trained_from(self, name: str, inputs: str) -> str | None:
        """Return the kept version that uploads with this fingerprint gave, if there is one."""
        with self._database.transaction() as sql:
            row = sql.execute("SELECT version FROM versions WHERE model = ? AND inputs = ?", (name, inputs)).fetchone()
        return row["version"] if row else None
