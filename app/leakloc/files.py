"""Write files whole or not at all, and never over an input. Windows replaces no file that a program has open."""

import errno
import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from leakloc.errors import InputError

# 2.5 s in all: longer than a reader or a virus scanner holds a file. A spreadsheet holds it until it is closed.
RETRY_PAUSES_S = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.3)
PICTURES = (".png", ".svg", ".pdf")


class InUseError(PermissionError):
    """A file or a folder cannot be replaced."""

    def __init__(self, path: Path, kept: Path | None = None) -> None:
        cause = "cannot be replaced: another program has it open, or it is read-only."
        remedy = f"It is unchanged, and the new one is saved as {kept}" if kept else "Close it, and try again."
        super().__init__(errno.EACCES, f"{cause} {remedy}", str(path))


def replace_file(source: Path, target: Path) -> None:
    """Rename a file or a folder in one step, waiting a little if it is in use. After an error, both are as before."""
    for pause_s in (0, *RETRY_PAUSES_S):
        time.sleep(pause_s)
        try:
            os.replace(source, target)
            return
        except PermissionError as error:
            refusal = error
    raise InUseError(target if target.exists() else source) from refusal


def write_whole(path: Path, data: bytes | str) -> None:
    """Write a file so that a reader sees all of it or none. Text is written as UTF-8, with its own line ends."""
    with open_whole(path) as file:
        file.write(data.encode() if isinstance(data, str) else data)


@contextmanager
def open_whole(path: Path, *, costly: bool = False) -> Iterator[BinaryIO]:
    """Give a file that takes the place of `path` once the block has ended without an error.

    If `path` is in use, `costly` contents are saved beside it, under a name that the error gives.
    """
    if path.exists() and not path.is_file():  # a device or a pipe is written to, never replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()  # a link stays a link
    staging = staging_path(target)
    try:
        with staging.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace_file(staging, target)
    except InUseError:
        if costly:
            raise keep_beside(staging, target) from None
        raise
    except OSError as error:
        if error.filename == str(staging):
            error.filename = str(path)
        raise
    finally:
        staging.unlink(missing_ok=True)


def staging_path(target: Path) -> Path:
    """Return an unused, hidden name beside `target`. It is short, since Windows allows a path 260 characters."""
    return target.with_name(f".{uuid.uuid4().hex[:12]}.part")


def keep_beside(staging: Path, target: Path) -> InUseError:
    """Give finished work that cannot replace `target` a visible name, and return the error that says so."""
    kept = target.with_name(f"new-{uuid.uuid4().hex[:6]}-{target.name}")
    replace_file(staging, kept)
    return InUseError(target, kept)


def refuse_overwriting(output: str | os.PathLike[str] | None, *inputs: object) -> None:
    """Raise `InputError` if writing `output`, a file or a whole folder, would replace one of `inputs`.

    An input is a file, a folder whose files are read, or a list of such; anything else, such as None, is passed over.
    The file system says which names are one file, so links and names in another case count. A new file replaces
    nothing, even inside a folder of inputs.
    """
    if output is None or not os.path.exists(output):
        return
    for source in _existing_paths(inputs):
        if _lies_in(source, output) or _lies_in(output, source):
            raise InputError(f"{output}: writing here would overwrite the input {source}. Name another output.")


def _existing_paths(sources: Iterable[object]) -> Iterator[Path]:
    for source in sources:
        if isinstance(source, list | tuple):
            yield from _existing_paths(source)
        elif isinstance(source, str | os.PathLike) and (os.path.isfile(source) or os.path.isdir(source)):
            yield Path(source)


def _lies_in(path: str | os.PathLike[str], place: str | os.PathLike[str]) -> bool:
    """Say whether `path` is `place`, or is inside it."""
    real = Path(path).resolve()
    return any(each.exists() and each.samefile(place) for each in (real, *real.parents))


def picture_format(path: str | os.PathLike[str]) -> str:
    """Of a plot that is to be saved there. Ask before the work, so that a bad name costs none."""
    if (suffix := Path(path).suffix.lower()) not in PICTURES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(PICTURES)}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: the folder does not exist. Make it first.")
    return suffix[1:]
