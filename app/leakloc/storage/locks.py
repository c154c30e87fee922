"""Keep a store to one process."""

from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, Timeout

from leakloc.errors import InputError


def alone_in(folder: Path, refusal: str) -> AbstractContextManager[object]:
    try:
        return FileLock(folder / "lock").acquire(blocking=False)
    except Timeout:
        raise InputError(refusal) from None
