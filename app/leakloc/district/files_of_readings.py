"""Read those of a folder's files that are new or have changed. One that cannot be read holds up no other."""

import hashlib
import os
from pathlib import Path

from leakloc.district import steps
from leakloc.district.store.profiles import SeenFile
from leakloc.district.utility import Utility
from leakloc.errors import InputError
from leakloc.readings.formats.bundles import Member, paths_in
from leakloc.readings.problems import AmbiguousDateError
from leakloc.readings.reading import day_comes_first
from leakloc.readings.tables.collecting import NOT_READ

BATCH = 500  # files that are read together


def take_new_files(utility: Utility, name: str, folder: Path) -> None:
    profile, seen = steps.profile_of(utility, name), utility.profiles.seen(name)
    # Other sensors, units or options give other readings from the same file.
    options = profile.settings.model_dump(include={"timezone", "dayfirst", "columns"})
    reader = hashlib.sha256(repr((profile.sensors, options)).encode()).hexdigest()[:12]
    stats = {path: path.stat() for path in paths_in(folder)}
    keys = {path: path.relative_to(folder).as_posix().encode(errors="replace").decode() for path in stats}
    stamps = {path: f"{stat.st_size} {stat.st_mtime_ns} {reader}" for path, stat in stats.items()}
    kept = {
        keys[path]: seen[keys[path]] for path in stats if keys[path] in seen and seen[keys[path]].stamp == stamps[path]
    }
    # The oldest first, so that a correction stands.
    in_order = sorted(stats, key=lambda path: stats[path].st_mtime_ns)
    new = [path for path in in_order if keys[path] not in kept or kept[keys[path]].problem]
    batches = _Batches(utility, name, [path for path in in_order if path not in set(new)])
    for start in range(0, len(new), BATCH):
        batches.take(new[start : start + BATCH])

    def shortened(text: str) -> str:
        return text.replace(f"{folder.parent}{os.sep}", "").encode(errors="replace").decode()

    kept |= {keys[path]: SeenFile(stamps[path], shortened(batches.problems.get(path, "")) or None) for path in new}
    if kept != seen:
        utility.profiles.save_seen(name, kept)
    if len(batches.problems) < len(new):
        steps.note(utility, name, reading_notes=list(dict.fromkeys(map(shortened, batches.warnings))))


class _Batches:
    def __init__(self, utility: Utility, name: str, earlier: list[Path]) -> None:
        self._utility, self._name, self._earlier = utility, name, earlier
        self.warnings, self.problems = list[str](), dict[Path, str]()

    def take(self, paths: list[Path], dayfirst: bool | None = None) -> None:
        try:
            warnings = steps.take_readings(self._utility, self._name, [*map(Member, paths)], dayfirst)
        except InputError as error:
            if isinstance(error, AmbiguousDateError) and dayfirst is None and (order := self._order()) is not None:
                self.take(paths, order)
            elif len(paths) > 1:
                self.take(paths[: len(paths) // 2], dayfirst)
                self.take(paths[len(paths) // 2 :], dayfirst)
            elif isinstance(error, AmbiguousDateError):
                self.problems[paths[0]] = f"{NOT_READ}{error.doubt} In district.toml, set dayfirst = true or false."
            else:
                self.problems[paths[0]] = f"{NOT_READ}{error}"
            return
        for warning in warnings:
            if path := next((path for path in paths if warning.startswith(f"{NOT_READ}{path}")), None):
                self.problems[path] = warning
            else:
                self.warnings.append(warning)
        self._earlier += [path for path in paths if path not in self.problems]

    def _order(self) -> bool | None:
        profile = steps.profile_of(self._utility, self._name)
        return day_comes_first(self._earlier, profile.sensors, profile.settings.columns)
