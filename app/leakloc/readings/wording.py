"""Pieces of messages."""

from collections.abc import Iterable
from typing import Any

_LONGEST_QUOTE, _LONGEST_LIST = 60, 8


def quoted(cell: Any) -> str:
    text = str(cell).strip()
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def listed(items: Iterable[Any]) -> str:
    """Join the first few items, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - _LONGEST_LIST:,} more" if len(items) > _LONGEST_LIST else ""
    return ", ".join(map(str, items[:_LONGEST_LIST])) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def offset_text(offset_s: int) -> str:
    return f"{'-' if offset_s < 0 else '+'}{abs(offset_s) // 3600:02d}:{abs(offset_s) % 3600 // 60:02d}"


def duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:.3g} h"
    return f"{seconds / 60:.3g} min" if seconds >= 120 else f"{seconds:.3g} s"
