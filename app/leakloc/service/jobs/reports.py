"""RMSE reports, made on first request in a worker process and kept with their version."""

import asyncio
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from leakloc.api.method import method_digest
from leakloc.district.store.versions import Versions
from leakloc.district.worker import Worker
from leakloc.logs import log_event
from leakloc.service.jobs import tasks


class Reports:
    def __init__(self, versions: Versions, scratch: Path) -> None:
        self._versions = versions
        self._scratch = scratch
        self._queue = ThreadPoolExecutor(1)  # requests wait here, not in the threads that locate needs
        self._worker: Worker | None = None

    async def read(self, name: str, version: str, extension: str) -> bytes:
        # Another release may get other figures from the same model.
        path = self._versions.folder(name, version) / f"report-{method_digest()}.{extension}"
        if not path.exists():
            await asyncio.wrap_future(self._queue.submit(self._make, name, path))
        # Not streamed: on Windows, a slow client would keep the file from being replaced or deleted.
        return await asyncio.to_thread(path.read_bytes)

    def stop(self) -> None:
        self._queue.shutdown(wait=False, cancel_futures=True)
        if self._worker is not None:
            self._worker.kill()

    def _make(self, name: str, path: Path) -> None:
        if path.exists():  # for a request that was ahead in the queue
            return
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as work:
            self._worker = Worker(Path(work), tasks.report, name=name, path=path)
            log_event("report_started", model=name, pid=self._worker.pid)
            self._worker.wait()
