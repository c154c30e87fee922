"""A folder that loggers' files are dropped into. It is scanned, as a network share tells nobody of a change."""

import math
import os
import time
from pathlib import Path
from typing import NamedTuple

from leakloc.errors import LeaklocError, ReadingsError
from leakloc.feeds.districts import Districts
from leakloc.feeds.files import read_file
from leakloc.feeds.intake import Intake, SourceError, pause_after
from leakloc.feeds.spool import fingerprint
from leakloc.feeds.values import Reading
from leakloc.readings.formats.bundles import paths_in
from leakloc.readings.problems import AmbiguousDateError

SCAN_S = 1.0
STILL_S = 2.0  # for which a file must not have changed
OPEN_LINE_S = 20.0  # the same for text that ends within a line, and the longest wait for text that keeps growing
RETRY_S = 30.0  # for a file that may become readable without changing
COPIES_KNOWN_S = 45 * 86400  # after which the monitor judges no reading again
PRUNE_S = 3600.0
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".log")

Stamp = tuple[int, int]  # when a file was changed, and its size


class _Watch(NamedTuple):
    """By this machine's clock, since a share's may be wrong."""

    stamp: Stamp
    still_since: float
    unread_since: float


class Folder:
    pause_s = SCAN_S

    def __init__(self, path: Path, state: Path | None) -> None:
        self._root, self._state, self.name = path, state, _printable(path)
        self._watched = dict[Path, _Watch]()
        self._failed = dict[Path, tuple[list[int], float]]()  # in which version, and when to try it again
        self._pruned_at = -math.inf

    def collect(self, intake: Intake) -> None:
        if time.monotonic() - self._pruned_at > PRUNE_S:
            intake.spool.forget_before("content", time.time() - COPIES_KNOWN_S)
            self._pruned_at = time.monotonic()
        while self._scan(intake) and intake.once:
            intake.pause(SCAN_S)

    def _scan(self, intake: Intake) -> bool:
        """Returns whether a file is left for later."""
        districts, started = intake.known_districts(), time.monotonic()
        stamps = self._files()
        intake.reached()
        read, is_left = self._forget_those_gone(intake, stamps), False
        owners = {path: districts.named_in(path.relative_to(self._root).parts[:-1]) for path in stamps}
        # Other sensors or settings give other readings from the same file.
        setups = {name: each.digest for name, each in districts.served.items()}
        of_all = fingerprint(*setups.values())
        self.pause_s = pause_after(time.monotonic() - started, SCAN_S)
        for path, stamp in stamps.items():
            version = [*stamp, setups.get(owners[path] or "", of_all)]
            failed_as, retry_at = self._failed.get(path, (None, 0.0))
            is_done = read.get(_printable(path)) == version or (failed_as == version and time.monotonic() < retry_at)
            if not (is_done or owners[path] in districts.others):
                is_left |= not self._take(intake, districts, path, version, owners)
        return is_left

    def _files(self) -> dict[Path, Stamp]:
        """The oldest first, so that a correction stands."""
        try:
            os.listdir(self._root)
        except OSError as error:
            raise SourceError(f"The folder cannot be read: {error.strerror}.") from None
        paths = (path for path in paths_in(self._root) if path.suffix.lower() not in _UNFINISHED)
        stamps = {path: stamp for path in paths if path.parent != self._state and (stamp := _stamp(path))}
        return dict(sorted(stamps.items(), key=lambda item: item[1]))

    def _forget_those_gone(self, intake: Intake, stamps: dict[Path, Stamp]) -> dict[str, list[int]]:
        """Returns the version in which each file was read."""
        read = intake.spool.notes("file")
        if stamps:  # an empty folder may be a share that is not mounted
            for key in read.keys() - map(_printable, stamps):
                if Path(key).is_relative_to(self.name):
                    intake.spool.forget("file", key)
        for path in self._failed.keys() - stamps.keys():
            del self._failed[path]
            intake.aside.clear(self._name(path))
        self._watched = {path: watch for path, watch in self._watched.items() if path in stamps}
        return read

    def _take(
        self, intake: Intake, districts: Districts, path: Path, version: list[int], owners: dict[Path, str | None]
    ) -> bool:
        """Returns False if it is still being written."""
        owner, stamp = districts.served.get(owners[path] or ""), (version[0], version[1])
        try:
            if not self._is_ready(path, stamp):
                return False
            if owner is None and path.parent != self._root and districts.served.keys() & owners.values():
                raise ReadingsError("The other folders are named after districts, but its own is not. Rename that.")
            readings, warnings = read_file(
                path, owner, districts, lambda: [p for p in owners if owners[p] == owners[path]]
            )
        except Exception as error:  # no file may stop the others
            if _stamp(path) == stamp:
                self._set_aside(intake, path, version, error)
            return _stamp(path) == stamp
        if _stamp(path) != stamp:
            return False
        self._add_new(intake, path, version, readings)
        intake.warn(map(self._shortened, warnings))
        del self._watched[path]
        self._failed.pop(path, None)
        return True

    def _add_new(self, intake: Intake, path: Path, version: list[int], readings: list[Reading]) -> None:
        """A file that grows, or is copied or renamed, must not bring back a value that another has corrected."""
        spool, key, fingerprints = intake.spool, _printable(path), [fingerprint(*reading) for reading in readings]
        seen, content = spool.seen(key), str(fingerprint(*fingerprints))
        if seen or not spool.recall("content", content):
            intake.add([reading for reading, each in zip(readings, fingerprints, strict=True) if each not in seen])
        with spool.database.transaction():
            spool.save_seen(key, fingerprints)
            spool.note("file", key, version)
            spool.note("content", content, time.time())
            intake.aside.clear(self._name(path))

    def _is_ready(self, path: Path, stamp: Stamp) -> bool:
        now, before = time.monotonic(), self._watched.get(path)
        if before is None or before.stamp != stamp:
            self._watched[path] = _Watch(stamp, now, before.unread_since if before else now)
        still_s, unread_s = (now - since for since in self._watched[path][1:])
        if path.suffix.lower() not in _TEXT:
            return still_s >= STILL_S
        if _ends_a_line(path):
            return still_s >= STILL_S or unread_s >= OPEN_LINE_S
        return still_s >= (STILL_S if time.time() - stamp[0] / 1e9 > OPEN_LINE_S else OPEN_LINE_S)

    def _set_aside(self, intake: Intake, path: Path, version: list[int], error: Exception) -> None:
        if self._failed.get(path, [None])[0] != version:
            reason = str(error) if isinstance(error, LeaklocError | OSError) else f"leakloc failed on it: {error!r}."
            intake.aside.clear(self._name(path))  # a file counts once
            intake.aside.add(self._name(path), self._shortened(reason).removeprefix(f"{self._name(path)}: "))
        may_pass = isinstance(error, AmbiguousDateError) or not _opens(path)
        self._failed[path] = version, time.monotonic() + RETRY_S if may_pass else math.inf

    def _name(self, path: Path) -> str:
        return _printable(path.relative_to(self._root))

    def _shortened(self, text: str) -> str:
        return text.replace(f"{self._root}{os.sep}", "")


def _stamp(path: Path) -> Stamp | None:
    try:
        return (stat := path.stat()).st_mtime_ns, stat.st_size
    except OSError:  # it has just been moved
        return None


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 2, 0))
        return file.read().strip(b"\0").endswith((b"\n", b"\r"))  # UTF-16 pads it


def _opens(path: Path) -> bool:
    try:
        with path.open("rb"):
            return True
    except OSError:
        return False


def _printable(path: Path) -> str:
    return str(path).encode(errors="backslashreplace").decode()
