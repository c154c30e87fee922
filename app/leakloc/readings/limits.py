"""Limits on size. A year of 5-minute readings from 500 sensors is 105,120 rows and 52.6 million values."""

from leakloc.errors import TooLargeError
from leakloc.readings.wording import counted

MEGABYTE = 10**6
MAX_BYTES = 4000 * MEGABYTE  # of one file, unpacked
MAX_HELD_BYTES = 100 * MEGABYTE  # of what cannot be read piece by piece
MAX_LINE_BYTES = 4 * MEGABYTE
MAX_ROWS = 10_000_000
MAX_COLUMNS = 200_000
MAX_VALUES = 100_000_000


def too_large(name: str, excess: str) -> TooLargeError:
    return TooLargeError(f"{name}: {excess}, which is the limit. Split it into shorter periods or fewer sensors.")


def check_bytes(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise too_large(name, f"it holds more than {limit // MEGABYTE:,} MB when unpacked")


def check_shape(name: str, rows: int, columns: int, max_rows: int | None = None) -> None:
    """Refuse a table before room is made for it."""
    most_rows = MAX_ROWS if max_rows is None else min(max_rows, MAX_ROWS)
    if rows > most_rows:
        raise too_large(name, f"it has more than {counted(most_rows, 'row')}")
    if columns > MAX_COLUMNS:
        raise too_large(name, f"it has more than {MAX_COLUMNS:,} columns")
    if rows * columns > MAX_VALUES:
        raise too_large(name, f"{rows:,} rows of {columns:,} columns make more than {MAX_VALUES:,} values")
