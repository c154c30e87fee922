"""Run independent tasks here, in local processes, or on a Dask cluster.

A task is a pure function of its arguments, and the work is cut up without regard to who does it. So the results are
the same wherever they were computed, and a task may be run again after its worker dies.
"""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Self, TypeVar

from leakloc.errors import InputError, LeaklocError
from leakloc.progress import Progress, silent

T = TypeVar("T")

WORTH_PROCESSES_S = 2.5  # starting a process and importing NumPy in it takes a good part of a second
CONNECT_TIMEOUT_S = 5
WORKER_TIMEOUT_S = 60
WAKE_S = 0.2  # on Windows, Ctrl-C does not end a wait
_on_a_cluster = ContextVar("on_a_cluster", default=False)  # whose workers may start no processes


class Workers:
    """Use as a context manager: leaving it, by Ctrl-C too, ends every process that it started."""

    def __init__(self, scheduler: str | None = None, progress: Progress | None = None) -> None:
        self.progress = progress or silent
        self._scheduler = scheduler
        self._client: Any = None
        self._pool: Any = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler:
            self._client = self._cleanup.enter_context(_connect(self._scheduler))
            self._cleanup.enter_context(self._client.as_current())
        return self

    def __exit__(self, *_: object) -> None:
        with _ctrl_c_postponed():
            self._cleanup.close()

    def map(self, stage: str, task: Callable[..., T], calls: Sequence[tuple[Any, ...]], seconds: float) -> list[T]:
        """Return `task(*arguments)` for each call, in order. `seconds` is a rough guess of the time on one core."""
        if self._client is not None:
            finished = self._on_cluster(task, calls)
        elif (
            len(calls) > 1
            and not _on_a_cluster.get()
            and (self._pool is not None or (seconds > WORTH_PROCESSES_S and _cores() > 1))
        ):
            finished = self._in_processes(task, calls)
        else:
            finished = ((index, _run(task, arguments)) for index, arguments in enumerate(calls))
        results: dict[int, T] = {}
        self.progress(stage, 0, len(calls))
        for index, result in finished:
            results[index] = result
            self.progress(stage, len(results), len(calls))
        return [results[index] for index in range(len(calls))]

    def _in_processes(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        from loky import BrokenProcessPool

        try:
            if self._pool is None:
                self._start_pool(min(_cores(), len(calls)))
            with _ctrl_c_postponed():
                futures = {self._pool.submit(_run, task, arguments): index for index, arguments in enumerate(calls)}
            while futures:
                for future in wait(futures, WAKE_S, FIRST_COMPLETED).done:
                    yield futures.pop(future), future.result()
        except BrokenProcessPool:
            raise LeaklocError("A worker process died: memory ran out, or the network crashed EPANET.") from None

    def _start_pool(self, processes: int) -> None:
        # Unlike multiprocessing, loky neither forks a threaded process nor runs the caller's script again.
        from multiprocessing import Pipe

        from loky import ProcessPoolExecutor

        with _ctrl_c_postponed(), _children_ignoring_ctrl_c():
            # Only this process holds the writing end, so the system closes the pipe when it ends, however it ends.
            lifeline, _ = (self._cleanup.enter_context(end) for end in Pipe(duplex=False))
            self._pool = ProcessPoolExecutor(processes, initializer=_end_with_parent, initargs=(lifeline,))
            self._cleanup.callback(self._pool.shutdown, kill_workers=True)
            self._pool.submit(int)  # the first task starts every process

    def _on_cluster(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        import distributed

        # Arguments travel inside the tasks: scattered data would be lost with the worker that held it.
        futures = {
            self._client.submit(_run_on_cluster, task, _Parcel(arguments), pure=False): index
            for index, arguments in enumerate(calls)
        }
        try:
            while futures:
                try:
                    done = distributed.wait(list(futures), WORKER_TIMEOUT_S, FIRST_COMPLETED).done  # type: ignore[no-untyped-call]
                except TimeoutError:
                    self._client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_S)
                    continue
                for future in done:
                    yield futures.pop(future), future.result()
        except LeaklocError:
            raise
        except Exception as error:
            raise LeaklocError(
                f"The Dask cluster at {self._scheduler} did not finish the work ({type(error).__name__}: {error}). "
                "It needs at least one worker, with this release of leakloc installed."
            ) from error


class _Parcel:
    """Keeps Dask from searching a task's arguments for further tasks."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._arguments = arguments

    def __iter__(self) -> Iterator[Any]:
        return iter(self._arguments)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install leakloc with its `cluster` extra.") from None
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one, or leave it out.") from None


def _cores() -> int:
    from loky import cpu_count

    return cpu_count()


def _run(task: Callable[..., T], arguments: Any) -> T:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # the last digits of a matrix product depend on the number of threads
        return task(*arguments)


def _run_on_cluster(task: Callable[..., T], arguments: Any) -> T:
    token = _on_a_cluster.set(True)
    try:
        return _run(task, arguments)
    finally:
        _on_a_cluster.reset(token)


def _end_with_parent(lifeline: Any) -> None:
    def watch() -> None:
        with suppress(OSError):  # how Windows reports a closed pipe
            lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    """Act on Ctrl-C only after the block: a pool that is interrupted halfway through a change cannot be shut down."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _children_ignoring_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to every process. Those started in the block ignore it from their first instruction."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    else:
        from multiprocessing import resource_tracker

        from loky.backend import resource_tracker as loky_tracker

        # Starting either tracker unblocks the signal, so that must come first.
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def pieces(count: int, most: int = 32, least_size: int = 1) -> list[slice]:
    """Cut `count` items into at most `most` runs of nearly equal size."""
    runs = max(1, min(most, count // least_size))
    return [slice(count * run // runs, count * (run + 1) // runs) for run in range(runs)]
