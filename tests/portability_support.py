"""Imitations of what Windows does and other systems do not."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from leakloc import files


@contextmanager
def held_open(path, attempts=float("inf")):
    """Refuse that many attempts to move or replace a file or a folder around it, as if a program had it open."""
    replace = os.replace

    def refusing(source, target):
        nonlocal attempts
        if attempts > 0 and {Path(source), Path(target)} & {path, *path.parents}:
            attempts -= 1
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", refusing)
        patch.setattr(files, "RETRY_PAUSES_S", [0] * len(files.RETRY_PAUSES_S))
        yield
