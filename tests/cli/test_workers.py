"""Local processes and a real Dask cluster give the very model that one process does."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

import leakloc
from leakloc import workers
from locating_support import ESTATE


def stored(folder, **options):
    leakloc.train(ESTATE, **options).save(folder)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "WORTH_PROCESSES_S", float("inf"))
        return {exact: stored(tmp_path_factory.mktemp("alone"), exact=exact) for exact in (False, True)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@contextmanager
def cluster(folder):
    """A scheduler and two workers, each in a folder of its own."""
    from distributed import Client

    port, processes = free_port(), []
    address = f"tcp://127.0.0.1:{port}"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    try:
        for index, role in enumerate([["scheduler", "--port", str(port)], worker, worker]):
            (home := folder / f"node{index}").mkdir()
            command = [sys.executable, "-m", "dask", *role, *shared]
            processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_local_processes_give_the_same_model(alone, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_PROCESSES_S", -2.0)
    monkeypatch.setattr(workers, "_cores", lambda: 2)
    assert stored(tmp_path / "field") == alone[False]


def test_a_cluster_gives_the_same_model_even_when_a_worker_is_killed(alone, tmp_path):
    with cluster(tmp_path) as (address, (victim, _)):
        assert stored(tmp_path / "field", scheduler=address) == alone[False]

        def kill_midway(stage, done, total):
            if stage.startswith("Sweeping emitters") and done == 2:
                victim.kill()

        assert stored(tmp_path / "exact", exact=True, scheduler=address, progress=kill_midway) == alone[True]
        assert victim.wait(5) == -signal.SIGKILL


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.3)
    with pytest.raises(leakloc.InputError, match="No Dask scheduler answers"):
        leakloc.train(ESTATE, scheduler=f"tcp://127.0.0.1:{free_port()}")


def heed_ctrl_c():
    """A shell that starts the tests in the background tells them to ignore it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def busy_workers(parent, seconds):
    return sum("--process-name" in child.cmdline() and child.cpu_times().user >= seconds for child in parent.children())


@pytest.mark.parametrize(("workers_busy", "seconds"), [(1, 0), (1, 0.03), (2, 0.7)], ids=["born", "starting", "busy"])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_stopping_the_command_leaves_no_process_and_no_file(tmp_path, how, workers_busy, seconds):
    script = "import leakloc.workers as w, leakloc.cli.main as c; w._cores = lambda: 2; raise SystemExit(c.main())"
    command = [sys.executable, "-c", script, "sweep", ESTATE, "--spacing", "0.05", "--out", tmp_path / "data.npz"]
    parent = psutil.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c)
    wait_until(lambda: busy_workers(parent, seconds) >= workers_busy)
    children = parent.children(recursive=True)
    (os.killpg if how == signal.SIGINT else os.kill)(parent.pid, how)  # a terminal signals the whole group
    errors = parent.communicate(timeout=30)[1]

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(ended, children)), 20)
    assert not list(tmp_path.iterdir())
    if how == signal.SIGINT:
        assert (parent.returncode, errors.splitlines()[-1]) == (130, "leakloc: interrupted")
        assert "Traceback" not in errors
        assert "Warning" not in errors
