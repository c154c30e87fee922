"""How a job's process is watched and stopped. Nothing here leans on what Windows lacks."""

import os
import shlex
import sys

import loky
import psutil
import pytest

from leakloc.district.worker import Worker, WorkerError, explain_death
from leakloc.service.jobs import tasks
from service_support import has_ended, wait_for


def grid_network(side):
    junctions = [f"N{index} 0 0.05" for index in range(side * side)]
    links = [(index, index + 1) for index in range(side * side) if (index + 1) % side]
    links += [(index, index + side) for index in range(side * (side - 1))]
    pipes = [f"P{start}-{end} N{start} N{end} 100 200 120" for start, end in links]
    head = ["[RESERVOIRS]\nR 60\n[OPTIONS]\nUNITS LPS\n[JUNCTIONS]", *junctions]
    return "\n".join([*head, "[PIPES]\nIN R N0 10 500 120", *pipes, "[END]\n"])


def pool_of(process):
    return [child for child in process.children(recursive=True) if "popen_loky" in " ".join(child.cmdline())]


@pytest.fixture
def start_training(tmp_path):
    """Start a job that is large enough for a pool of processes, and that no test lets finish."""
    (tmp_path / "grid.inp").write_text(grid_network(40))
    (tmp_path / "sensors.csv").write_text("tag\n" + "\n".join(f"N{index}" for index in range(7, 1600, 160)))
    (tmp_path / "work").mkdir()
    files, started = {"network": tmp_path / "grid.inp", "sensors": tmp_path / "sensors.csv"}, []

    def start():
        options = {"options": {"dayfirst": None}, "scheduler": None, "out": tmp_path / "model"}
        started.append(Worker(tmp_path / "work", tasks.train, files=files, **options))
        return started[-1]

    yield start
    for worker in started:
        worker.kill()


@pytest.mark.skipif(sys.platform != "linux" or loky.cpu_count() < 2, reason="needs /proc and two cores")
def test_a_cancelled_job_ends_its_whole_pool_even_behind_a_launcher(start_training, tmp_path, monkeypatch):
    # In a virtual environment on Windows, python.exe only starts the real Python, and waits for it.
    launcher = tmp_path / "launcher"
    launcher.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    worker = start_training()
    started = psutil.Process(worker.pid)
    wait_for(lambda: len(pool_of(started)) >= 2, "the pool")
    (python,), family = started.children(), started.children(recursive=True)
    assert os.readlink(f"/proc/{python.pid}/fd/0") == os.devnull

    worker.kill()
    with pytest.raises(WorkerError):
        worker.wait()
    wait_for(lambda: all(map(has_ended, family)), "the worker and its pool to end")
    assert not (tmp_path / "model").exists()


def test_progress_is_added_to_a_file_that_a_reader_holds_open(start_training):
    worker = start_training()
    first = wait_for(worker.progress)
    with open(worker.folder / "progress.jsonl", "r+") as held:
        wait_for(lambda: worker.progress() != first)
        worker.kill()
        with pytest.raises(WorkerError):
            worker.wait()
        last = worker.progress()
        assert last["stage"] in held.readlines()[-1] and last != first
        held.write('{"stage": "half a li')
    assert worker.progress() == last


def test_an_access_violation_on_windows_is_called_a_crash():
    assert "crashed (status 0xC0000005)" in explain_death(3221225477)
    assert "crashed" not in explain_death(1)
