"""RMSE reports, made on first request in a worker process and kept with their version."""

import asyncio
import tempfile
from pathlib import Path

from leakloc.service.versions import Versions
from leakloc.service.worker import Worker


class Reports:
    def __init__(self, versions: Versions, scratch: Path) -> None:
        self._versions = versions
        self._scratch = scratch
        self._turn = asyncio.Lock()  # requests wait here, not in the threads that locate needs
        self._worker: Worker | None = None

    async def file(self, name: str, version: str, extension: str) -> Path:
        folder = self._versions.folder(name, version)
        path = folder / f"report.{extension}"
        if not path.exists():
            async with self._turn:
                if not path.exists():
                    await asyncio.to_thread(self._make, name, folder)
        return path

    def stop(self) -> None:
        if self._worker is not None:
            self._worker.kill()

    def _make(self, name: str, folder: Path) -> None:
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as work:
            self._worker = Worker(Path(work), "report", name=name, folder=folder)
            self._worker.wait()
