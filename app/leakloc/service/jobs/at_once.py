"""Work on an uploaded network that a request waits for. It may crash EPANET, so it has a process of its own."""

import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from leakloc.district.worker import Worker, WorkerError
from leakloc.errors import InputError
from leakloc.readings import Upload
from leakloc.service.jobs.queue import store_uploads, without_folders

PATIENCE_S = 300


def in_worker(scratch: Path, task: Callable[..., Any], uploads: dict[str, Upload], /, **arguments: Any) -> Any:
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as work:
        files = store_uploads(Path(work, "uploads"), uploads)
        worker = Worker(Path(work), task, files=files, **arguments)
        timer = threading.Timer(PATIENCE_S, worker.kill)
        timer.daemon = True
        timer.start()
        try:
            return worker.wait()
        except WorkerError as error:
            too_slow = f"That took over {PATIENCE_S} s. Send less, or use the command line, which has no such limit."
            raise InputError(too_slow if timer.finished.is_set() else without_folders(str(error), files)) from None
        finally:
            timer.cancel()
