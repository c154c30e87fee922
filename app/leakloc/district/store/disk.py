"""The disk under the models folder: whether it has room, and how a folder is removed from it."""

import errno
import logging
import os
import shutil
import tempfile
import threading
from pathlib import Path

from leakloc.district.store.settings import MEGABYTE
from leakloc.files import replace_file, staging_path
from leakloc.logs import log_event

NEEDED_BYTES = 16 * MEGABYTE  # about what the largest ordinary request stores
DISK_FULL = "The server's disk is full. Free some space there, or delete a model, and then try again."
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_out_of_room(error: BaseException | None) -> bool:
    """Say whether a full disk, a quota or a limit on file size was the error, or its cause."""
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return True
    return error is not None and is_out_of_room(error.__cause__)


class Disk:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._refused_a_write = False
        self._trying = threading.Lock()

    def note_refused_write(self, error: BaseException) -> None:
        self._refused_a_write = True
        log_event("disk_full", level=logging.ERROR, problem=str(error))

    def is_full(self) -> bool:
        if shutil.disk_usage(self._folder).free < NEEDED_BYTES:
            return True
        # A quota does not show in the free space. Only a write tells when it has been raised.
        with self._trying:
            self._refused_a_write = self._refused_a_write and not self._takes_a_write()
            return self._refused_a_write

    def _takes_a_write(self) -> bool:
        try:
            with tempfile.TemporaryFile(dir=self._folder) as file:
                file.write(os.urandom(NEEDED_BYTES))  # zeros would take no room on a disk that compresses
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            return False
        return True


def remove_folder(folder: Path) -> None:
    """Take a folder's name away in one step, so that no half of it stays there. A link goes without its target."""
    if not os.path.lexists(folder):
        return
    replace_file(folder, aside := staging_path(folder))
    if aside.is_symlink():
        aside.unlink()
    else:
        shutil.rmtree(aside, ignore_errors=True)
