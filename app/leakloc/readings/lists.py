"""Small tables that people keep by hand, such as planned work or valves, and the times in them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.readings.formats.bundles import name_of
from leakloc.readings.formats.files import open_sheets
from leakloc.readings.formats.sheets import cell_at
from leakloc.readings.reading import read_readings
from leakloc.readings.records import Readings, Sensor
from leakloc.readings.text.cells import is_comment
from leakloc.readings.text.headings import find_heading, heading_words
from leakloc.readings.timezones import milliseconds
from leakloc.readings.wording import quoted

_ANY_SENSOR = (Sensor("value", "pressure", "", "m"),)


def read_list(
    source: Any, headings: Mapping[str, tuple[str, ...]], required: Sequence[str], known_names: Collection[str] = ()
) -> list[tuple[str, dict[str, Any]]]:
    """Each row's place in its file, and its cells by field. `headings` are what each field's column may be called."""
    with open_sheets(source, known_names) as sheets:
        for sheet in sheets:
            for index, header in enumerate(sheet.head):
                words = [heading_words(cell) for cell in header[:100]]
                columns = {field: find_heading(words, names) for field, names in headings.items()}
                if all(columns[field] is not None for field in required):
                    return [
                        (sheet.place(line), {field: cell_at(row, column) for field, column in columns.items()})
                        for line, row in sheet.rows(index + 1)
                        if not is_comment(row[0]) and row != header
                    ]
    raise ReadingsError(
        f"{name_of(source)}: it needs the header {','.join(headings)}, of which {' and '.join(required)} are required."
    )


def read_times(cells: Sequence[Any], source: str, **options: Any) -> Readings:
    """A row for each, written as readings' times may be. A bare time of day is the next such after the one before."""
    whole, bare = list[Any](), dict[int, int]()
    for index, cell in enumerate(cells):
        if index and (clock := re.fullmatch(r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*", str(cell))):
            bare[index] = (60 * int(clock[1]) + int(clock[2])) * 60_000
        whole.append(whole[-1] if index in bare else cell)
    try:
        rows = read_readings([{"time": cell, "value": 1.0} for cell in whole], _ANY_SENSOR, **options)
    except ReadingsError as error:
        raise ReadingsError(f"{source}: {str(error).partition(': ')[2]}") from None
    if rows.times is None or len(rows.values) != len(cells):
        raise ReadingsError(f"{source}: {quoted(cells[0])} is no date and time. Write it as 2025-03-22 14:30.")
    ms = milliseconds(rows.times).copy()
    for index, of_day in bare.items():
        ms[index] = ms[index - 1] + (of_day - ms[index - 1]) % 86_400_000
    return replace(rows, times=ms.astype("datetime64[ms]"))
