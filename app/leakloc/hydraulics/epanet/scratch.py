"""Temporary folders that EPANET can open. On Windows it reads paths in a code page that lacks many letters."""

import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from leakloc.errors import LeaklocError

PATH_ENCODING = "mbcs" if sys.platform == "win32" else sys.getfilesystemencoding()
_LONGEST_FOLDER_BYTES = 220  # EPANET cuts a path at 259, and our own names take the rest


def c_path(path: str | Path) -> bytes:
    """Return a path as C's `fopen` takes it."""
    return str(path).encode(PATH_ENCODING, "surrogateescape")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Give a new folder that `c_path` can spell, and remove it afterwards."""
    for parent in filter(_can_spell, _temporary_folders()):
        try:
            # A virus scanner may still hold a file when the folder is removed.
            folder = tempfile.TemporaryDirectory(prefix="leakloc-", dir=parent, ignore_cleanup_errors=True)
        except OSError:
            continue
        with folder as name:
            yield Path(name)
        return
    raise LeaklocError(
        f"EPANET cannot use the temporary folder {tempfile.gettempdir()}. Set the environment variable TMPDIR to a "
        "folder that you can write to, with a short path of English letters."
    )


def _temporary_folders() -> Iterator[str]:
    """The user's own, by either name; then those that all users share, whose names Windows never translates."""
    yield tempfile.gettempdir()
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(_LONGEST_FOLDER_BYTES)
        if 0 < ctypes.windll.kernel32.GetShortPathNameW(tempfile.gettempdir(), short, len(short)) < len(short):
            yield short.value
    yield from (os.environ[name] for name in ("PROGRAMDATA", "PUBLIC") if name in os.environ)
    if sys.platform != "win32":
        yield "/tmp"


def _can_spell(folder: str) -> bool:
    try:
        return len(c_path(folder)) <= _LONGEST_FOLDER_BYTES
    except UnicodeEncodeError:
        return False
