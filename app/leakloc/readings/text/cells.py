"""What a cell holds, and numbers as people write them."""

import enum
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import ReadingsError
from leakloc.readings.text.dates import parse_stamp
from leakloc.readings.units import litres_in, standard_unit
from leakloc.readings.wording import counted, listed, quoted


class Kind(enum.Enum):
    BLANK = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()
    MISSING = enum.auto()  # a word for "no reading"
    TEXT = enum.auto()


_SPREADSHEET_ERROR = r"#(?:N/?[AVDB]|\S+[!?]|#*)"
_MISSING = re.compile(
    rf"{_SPREADSHEET_ERROR}|[-\u2013\u2014?*.]+|[-+]?(?:nan|inf|infinity|\u221e|1\.#\w+)|<?n[/.]?[ad]\.?>?|nat|null|none|nil"
    r"|missing|bad\b.*|no ?data|err(?:or)?\b.*|\[-\d+\].*|offline|invalid|fault|failed|comm fail|i/o timeout",
    re.IGNORECASE,
)
_COMMENT = re.compile(rf"\s*(?:(?!{_SPREADSHEET_ERROR}\s*$)#(?!\d+(?![\d.,:/-]))|//|```)", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<before>[-+(]?) ?(?P<digits>\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?P<group>[ '.,])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))[.,]\d*)?)(?P<exponent>[eE][-+]?\d+)?(?P<after>[-)]?)(?: ?(?P<unit>[A-Za-z].*))?"
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})
NO_READING_CODES = (-9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
_LONGEST_KEPT = 100  # characters of a cell whose kind is remembered
_HUGE = 1e30  # loggers write the largest float for "no reading"


def is_comment(cell: Any) -> bool:
    """Say whether a row that starts with this cell is a comment. "#N/A" and "#1 Pump" are not."""
    return isinstance(cell, str) and bool(_COMMENT.match(cell))


def _match_number(text: str) -> re.Match[str] | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    match = _NUMBER.fullmatch(text.strip().lstrip("'"))
    if not match or match["before"] + match["after"] not in ("", "+", "-", "()") or match["digits"][-1] == ",":
        return None
    return None if match["unit"] and not (standard_unit(match["unit"]) or litres_in(match["unit"])) else match


def unit_in_cell(cell: Any) -> str | None:
    """Return the unit of a number such as "3.1 bar"."""
    match = _match_number(cell) if isinstance(cell, str) else None
    return match["unit"] if match else None


def kind_of(cell: Any) -> Kind:
    if not isinstance(cell, str):
        return Kind.TIME if parse_stamp(cell) else Kind.NUMBER if hasattr(cell, "__float__") else Kind.TEXT
    return _kind_of_text(cell) if len(cell) <= _LONGEST_KEPT else _kind_of_text.__wrapped__(cell)


@lru_cache(maxsize=8192)  # the search for a layout asks about each of the first cells many times
def _kind_of_text(cell: str) -> Kind:
    text = cell.strip()
    if not text:
        return Kind.BLANK
    if _match_number(text):
        return Kind.NUMBER
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    return Kind.TIME if parse_stamp(text) else Kind.TEXT


def blank_out_codes(values: Floats) -> list[str]:
    """Turn infinity and the numbers that mean "no reading" into NaN, in place. Return those found."""
    suspect = (values <= NO_READING_CODES[0]) | (values >= _HUGE)
    if not suspect.any():
        return []
    suspect &= np.isin(values, NO_READING_CODES) | (abs(values) >= _HUGE)
    found = [f"{code:g}" for code in np.unique(values[suspect])[:8]]
    values[suspect] = np.nan
    return found


def missing_warning(source: str, names: Sequence[str], counts: Sequence[int], spellings: Sequence[str]) -> list[str]:
    """Return a warning about the columns with missing values, if there are any."""
    gaps = [name if count == 1 else f"{name} ({count:,})" for name, count in zip(names, counts, strict=True) if count]
    if not gaps:
        return []
    written = f" ({listed(spellings)})" if spellings else ""
    return [f"{source}: {counted(sum(counts), 'missing reading')}{written} left out: {listed(gaps)}."]


def is_about_blanks(warning: str) -> bool:
    """Say whether this is a `missing_warning` of nothing but empty cells."""
    return bool(re.search(r": [\d,]+ missing readings? (?:\(blank\) |\('null'\) )?left out: ", warning))


class NumberReader:
    """Reads the cells of one table block by block, remembering its decimal mark and its words for "missing"."""

    def __init__(
        self, place: Callable[[int], str], unit: Callable[[int], str | None] | None = None, *, lenient: bool = False
    ) -> None:
        """`place` and `unit` take a cell's index in its block. If `lenient`, what is no number is NaN."""
        self.place, self.unit, self.lenient = place, unit, lenient
        self.missing: dict[str, None] = {}
        self._mark: str | None = None
        self._has_both_marks = False

    def read(self, cells: list[Any]) -> Floats:
        if self._mark == ",":
            values = self._read_mixed(cells)
        else:
            try:
                values = np.fromiter(map(float, cells), float, len(cells))
            except (ValueError, TypeError, OverflowError):
                values = self._read_mixed(cells)
        self.missing.update(dict.fromkeys(blank_out_codes(values)))
        return values

    def _read_mixed(self, cells: list[Any]) -> Floats:
        self._find_mark(cells)
        prepared = cells
        if self._mark == ",":
            # A cell with a point is sent the slow way, as it may be 1.234 for a thousand and more.
            prepared = [("?" if "." in c else c.replace(",", ".")) if isinstance(c, str) else c for c in cells]
        numbers: list[float] = []
        known: dict[str, float] = {}
        rest = iter(prepared)
        while len(numbers) < len(cells):
            try:
                numbers.extend(map(float, rest))  # keeps what came before a failure
            except (ValueError, TypeError, OverflowError):
                text = str(cells[len(numbers)])
                number = known[text] if text in known else self._read_one(text, len(numbers))
                if math.isnan(number):
                    known[text] = number
                numbers.append(number)
        return np.array(numbers)

    def _find_mark(self, cells: list[Any]) -> None:
        """Settle the decimal mark by the numbers that can be read one way only."""
        if self._mark:
            return
        with_comma = [
            (index, match["digits"])
            for index, cell in enumerate(cells)
            if isinstance(cell, str) and "," in cell and (match := _match_number(cell))
        ]
        if not with_comma:
            return
        matches = (_match_number(cell) for cell in cells if isinstance(cell, str))
        written = [match["digits"] for match in matches if match]
        marks = [_decimal_mark(digits) for digits in written]
        if "," in marks or "." in marks:
            self._mark = "," if marks.count(",") > marks.count(".") else "."
            self._has_both_marks = "," in marks and "." in marks
            return
        # All are like 31,254. Three fixed decimals explain that, unless other numbers have none.
        is_plain = (re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})?", digits) for digits in written)
        if any(is_plain) or not all(isinstance(cell, str) for cell in cells):
            raise self._ambiguous(*with_comma[0])
        self._mark = ","

    def _ambiguous(self, index: int, digits: str) -> ReadingsError:
        return ReadingsError(
            f"{self.place(index)}: {quoted(digits)} may mean {re.sub('[.,]', '', digits)} or "
            f"{digits.replace(',', '.')}. Save all numbers with a decimal point and no thousands separator."
        )

    def _read_one(self, text: str, index: int) -> float:
        if match := _match_number(text):
            self._check_unit(match["unit"], text, index)
            digits = match["digits"]
            mark = _decimal_mark(digits) or self._mark or "."
            if self._has_both_marks and mark not in digits and _EITHER_WAY.fullmatch(digits):
                raise self._ambiguous(index, digits)
            plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (match["exponent"] or "")
            return -float(plain) if match["before"] + match["after"] in ("-", "()") else float(plain)
        # Historians have many words for a failed reading, but a digit suggests a mistyped one.
        if self.lenient or _MISSING.fullmatch(text.strip()) or not re.search(r"\d", text):
            if len(self.missing) < 20:
                self.missing[quoted(text) if text.strip() else "blank"] = None
            return math.nan
        raise ReadingsError(f"{self.place(index)}: {quoted(text)} is not a number. Correct it, or leave it empty.")

    def _check_unit(self, written: str | None, text: str, index: int) -> None:
        if written and self.unit and _measure(written) != _measure(self.unit(index) or ""):
            raise ReadingsError(
                f"{self.place(index)}: {quoted(text)} is not in the column's unit ({self.unit(index) or 'none given'})."
                f" Write plain numbers, and name the unit in the heading, as in 'P1 [{written}]'."
            )


def _measure(unit: str) -> str | float | None:
    return standard_unit(unit) or litres_in(unit)


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that these digits prove, or None if they prove none."""
    marks = re.sub(r"[^.,]", "", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:
        return "." if marks[-1] == "," else ","
    return marks[-1]
