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
MAX_FILES = 5000
MAX_JSON_ITEMS = 2_000_000  # of one object, which is parsed whole
MAX_STYLES = 60_000  # XML elements of a workbook outside its cells and their text
MAX_EMPTY_CELLS = 200_000  # that a workbook stores among its values
ITEMS_PER_BYTE = 2  # of a packed file; see Allowance
CELLS_PER_ITEM = 10  # that are empty
ITEMS_PER_ELEMENT = 2  # an element of a workbook takes about as long to read as two lines of text


def too_large(name: str, excess: str, remedy: str = "Split it into shorter periods or fewer sensors.") -> TooLargeError:
    return TooLargeError(f"{name}: {excess}, which is the limit. {remedy}")


class Allowance:
    """What may be unpacked from the files given, so that time and memory stay in proportion to their size.

    An item is a line of text or a value in JSON. Readings pack to between a half and a fortieth of their size, and
    to more than a byte a line.
    """

    def __init__(self) -> None:
        self._bytes, self._items, self._unpacked = 10 * MEGABYTE, 400_000, 0

    def grant(self, file_bytes: int) -> None:
        self._bytes += 100 * file_bytes
        self._items += ITEMS_PER_BYTE * file_bytes

    def spend(self, name: str, unpacked_bytes: int, items: int) -> None:
        self._unpacked += unpacked_bytes
        self._items -= items
        check_bytes(name, self._unpacked, MAX_BYTES)
        if self._unpacked > self._bytes or self._items < 0:
            raise TooLargeError(
                f"{name}: it holds far more when unpacked than a file of readings of its size. "
                "If it is sound, unpack it or save it as CSV, and give that."
            )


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
