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
