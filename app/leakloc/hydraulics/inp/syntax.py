"""Split the bytes of an `.inp` file into sections, lines and words, and refuse what would mislead EPANET's parser."""

from __future__ import annotations

import codecs
import difflib
import io
import math
import re
from dataclasses import dataclass, field
from typing import TypeAlias

from leakloc.errors import NetworkError

# In the order in which EPANET needs them: an element is defined before a line names it.
HYDRAULIC_SECTIONS = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS"),
    *("PATTERNS", "CURVES", "CONTROLS", "RULES", "TIMES", "OPTIONS", "COORDINATES", "VERTICES"),
)
_FILE_SECTIONS = ("REPORT", "FILES")
_UNUSED_SECTIONS = (
    *("TITLE", "TAGS", "LABELS", "BACKDROP", "ENERGY", "ROUGHNESS"),
    *("QUALITY", "SOURCES", "REACTIONS", "MIXING", "END"),
)
_DEFINING_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "PATTERNS", "CURVES")
_NUMBER_COLUMNS = {
    "JUNCTIONS": slice(1, 3),
    "RESERVOIRS": slice(1, 2),
    "TANKS": slice(1, 7),
    "PIPES": slice(3, 7),
    "VALVES": slice(3, 7),
    "DEMANDS": slice(1, 2),
    "EMITTERS": slice(1, 2),
    "LEAKAGE": slice(1, 3),
    "STATUS": slice(-1, None),
    "RULES": slice(-1, None),
    "PATTERNS": slice(1, None),
    "CURVES": slice(1, 3),
    "TIMES": slice(1, None),
    "OPTIONS": slice(1, None),
    "COORDINATES": slice(1, 3),
    "VERTICES": slice(1, 3),
}

# EPANET 2.2 overruns its buffers on longer words, and cuts longer lines without saying so.
MAX_WORD_BYTES = 100
MAX_LINE_BYTES = 1000
MAX_LINE_WORDS = 40
_LARGEST_JUNCTION_VALUE = 1e12  # beyond it, rounding swallows a metre of head

_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_SPACES = " \t\n\f\v\ufeff\xa0"
_PADDING = _SPACES + "\0\x1a"
_UNDECODED = re.compile("[\udc80-\udcff]")
_LATIN_1_TO_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0xA0)}


@dataclass(slots=True)
class Line:
    number: int  # in the user's file; 0 if leakloc added the line
    words: list[str]

    def has(self, position: int, *keywords: str) -> bool:
        """Match as EPANET does: in any letter case, and by the start of the word."""
        return -len(self.words) <= position < len(self.words) and self.words[position].upper().startswith(keywords)

    def value(self, position: int) -> float | None:
        try:
            return float(self.words[position])
        except (IndexError, ValueError):
            return None


Sections: TypeAlias = dict[str, list[Line]]


@dataclass
class Inp:
    """A file on its way to the engine. `sections` has the sections that the file has, empty ones too."""

    name: str
    sections: Sections
    notes: list[str]
    foreign: list[list[Line]] = field(default_factory=list)  # sections that EPANET lacks, each with its heading first

    def lines(self, *sections: str) -> list[Line]:
        return [line for section in sections for line in self.sections.get(section, ())]

    def remove(self, section: str, lines: list[Line]) -> None:
        if lines:
            unwanted = set(map(id, lines))
            self.sections[section] = [line for line in self.sections[section] if id(line) not in unwanted]

    def error(self, section: str, line: Line, problem: str) -> NetworkError:
        return NetworkError(f"{self.name}, line {line.number}, in [{section}]: {problem}")


def parse(name: str, data: bytes) -> tuple[Inp, str]:
    """Return the sections that bear on hydraulics or name a file, and the decoded text."""
    if b"<EPANET2>" in data[:32]:
        raise NetworkError(
            f"{name} is an EPANET project (.net). In EPANET, use File > Export > Network to get an .inp."
        )
    text = _decode(data)
    inp = _split(name, text)
    # Only the words decide the encoding: an editor may have left a stray byte in a comment of a UTF-8 file.
    if _UNDECODED.search(text) and any(_UNDECODED.search("".join(line.words)) for line in inp.lines(*inp.sections)):
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_LATIN_1_TO_WINDOWS)
        inp = _split(name, text)
        inp.notes.append("The file is not UTF-8, so it was read as Windows-1252. If IDs look wrong, save it as UTF-8.")
    _check_foreign(inp)
    return inp, text


def _check_foreign(inp: Inp) -> None:
    """Another program's own section is passed over, unless it may be part of the hydraulics."""
    if not inp.foreign:
        return
    ids = {line.words[0] for line in inp.lines(*_DEFINING_SECTIONS)}
    for heading, *lines in inp.foreign:
        opening = f"{inp.name}, line {heading.number}: {heading.words[0]!a} is not a section of an EPANET file"
        if lines and (close := difflib.get_close_matches(heading.words[0][1:-1].upper(), HYDRAULIC_SECTIONS, 1, 0.8)):
            raise NetworkError(f"{opening}. Did you mean [{close[0]}]? Correct its spelling, or delete the section.")
        if named := next(((line.number, word) for line in lines for word in line.words if word in ids), None):
            raise NetworkError(
                f"{opening}, and its line {named[0]} names {named[1]!a}, so it may change how the network runs. "
                "If it does, put that in EPANET's own sections. Then delete the section."
            )
    names = (f"{heading.words[0]!a}{'' if lines else ' (empty)'}" for heading, *lines in inp.foreign[:10])
    inp.notes.append(f"Sections that EPANET does not have were passed over: {', '.join(names)}.")


