"""Heavy work in a process of its own, which can be stopped, and whose crash stays its own.

The two sides talk through files in a work folder: a pipe would stay open in the worker's own children.
"""

from __future__ import annotations

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from leakloc.errors import LeaklocError
from leakloc.service.logs import log_event

_REQUEST, _PROGRESS, _OUTCOME, _OUTPUT = "request.json", "progress.json", "outcome.json", "output.log"
_SECRETS = ("LEAKLOC_API_KEY", "LEAKLOC_WEBHOOK")
_NICENESS = 5  # so that answers come first
_LOGGED_OUTPUT = 4_000


class WorkerError(LeaklocError):
    """The task failed, or its process died."""


class Worker:
    """Start `task` of `tasks` on `arguments`, in the existing, empty folder `folder`."""

    def __init__(self, folder: Path, task: str, /, **arguments: Any) -> None:
        self.folder = folder
        (folder / _REQUEST).write_text(json.dumps({"task": task, "arguments": arguments}, default=str))
        environment = {key: value for key, value in os.environ.items() if key not in _SECRETS}
        with open(folder / _OUTPUT, "wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                cwd=folder,
                env=environment | {"TMPDIR": str(folder)},  # a killed worker cannot tidy up
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.pid = self._process.pid

    def progress(self) -> dict[str, Any] | None:
        return _read(self.folder / _PROGRESS)

    def kill(self) -> None:
        if self._process.returncode is None:
            _kill_group(self.pid)

    def wait(self) -> None:
        """Return once the task has succeeded; raise WorkerError with the reason otherwise."""
        code = self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()
        outcome = _read(self.folder / _OUTCOME)
        if outcome is None:
            _kill_group(self.pid)
            output = (self.folder / _OUTPUT).read_text(errors="replace")[-_LOGGED_OUTPUT:]
            log_event("worker_died", pid=self.pid, exit_status=code, output=output)
            raise WorkerError(_explain_death(code))
        if outcome["error"]:
            raise WorkerError(outcome["error"])


def _explain_death(code: int) -> str:
    if code >= 0:
        return "The work failed unexpectedly. The service's log has the cause, under worker_died."
    cause = signal.strsignal(-code)
    if -code == signal.SIGKILL:
        return f"The work's process was stopped ({cause}). The machine may have run out of memory."
    return f"The work's process crashed ({cause}). Check that the network opens and runs in EPANET."


def _kill_group(pid: int) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)
        else:
            os.killpg(pid, signal.SIGKILL)


def _read(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return None


def write_whole(path: Path, text: str) -> None:
    """Write a file so that a reader sees all of it or none."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def _die_with_server(pipe: int) -> None:
    os.read(pipe, 1)  # nothing is ever sent; this returns when the server's end closes
    _kill_group(os.getpid())


def _main() -> None:
    threading.Thread(target=_die_with_server, args=(os.dup(0),), daemon=True).start()
    if sys.platform != "win32":
        os.nice(_NICENESS)
    from leakloc.service.jobs import tasks

    folder = Path.cwd()
    request = json.loads((folder / _REQUEST).read_text())
    shown: tuple[str, int] | None = None

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal shown
        if shown != (step := (stage, 100 * done // max(total, 1))):
            shown = step
            write_whole(folder / _PROGRESS, json.dumps({"stage": stage, "done": int(done), "total": int(total)}))

    error = None
    try:
        getattr(tasks, request["task"])(progress=progress, **request["arguments"])
    except (LeaklocError, OSError) as failure:
        error = str(failure)
    write_whole(folder / _OUTCOME, json.dumps({"error": error}))


if __name__ == "__main__":
    _main()
