"""The files within a source: a list, a folder or a zip, one at a time."""

import io
import os
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from gzip import BadGzipFile
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.code_pages import names_code_page
from leakloc.readings.records import Upload
from leakloc.readings.text.cells import Kind, kind_of
from leakloc.readings.wording import counted

_UTF8_NAME = 0x800  # the flag of a zip's member
_DEEPEST = 2  # a zip of zips, as when each logger's download is one
_SYSTEM_FILES = ("__macosx", "thumbs.db", "desktop.ini")
_ITEMS_PER_FILE = 400  # opening a file and finding its layout takes as long as reading this many lines


@dataclass(frozen=True, eq=False)
class OpenFile:
    name: str
    content: Any  # a stream of bytes that can be read twice, or a DataFrame
    allowance: limits.Allowance
    labels: tuple[str, ...] = ()  # its name without the ending, and that of the folder or zip it was found in


@dataclass(frozen=True)
class Member(os.PathLike[str]):
    """A file that is read as one of its folder's, whose name may be its logger's tag."""

    path: Path

    def __fspath__(self) -> str:
        return os.fspath(self.path)


def is_tabular(source: Any) -> bool:
    """Say whether this is one path, Upload, open file or DataFrame."""
    return isinstance(source, str | os.PathLike | Upload) or hasattr(source, "columns") or hasattr(source, "read")


def are_files(source: Any) -> bool:
    """Say whether this is a list of files, rather than of readings written as text."""
    if not isinstance(source, list | tuple) or not source or not all(map(is_tabular, source)):
        return False
    return all(not isinstance(item, str) or kind_of(item) is Kind.TEXT or os.path.exists(item) for item in source)


def name_of(source: Any) -> str:
    if isinstance(source, list | tuple):
        others = f" and {counted(len(source) - 1, 'other file')}" if len(source) > 1 else ""
        return name_of(source[0]) + others
    if hasattr(source, "columns"):
        return "the DataFrame"
    return os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "the file"))


@contextmanager
def reading_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, BadGzipFile, zipfile.BadZipFile) as error:
        raise ReadingsError(f"{name}: the file is damaged or cut short ({error}). Export or copy it again.") from None
    except OSError as error:
        raise ReadingsError(f"{name}: cannot read it ({error.strerror or error}). Check the path.") from None


def each_file(source: Any, known_names: Collection[str] = ()) -> Iterator[OpenFile]:
    """Yield at least one file. Each is open until the next is asked for. `known_names` help to read a zip's names."""
    allowance, count = limits.Allowance(), 0
    for item in source if isinstance(source, list | tuple) else [source]:
        for file in _files_of(item, allowance, known_names):
            count += 1
            _check_count(name_of(source), count)
            yield file
    if not count:
        raise ReadingsError(f"{name_of(source)}: it holds no files. Give the folder or zip that has the readings.")


def _check_count(name: str, files: int) -> None:
    if files > limits.MAX_FILES:
        raise limits.too_large(name, f"it has more than {limits.MAX_FILES:,} files")


def _files_of(source: Any, allowance: limits.Allowance, known_names: Collection[str]) -> Iterator[OpenFile]:
    name, folder = name_of(source), source.path.parent.name if isinstance(source, Member) else ""
    if hasattr(source, "columns"):
        yield OpenFile(name, source, allowance)
    elif isinstance(source, str | os.PathLike) and os.path.isdir(source):
        paths = list(islice(paths_in(name), limits.MAX_FILES + 1))
        _check_count(name, len(paths))
        for path in paths:
            yield from _files_of(Member(path), allowance, known_names)
    else:
        with reading_errors(name), ExitStack() as stack:
            stream = _open(name, source, stack)
            size = stream.seek(0, os.SEEK_END)
            limits.check_bytes(name, size, limits.MAX_BYTES)
            allowance.grant(size)
            yield from _unpacked(OpenFile(name, stream, allowance, _labels(name, folder)), known_names, 0)


