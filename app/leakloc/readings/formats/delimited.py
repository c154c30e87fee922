"""CSV and its relatives: find the separator, and split the lines."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, compress
from operator import methodcaller
from typing import IO

from leakloc.errors import ReadingsError
from leakloc.readings.formats.sheets import NumberedRows
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.units import standard_unit

_SEPARATORS = "\t;|,"  # on a tie the comma loses, because it may be a decimal mark
_SPACES, _NO_SEPARATOR = " ", "\x1f"
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2**14
_ALL_IN_QUOTES = re.compile(r'"(?=.*[,;\t|])((?:[^"]++|"")*+)"\s*')
_NUMBER_ALONE = re.compile(r"\s*-?\d+(,\d+)?\s*")
_END = "\x03"
# Spaces do not part a time from its date, a unit in brackets from its name, or words in quotes.
_WORD = re.compile(r'"([^"]*)"|((?:^# +)?\S+(?: +[\[(][^\])]*[\])]|(?<=\d\d) +\d\d?:\d\d\S*(?: [AP]M)?)?)')


def delimited_rows(name: str, text: IO[str]) -> NumberedRows:
    """Yield each row with the number of its last line."""
    lines: Iterator[str] = map(methodcaller("strip", "\0\x1a\ufeff"), text)
    sample, first = _sample(lines)
    if len(sample) > 1 and all(_ALL_IN_QUOTES.fullmatch(line) for line in sample if line.strip()):
        # A spreadsheet that did not split the lines has saved each as one cell.
        sample, lines = list(map(_unquoted, sample)), map(_unquoted, lines)
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', sample[0], re.IGNORECASE) if sample else None
    if declared and declared[1] != '"':
        separator, sample[0] = declared[1], ""
    else:
        separator = _find_separator(sample)
    if separator == _SPACES:
        yield from enumerate(map(_words, chain(sample, lines)), first + 1)
        return
    reader = csv.reader(chain(sample, lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if len(row) > 1 or row[0] != _END:
                    raise csv.Error
                continue
            line = first + reader.line_num
            yield line, row
    except csv.Error:
        raise ReadingsError(
            f'{name}, line {line + 1}: a quotation mark (") is never closed, or a cell is far too long. Fix that cell.'
        ) from None


def _sample(lines: Iterator[str]) -> tuple[list[str], int]:
    """Return the first lines, and the number of empty ones before them."""
    sample: list[str] = []
    skipped = characters = 0
    for line in lines:
        if not sample and not line.strip():
            skipped += 1
            continue
        sample.append(line)
        characters += min(len(line), _SAMPLE_CHARACTERS // 8)
        if len(sample) >= _SAMPLE_LINES or characters >= _SAMPLE_CHARACTERS:
            break
    return sample, skipped


def _unquoted(line: str) -> str:
    match = _ALL_IN_QUOTES.fullmatch(line)
    return match[1].replace('""', '"') + "\n" if match else line


def _words(line: str) -> list[str]:
    return [in_quotes or bare for in_quotes, bare in _WORD.findall(line)]


def _find_separator(sample: list[str]) -> str:
    lines = [line.rstrip("\n") for line in sample if line.strip() and not _is_comment_line(line)]
    if not lines:
        return ","
    if _is_one_column_of_decimal_commas(lines):
        return _NO_SEPARATOR
    last = lines[-1].strip()
    words = _words(last[:1000])[:20]
    if "\t" not in last and len(words) > 1 and '"' not in last and all(map(_is_value, words)):
        return _SPACES
    present = list(filter("".join(lines).__contains__, _SEPARATORS))
    if len(present) == 1 and _score(lines[-1:], present[0])[1]:
        return present[0]
    scores = {separator: _score(lines, separator) for separator in present}
    if scores and max(scores.values())[1]:
        return max(scores, key=scores.__getitem__)
    return _SPACES if len(words) > 1 and len({len(_words(line)) for line in lines}) == 1 else _NO_SEPARATOR


def _is_comment_line(line: str) -> bool:
    return not line[:1].isalnum() and is_comment(re.split(r"[,;\t|]", line, maxsplit=1)[0])


def _is_value(word: str) -> bool:
    return kind_of(word) in (Kind.NUMBER, Kind.TIME)


def _is_one_column_of_decimal_commas(lines: list[str]) -> bool:
    is_number = [bool(_NUMBER_ALONE.fullmatch(line)) for line in lines]
    if not any(is_number):
        return False
    wholes = [line.partition(",")[0].strip() for line in compress(lines, is_number)]
    if len(wholes) > 2 and wholes == [str(count) for count in range(1, len(wholes) + 1)]:
        return False  # numbered rows
    first = is_number.index(True)
    heading = lines[first - 1] if first else ""
    is_one_name = "," not in heading or standard_unit(heading.partition(", ")[2]) is not None  # "Pressure, m"
    others = (line for line, number in zip(lines[first:], is_number[first:], strict=True) if not number)
    return is_one_name and not any("," in line for line in others)


def _score(lines: Iterable[str], separator: str) -> tuple[int, int]:
    """Count the lines that split into cells free of other separators, and the lines that split at all."""
    others = re.compile(f"[{_SEPARATORS.replace(separator, '')}]")
    clean = split = 0
    for line in lines:
        cells = next(csv.reader([line[:2000]], delimiter=separator, skipinitialspace=True))[:12]
        if len(cells) > 1:
            split += 1
            clean += all(not others.search(cell.strip()) or f'"{cell}"' in line or _is_value(cell) for cell in cells)
    return clean, split