def _decode(data: bytes) -> str:
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if data.startswith("\ufeff".encode(encoding)):
            return data.decode(encoding, "replace")
    start = data[:4096].rstrip(b"\0")
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > max(len(high_bytes) / 2, 0.9 * start.count(0)):
            return data.decode(encoding, "replace")
    return data.decode("utf-8", "surrogateescape")


def _split(name: str, text: str) -> Inp:
    inp = Inp(name, {}, [])
    section = ""
    has_preamble = is_foreign = False
    for number, raw in enumerate(io.StringIO(text, newline=None), start=1):
        content = raw.partition(";")[0].strip(_PADDING)
        if not content:
            continue
        if content.startswith(("[", '"[')):
            heading = _section_named(content)
            if heading == "END":
                break
            if heading:
                section, is_foreign = heading, False
                if section not in _UNUSED_SECTIONS:
                    inp.sections.setdefault(section, [])
                continue
            in_free_text = section in ("", "TITLE") and not is_foreign
            if re.fullmatch(r"\[\w+\]" if in_free_text else r"\[[^][]+\]", content):
                inp.foreign.append([Line(number, [content[:40]])])
                is_foreign = True
                continue
            if not in_free_text:
                raise NetworkError(
                    f"{name}, line {number}: {content[:40]!a} is not a section of an EPANET file. "
                    "Correct its spelling, or delete the section."
                )
        if is_foreign:
            inp.foreign[-1].append(Line(number, _words(content)))
        elif not section:
            has_preamble = True
        elif section not in _UNUSED_SECTIONS and (words := _words(content)):
            inp.sections[section].append(Line(number, words))
    if not section:
        problem = "has no section such as [JUNCTIONS]" if has_preamble or is_foreign else "is empty"
        raise NetworkError(f"{name} {problem}. Give a network in EPANET's .inp format (File > Export > Network).")
    if has_preamble:
        inp.notes.append("The text above the first section was passed over.")
    return inp


def _section_named(heading: str) -> str | None:
    """EPANET 2.0 took shortened names, such as [JUNCTION] and [COORD]."""
    name = heading.lstrip('"')[1:].partition("]")[0].strip().upper()
    sections = (*HYDRAULIC_SECTIONS, *_FILE_SECTIONS, *_UNUSED_SECTIONS)
    return next((full for full in sections if full == name or (len(name) >= 4 and full.startswith(name))), None)


def _words(content: str) -> list[str]:
    words = []
    for quoted, bare in _WORD.findall(content):
        # Empty quotes hold the place of a tank's volume curve, for which EPANET also takes a star.
        if word := bare.strip(_SPACES) if bare else quoted.strip(_SPACES) or "*":
            words.append(word)
    return words[:-1] if content.endswith('""') and words[-1:] == ["*"] else words


def check_lines(inp: Inp) -> None:
    """Refuse the lines on which EPANET 2.2 would crash, or which it would misread without a word."""
    for section, lines in inp.sections.items():
        for line in lines:
            if problem := _form_problem(section, line) or _number_problem(section, line):
                raise inp.error(section, line, problem)


def _form_problem(section: str, line: Line) -> str | None:
    joined = " ".join(line.words).encode()
    if b"\0" in joined or b"\x1a" in joined:
        return "the line holds binary data, so the file is damaged. Export it again."
    if len(joined) > MAX_WORD_BYTES and any(len(word.encode()) > MAX_WORD_BYTES for word in line.words):
        return "a word is too long to be an ID or a number. Separate values with spaces, and start comments with ';'."
    if section != "PATTERNS" and (len(joined) > MAX_LINE_BYTES or len(line.words) > MAX_LINE_WORDS):
        return "the line is too long for EPANET. Put each element on its own line, and start comments with ';'."
    if line.has(0, "["):
        return "an ID cannot start with '[', which opens a section. Rename it."
    if section == "RULES" and line.has(0, "RULE", "PRIO") and len(line.words) < 2:
        return "RULE needs a name after it, and PRIORITY a number. Add it."
    return None


def _number_problem(section: str, line: Line) -> str | None:
    if section in ("TIMES", "CONTROLS", "RULES") and (section == "TIMES" or _names_a_time(line)):
        for word in line.words[-2:]:
            if word.count(":") > 2:
                return f"{word} is not a time. Write hours, or hours:minutes:seconds."
    for word in _numbers(section, line):
        if not _is_read_as_written(word, _LARGEST_JUNCTION_VALUE if section == "JUNCTIONS" else math.inf):
            return f"{word!r} is not a usable number. Write it in plain digits, with a decimal point."
    return None


def _numbers(section: str, line: Line) -> list[str]:
    """The words that are numbers or keywords, never IDs."""
    words = line.words
    if section == "PUMPS":
        return [word for at, word in enumerate(words[4:], 3) if line.has(at, "POWER", "SPEE")]
    if section == "CONTROLS":
        return words[2:3] + words[-1:]
    if (section == "VALVES" and line.has(4, "GPV")) or (
        section in ("OPTIONS", "RULES") and line.has(0, "PATT", "RULE")
    ):
        return []
    return words[_NUMBER_COLUMNS.get(section, slice(0))]


def _names_a_time(line: Line) -> bool:
    return any(line.has(position, "TIME", "CLOCKTIME") for position in (2, 4))


def _is_read_as_written(word: str, largest: float) -> bool:
    """EPANET takes NaN and infinity, and ends a number quietly at a typographic minus sign or space."""
    try:
        return word.isascii() and abs(float(word)) < largest
    except ValueError:
        # Any other word is a keyword, or an error that EPANET reports.
        return not word.lower().lstrip("+-").startswith(("0x", "nan("))
