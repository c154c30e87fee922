"""From folders of loggers' files to a ranked list of leaks."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

from leakloc.district import inputs, outputs, steps
from leakloc.district.files_of_readings import take_new_files
from leakloc.district.store.disk import is_out_of_room
from leakloc.district.store.models import FOLDER_NAME
from leakloc.district.store.settings import StoreSettings
from leakloc.district.summary import summarise
from leakloc.district.utility import Utility, open_utility
from leakloc.district.watching.times import wall_day
from leakloc.district.worker import StoppedError, Worker, side_by_side
from leakloc.errors import LeaklocError
from leakloc.files import open_whole, write_whole
from leakloc.inference.threads import one_thread
from leakloc.monitoring.clock import NEVER
from leakloc.progress import Progress, silent
from leakloc.results.district import District, Districts
from leakloc.street.tiles import configured_tiles
from leakloc.workers import WAKE_S

STORE = "store"
BEHIND_DAYS = 3  # the latest of the other districts


def run(folder: str | os.PathLike[str], *, progress: Progress | None = None) -> Districts:
    """Bring a district's folder, or a folder of such, up to date, and return the districts with the neediest first.

    It reads the files that are new, learns what is due, watches, and writes `leakloc/report.html` into the folder.
    A district that fails has a `problem`, and stops no other.
    """
    root, progress = Path(folder), progress or silent
    folders, out = inputs.district_folders(root), root.resolve() / inputs.OUTPUT
    shared = {} if root in folders.values() else inputs.settings_in(root)
    configured_tiles()  # a mistake there shows before the work
    with open_utility(StoreSettings(out / STORE)) as utility, one_thread():
        problems = _update_all(utility, folders, shared, progress)
        # A rise is judged against the other districts, so all must have been read.
        known = [name for name in folders if FOLDER_NAME.fullmatch(name) and utility.profiles.get(name)]
        for name in known:
            problems[name] = _attempt(_conclude, utility, name) or problems[name]
        found = [
            summarise(utility, name, problems[name]) if name in known else _unread(name, problems[name])
            for name in folders
        ]
        districts = Districts(_with_outputs(utility, _with_delays(found), out), out / outputs.REPORT)
        write_whole(out / outputs.REPORT, outputs.report_html(utility, districts, out, root.resolve().name))
        with open_whole(out / outputs.VOLUMES, costly=True) as file:  # last, as a spreadsheet may hold it open
            file.write(outputs.volumes(utility, known))
    return districts


def _update_all(
    utility: Utility, folders: dict[str, Path], shared: dict[str, Any], progress: Progress
) -> dict[str, str | None]:
    """Returns each district's problem."""
    workshop, problems = _Workshop(utility.scratch), dict[str, str | None]()
    with ThreadPoolExecutor(side_by_side()) as pool:
        try:
            waiting = {
                pool.submit(_attempt, _update, utility, name, path, shared, workshop): name
                for name, path in folders.items()
            }
            progress("Districts", 0, len(folders))
            while waiting:
                for future in wait(waiting, WAKE_S, FIRST_COMPLETED).done:
                    problems[waiting.pop(future)] = future.result()
                    progress("Districts", len(problems), len(folders))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            workshop.stop()
    return problems


def _attempt(step: Callable[..., None], *arguments: Any) -> str | None:
    """Returns what went wrong."""
    try:
        step(*arguments)
    except Exception as error:
        if is_out_of_room(error):
            raise
        if isinstance(error, OSError):
            return f"{error.filename or 'A file'}: {error.strerror or error}."
        return str(error) if isinstance(error, LeaklocError) else f"leakloc failed here: {error!r}. Please report it."
    return None


def _update(utility: Utility, name: str, folder: Path, shared: dict[str, Any], compute: steps.Compute) -> None:
    if not FOLDER_NAME.fullmatch(name):
        raise LeaklocError("Its folder's name cannot name a district. Leave out any colon, backslash and leading dot.")
    given, readings = inputs.read_inputs(folder, shared), inputs.readings_folder(folder)
    operations = inputs.operations_in(folder, given.settings.dayfirst)
    steps.configure(utility, name, given, compute, can_reread=True)
    steps.declare(utility, name, operations)
    take_new_files(utility, name, readings)
    steps.advance(utility, name, compute)


def _conclude(utility: Utility, name: str) -> None:
    if not steps.profile_of(utility, name).has_network or name in utility.streams.night_watch.waiting_on(-NEVER):
        utility.streams.night_watch.review(name)
    if any(each.kind == "repair" and not each.outcome for each in utility.store.operations.of(name)):
        utility.records.apply_repairs(utility.watched(name))


def _unread(name: str, problem: str | None) -> District:
    return District(name=name.encode(errors="replace").decode(), problem=problem, warnings=[str(problem)])


def _with_delays(districts: list[District]) -> list[District]:
    """Warn of each district whose files have stopped coming."""
    days = {district.name: wall_day(district.latest_reading) for district in districts if district.latest_reading}
    usual = sorted(days.values())[len(days) // 2] if days else 0.0

    def warned(district: District) -> District:
        if (behind := usual - days.get(district.name, usual)) <= BEHIND_DAYS:
            return district
        text = f"Its readings end {behind:,.0f} days before the other districts'. Nothing is known of the time since."
        return replace(district, warnings=[text, *district.warnings])

    return list(map(warned, districts))


def _with_outputs(utility: Utility, districts: list[District], out: Path) -> list[District]:
    def written(district: District) -> District:
        problem = _attempt(outputs.write_district, utility, district, out) if district.latest_reading else None
        return replace(district, warnings=[problem, *district.warnings]) if problem else district

    return list(map(written, districts))


class _Workshop:
    """Runs each task in a process of its own, for several threads."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._lock, self._workers, self._stopped = scratch, threading.Lock(), set[Worker](), False

    def __call__(self, task: Any, /, **arguments: Any) -> Any:
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as work:
            with self._lock:
                if self._stopped:
                    raise StoppedError
                self._workers.add(worker := Worker(Path(work), task, **arguments))
            try:
                return worker.wait()
            finally:
                with self._lock:
                    self._workers.remove(worker)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for worker in self._workers:
                worker.stop()
