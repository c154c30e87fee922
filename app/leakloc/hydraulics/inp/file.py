"""Turn a user's `.inp` file into text that EPANET 2.2 reads, and explain it when EPANET will not.

The engine never sees the user's bytes. It gets the hydraulic sections written out again, word by word, without
comments, quotes or over-long lines, so that it cannot split the text differently than was done here.
"""

from __future__ import annotations

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.errors import NetworkError, TooLargeError
from leakloc.hydraulics.inp.amending import amend
from leakloc.hydraulics.inp.convert import convert
from leakloc.hydraulics.inp.refusal import describe_errors, numbered
from leakloc.hydraulics.inp.syntax import (
    HYDRAULIC_SECTIONS,
    MAX_LINE_WORDS,
    MAX_WORD_BYTES,
    Inp,
    Line,
    check_lines,
    parse,
)

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

MAX_INP_BYTES = 100_000_000
MAX_ID_LENGTH = 31

_MULTIPLIERS_PER_LINE = 8  # few enough to fit EPANET's line, however long each is
_FULL_ID_MARK = ";FULL-ID "
_FULL_ID = re.compile(rf"^{_FULL_ID_MARK}~\w+ ([^\r\n\0\x1a\udc80-\udcff]{{1,{MAX_WORD_BYTES}}})\r?$", re.MULTILINE)


@dataclass(frozen=True)
class PreparedInp:
    name: str
    text: str  # for the engine, as UTF-8; preparing it again changes nothing
    notes: tuple[str, ...]  # what was converted or assumed
    full_ids: Mapping[str, str] = field(default_factory=dict)  # the user's IDs, by their stand-ins in `text`
    line_numbers: tuple[int, ...] = field(default=(), repr=False)  # the user's, for each line of `text`; 0 if added


def prepare_inp(source: str | os.PathLike[str] | WaterNetworkModel) -> PreparedInp:
    """Read a file or a WNTR model. Raises `NetworkError`, or `TooLargeError` above `MAX_INP_BYTES`."""
    if isinstance(source, str | os.PathLike):
        return prepare_bytes(Path(source).name, _read(Path(source)))
    return _prepare_model(source)


def prepare_stored(path: Path) -> PreparedInp:
    """Read the text that a model was trained on. It is not amended, as what the model learned holds for it as it is."""
    return prepare_bytes(path.name, _read(path), amended=False)


def explain_refusal(prepared: PreparedInp, code: int, report_on: Callable[[str], str]) -> str:
    """Word EPANET's error code and its report on a text for the user, with the lines of the user's own file."""
    report = report_on(numbered(prepared.text, prepared.line_numbers))
    message = describe_errors(prepared.name, prepared.text, prepared.line_numbers, code, report)
    for stand_in, full in prepared.full_ids.items():
        message = message.replace(stand_in, full)
    return message


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_INP_BYTES + 1)
    except OSError as error:
        raise NetworkError(f"{path}: {error.strerror}. Give the path of an EPANET .inp file.") from None
    if len(data) > MAX_INP_BYTES:
        raise TooLargeError(f"{path.name} is above the limit of {MAX_INP_BYTES // 10**6} MB. Export one zone of it.")
    return data


def _prepare_model(model: WaterNetworkModel) -> PreparedInp:
    if not hasattr(model, "junction_name_list"):
        raise NetworkError(f"A network is the path of an .inp file or a WaterNetworkModel, not {type(model).__name__}.")
    from wntr.epanet import InpFile

    name = Path(model.name or "network").name
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "network.inp"
        # In the model's own units: WNTR mis-converts some emitters and pressures on reading, and this undoes it.
        InpFile().write(str(path), model, units=model.options.hydraulic.inpfile_units, version=2.2)
        data = _read(path)
    notes = []
    if leaking := [node_id for node_id, node in model.nodes() if getattr(node, "leak_area", 0)]:
        notes.append(f"Leaks made with WNTR's add_leak ({len(leaking)}) are unknown to EPANET, and were left out.")
    return prepare_bytes(name, data, *notes)


def prepare_bytes(name: str, data: bytes, *notes: str, amended: bool = True) -> PreparedInp:
    """From a file's content. `notes` come before those of reading it."""
    inp, original = parse(name, data)
    _remove_unused_options(inp)
    check_lines(inp)
    convert(inp)
    if amended:
        amend(inp)
    full_ids = {_stand_in(full): full for full in _FULL_ID.findall(original) if _needs_stand_in(full)}
    full_ids |= _replace_awkward_ids(inp)
    lines = [Line(0, [f"{_FULL_ID_MARK}{short} {full}"]) for short, full in sorted(full_ids.items())]
    lines += _engine_lines(inp)
    text = "".join(" ".join(line.words) + "\n" for line in lines)
    return PreparedInp(name, text, (*notes, *inp.notes), full_ids, tuple(line.number for line in lines))


def _remove_unused_options(inp: Inp) -> None:
    """Take out all that would have EPANET read or write another file, and the options of water quality."""
    options = inp.lines("OPTIONS")
    naming_files = [line for line in options if line.has(0, "HYDR", "MAP", "VERI")]
    inp.remove("OPTIONS", naming_files + [line for line in options if line.has(0, "QUAL", "DIFF", "TOLER", "SEGM")])
    naming_files += inp.sections.pop("FILES", [])
    naming_files += [line for line in inp.sections.pop("REPORT", []) if line.has(0, "FILE")]
    if numbers := sorted(line.number for line in naming_files if len(line.words) > 1):
        inp.notes.append(f"Lines that name other files were left out: {', '.join(map(str, numbers[:10]))}.")


def _needs_stand_in(word: str) -> bool:
    """EPANET counts an ID's length in bytes, of which UTF-8 takes more than a code page, and misreads quoted IDs."""
    awkward = " " in word or "\t" in word or word.startswith('"')
    return awkward or (not word.isascii() and len(word) <= MAX_ID_LENGTH < len(word.encode()))


def _stand_in(word: str) -> str:
    return f"~{hashlib.sha256(word.encode()).hexdigest()[:16]}"


def _replace_awkward_ids(inp: Inp) -> dict[str, str]:
    full_ids = {}
    for line in inp.lines(*inp.sections):
        for position, word in enumerate(line.words):
            if _needs_stand_in(word):
                line.words[position] = _stand_in(word)
                full_ids[line.words[position]] = word
    return full_ids


def _engine_lines(inp: Inp) -> Iterator[Line]:
    for section in HYDRAULIC_SECTIONS:
        if lines := inp.lines(section):
            yield Line(0, [f"[{section}]"])
            yield from _short_pattern_lines(inp) if section == "PATTERNS" else lines
    yield Line(0, ["[END]"])


def _short_pattern_lines(inp: Inp) -> Iterator[Line]:
    if long_lines := [line for line in inp.lines("PATTERNS") if len(line.words) > MAX_LINE_WORDS]:
        inp.notes.append(
            f"Line {long_lines[0].number} has more than the {MAX_LINE_WORDS - 1} multipliers that EPANET reads from a "
            "line. All were used, so results may differ from EPANET's."
        )
    for line in inp.lines("PATTERNS"):
        name, *multipliers = line.words
        for start in range(0, max(len(multipliers), 1), _MULTIPLIERS_PER_LINE):
            yield Line(line.number, [name, *multipliers[start : start + _MULTIPLIERS_PER_LINE]])