def paths_in(folder: str | Path) -> Iterator[Path]:
    """The files in a folder and below it, but not the hidden ones."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from (path for name in sorted(names) if not _is_hidden(name) and (path := Path(parent, name)).is_file())


def _is_hidden(name: str) -> bool:
    """Excel's lock files start with ~$."""
    return (name.startswith((".", "~$")) and name not in (".", "..")) or name.lower() in _SYSTEM_FILES


def _labels(name: str, folder: str) -> tuple[str, ...]:
    stem, _, ending = name.replace("\\", "/").rpartition("/")[2].removesuffix(".gz").rpartition(".")
    stem = stem if stem and ending.isalpha() else f"{stem}.{ending}".lstrip(".")
    return (stem, folder) if folder else (stem,)


def _open(name: str, source: Any, stack: ExitStack) -> IO[bytes]:
    """Return a stream that can be read twice."""
    if isinstance(source, Upload):
        return io.BytesIO(source.data)
    if not hasattr(source, "read"):
        if "\0" in name:
            raise OSError("the path holds a NUL character")
        source = stack.enter_context(open(name, "rb"))  # noqa: SIM115
        if source.seekable():
            return source
    data = source.read(limits.MAX_HELD_BYTES + 1)
    limits.check_bytes(name, len(data), limits.MAX_HELD_BYTES)
    return io.BytesIO(data.encode() if isinstance(data, str) else data)


def open_zip(file: OpenFile) -> zipfile.ZipFile | None:
    """Return the file as an archive, if it is one. A workbook is."""
    file.content.seek(0)
    magic = file.content.read(4)
    file.content.seek(0)
    if not (magic.startswith(b"PK") and magic[2:] < b"\t"):
        return None
    with _unzipping():
        archive = zipfile.ZipFile(file.content)
    # Python unpacks the other methods without a bound on each step.
    if any(member.flag_bits & 1 or member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
        raise ReadingsError(f"{file.name}: the archive has a password or an unusual compression. Unpack it first.")
    return archive


@contextmanager
def _unzipping() -> Iterator[None]:
    try:
        yield
    except (ValueError, NotImplementedError) as error:  # zipfile's other ways to report damage
        raise zipfile.BadZipFile(error) from None


def _unpacked(file: OpenFile, known_names: Collection[str], depth: int) -> Iterator[OpenFile]:
    archive = open_zip(file)
    if archive is None or {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        yield file
        return
    if depth == _DEEPEST:
        raise ReadingsError(f"{file.name}: this is a zip within a zip within a zip. Unpack it first.")
    names = _member_names(archive, known_names)
    paths = {member: PurePosixPath(name.replace("\\", "/")) for member, name in names.items()}
    members = [m for m, path in paths.items() if names[m][-1:] not in "/\\" and not any(map(_is_hidden, path.parts))]
    _check_count(file.name, len(members))
    file.allowance.spend(file.name, sum(member.file_size for member in members), _ITEMS_PER_FILE * len(members))
    for member in sorted(members, key=names.__getitem__):
        name, path = f"{file.name}/{names[member]}", paths[member]
        with reading_errors(name), ExitStack() as stack:
            with _unzipping():
                stream = stack.enter_context(archive.open(member))
            # Going back in a packed stream unpacks it anew, which only text does seldom enough.
            if member.file_size <= limits.MAX_HELD_BYTES:
                stream = io.BytesIO(stream.read(member.file_size + 1))
            elif stream.read(2) == b"PK":
                limits.check_bytes(name, member.file_size, limits.MAX_HELD_BYTES)
            labels = _labels(path.name, path.parent.name or file.labels[0])
            yield from _unpacked(OpenFile(name, stream, file.allowance, labels), known_names, depth + 1)


def _member_names(archive: zipfile.ZipFile, known_names: Collection[str]) -> dict[zipfile.ZipInfo, str]:
    """Python takes every name that is not marked as UTF-8 for code page 437."""
    names = {member: member.filename for member in archive.infolist()}
    unmarked = {
        member: member.orig_filename.encode("cp437")
        for member, name in names.items()
        if not (member.flag_bits & _UTF8_NAME or name.isascii())
    }
    code_page = names_code_page(b"\n".join(list(unmarked.values())[: limits.MAX_FILES]), known_names)
    return names | {member: name.decode(code_page, errors="replace") for member, name in unmarked.items()}
