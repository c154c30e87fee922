"""Heavy work in a process of its own, which can be stopped, and whose crash stays its own.

The two sides talk through files in a work folder, in ways that are the same on every system:

- The worker lives only while the server holds a lock on a file, which the system frees however the server ends. It
  does not wait on standard input, since on Windows that deadlocks the import of NumPy.
- No file is replaced, which Windows refuses while the other side reads it. Progress is appended.
- Only the worker is killed. The processes of its pool end with it (see `leakloc.workers`).
"""

from __future__ import annotations

import errno
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock

from leakloc.district.store.disk import is_out_of_room
from leakloc.errors import LeaklocError
from leakloc.logs import log_event

_REQUEST, _PROGRESS, _OUTCOME, _OUTPUT = "request.pickle", "progress.jsonl", "outcome.pickle", "output.log"
_LOCK = "server.lock"
_SECRETS = ("LEAKLOC_API_KEY", "LEAKLOC_READ_ONLY_KEY", "LEAKLOC_WEBHOOK")
_NICENESS = 5  # so that answers come first
_LOGGED_OUTPUT = 4_000
_EXIT_OUT_OF_ROOM = 74  # on a full disk the worker cannot write down why it failed
_WINDOWS_CRASHES = range(0xC000_0000, 2**32)  # the exit statuses of access violations and the like


class WorkerError(LeaklocError):
    """The task failed, or its process died."""


class StoppedError(LeaklocError):
    """The task was stopped on purpose."""


def side_by_side() -> int:
    """How many workers to run at once. Each starts a pool of its own where that pays, and may take a gigabyte."""
    from loky import cpu_count

    return min(int(cpu_count()), 4)


class Worker:
    """Start `task(progress=..., **arguments)` in `folder`: an empty one that no other user can write to."""

    def __init__(self, folder: Path, task: Callable[..., Any], /, **arguments: Any) -> None:
        self.folder, self._is_stopped = folder, False
        (folder / _REQUEST).write_bytes(pickle.dumps((task, arguments)))
        self._lock = FileLock(folder / _LOCK, thread_local=False)
        self._lock.acquire()
        try:
            self._process = _start(folder)
        except BaseException:
            self._lock.release()
            raise
        self.pid = self._process.pid

    def progress(self) -> dict[str, Any] | None:
        reports = _read_lines(self.folder / _PROGRESS)
        return json.loads(reports[-1]) if reports else None

    def kill(self) -> None:
        self._process.kill()

    def stop(self) -> None:
        """Kill it, and let that be no failure of the task."""
        self._is_stopped = True
        self.kill()

    def wait(self) -> Any:
        """Return the task's result once it has succeeded; raise WorkerError with the reason otherwise."""
        code = self._process.wait()
        self._lock.release()  # ends the real worker where Python starts through a launcher, as on Windows
        if self._is_stopped:
            raise StoppedError("The work was stopped.")
        if code == _EXIT_OUT_OF_ROOM:
            raise OSError(errno.ENOSPC, "The disk is full", str(self.folder))
        if code:
            output = (self.folder / _OUTPUT).read_text(errors="replace")[-_LOGGED_OUTPUT:]
            log_event("worker_died", pid=self.pid, exit_status=code, output=output)
            raise WorkerError(explain_death(code))
        outcome = pickle.loads((self.folder / _OUTCOME).read_bytes())
        if "error" in outcome:
            raise WorkerError(outcome["error"])
        return outcome["result"]


def _start(folder: Path) -> subprocess.Popen[bytes]:
    environment = {key: value for key, value in os.environ.items() if key not in _SECRETS}
    # A group of its own keeps the terminal's Ctrl-C from the worker, whose job is to be queued again, not failed.
    group: dict[str, Any]
    if sys.platform == "win32":
        group = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS}
    else:
        group = {"start_new_session": True}
    with open(folder / _OUTPUT, "wb") as output:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            cwd=folder,
            env=environment | {"TMPDIR": str(folder)},  # a killed worker cannot tidy up
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            **group,
        )


def explain_death(code: int) -> str:
    if code >= 0 and code not in _WINDOWS_CRASHES:
        return "The work failed unexpectedly. A service's log has the cause, under worker_died."
    cause = signal.strsignal(-code) if code < 0 else f"status 0x{code:X}"
    if sys.platform != "win32" and -code == signal.SIGKILL:
        return f"The work's process was stopped ({cause}). The machine may have run out of memory."
    return f"The work's process crashed ({cause}). Check that the network opens and runs in EPANET."


def _append_line(path: Path, document: dict[str, Any]) -> None:
    with path.open("a") as file:
        file.write(json.dumps(document) + "\n")


def _read_lines(path: Path) -> list[str]:
    """Leave out a line that is still being written, or never was finished."""
    try:
        return path.read_text().split("\n")[:-1]
    except FileNotFoundError:
        return []


def _end_with_server(folder: Path) -> None:
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(poll_interval=0.1)
    finally:  # an error means that the server has removed the folder
        os._exit(1)


def _perform(folder: Path) -> dict[str, Any]:
    task, arguments = pickle.loads((folder / _REQUEST).read_bytes())
    shown: tuple[str, int] | None = None

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal shown
        if shown != (step := (stage, 100 * done // max(total, 1))):
            shown = step
            _append_line(folder / _PROGRESS, {"stage": stage, "done": int(done), "total": int(total)})

    try:
        return {"result": task(progress=progress, **arguments)}
    except (LeaklocError, OSError) as failure:
        if is_out_of_room(failure):
            raise
        return {"error": str(failure)}


def _main() -> None:
    folder = Path.cwd()
    threading.Thread(target=_end_with_server, args=(folder,), daemon=True).start()
    if sys.platform != "win32":
        os.nice(_NICENESS)
    try:
        (folder / _OUTCOME).write_bytes(pickle.dumps(_perform(folder)))
    except Exception as failure:
        if not is_out_of_room(failure):
            raise
        sys.exit(_EXIT_OUT_OF_ROOM)


if __name__ == "__main__":
    _main()
