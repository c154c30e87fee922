"""JSON and JSON Lines, in the shapes that the API takes and that pandas writes."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import IO, Any

from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.sheets import NumberedRows, plain_cell
from leakloc.readings.text.headings import is_time_heading
from leakloc.readings.wording import quoted

_WRAPPERS = ("readings", "pressures", "sensors", "data", "values", "records", "rows", "items")
_GAP = re.compile(r"(?:[\s,\ufeff]+|(?://|```).*)*+")  # comments and code fences come along when JSON is pasted
_START = re.compile(r'\{\s*["}]|\[\s*(?:[\[\]{"]|(?:-?\d[\d.eE+-]*|null|NaN)\s*(?:,|\]\s*$))')
_PIECE = 2**20


def looks_like_json(opening: str) -> bool:
    return bool(_START.match(opening, _skip_gap(opening, 0)))


def _skip_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def json_rows(name: str, text: IO[str]) -> NumberedRows:
    """Yield a header if there is one, then the records. A list, or JSON Lines, is read one record at a time."""

    def records() -> Iterator[Any]:
        text.seek(0)
        return _stream(name, text)

    first = list(islice(records(), 2))
    if len(first) == 1 and isinstance(first[0], dict):
        listing = _records_of(name, first[0])
        return record_rows(name, lambda: listing)
    return record_rows(name, records)


def record_rows(name: str, records: Callable[[], Iterable[Any]]) -> NumberedRows:
    """Yield rows for mappings, lists or single values. `records` is called twice: first to find every key."""
    keys: dict[Any, None] = {}
    for count, record in enumerate(records(), 1):
        if count > limits.MAX_VALUES:
            raise limits.too_large(name, f"it has more than {limits.MAX_VALUES:,} records")
        if isinstance(record, Mapping):
            keys.update(dict.fromkeys(_flattened(record)))
            limits.check_shape(name, 1, len(keys))
    if keys:
        yield 0, list(keys)
    for number, record in enumerate(records(), 1):
        if keys and not isinstance(record, Mapping):
            raise ReadingsError(f"{name}, record {number}: {quoted(record)} is not an object like the others.")
        cells = record if isinstance(record, list) else [record]
        if keys:
            cells = list(map(_flattened(record).get, keys))
        yield number, ["null" if cell is None else plain_cell(cell) for cell in cells]


def _flattened(record: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Lift the tags out of {"time": ..., "readings": {tag: value}}."""
    for key in _WRAPPERS:
        if isinstance(record.get(key), dict):
            return {**{other: value for other, value in record.items() if other != key}, **record[key]}
    return record


def _records_of(name: str, document: dict[str, Any]) -> list[Any]:
    """Return the records that one object holds."""
    limits.check_shape(name, 1, 0 if all(map(_is_row_key, islice(document, 100))) else len(document))
    columns, data = document.get("columns"), document.get("data")
    if isinstance(columns, list) and isinstance(data, list) and all(isinstance(row, list) for row in data):
        return _records_of_split(columns, data, document.get("index"))
    times = {key: value for key, value in document.items() if is_time_heading(key)}
    for key in _WRAPPERS:
        inner = document.get(key)
        if isinstance(inner, dict | list) and document.keys() & {"unit", "units"}:
            raise ReadingsError(f"{name}: give the unit with each tag, as in 'P1 [bar]', or in the sensors file.")
        if isinstance(inner, dict):
            return _records_of(name, times | inner)
        if isinstance(inner, list):
            is_one_row = times and inner and isinstance(inner[0], int | float)
            return [[*times.values(), *inner]] if is_one_row else inner
    return _records_of_tags(name, document)


def _records_of_split(columns: list[Any], data: list[list[Any]], index: Any) -> list[Any]:
    """Read pandas' "split" form, whose index holds the times unless it counts the rows."""
    if isinstance(index, list) and len(index) == len(data) and index != list(range(len(data))):
        return [["time", *columns], *([time, *row] for time, row in zip(index, data, strict=True))]
    return [columns, *data]


def _records_of_tags(name: str, document: dict[str, Any]) -> list[Any]:
    """Read an object without a wrapper: each key has a list, an object or one value."""
    parts = list(document.values())
    if parts and all(isinstance(part, list) for part in parts):
        if any(parts) and all(isinstance(item, dict) for part in parts for item in part):
            return [{"tag": tag} | item for tag, part in document.items() for item in part]
        if len(set(map(len, parts))) > 1:
            raise ReadingsError(f"{name}: the lists differ in length. Write null where a reading is missing.")
        return [list(document), *map(list, zip(*parts, strict=True))]
    if parts and all(isinstance(part, dict) for part in parts):
        return _records_of_nested(name, document)
    return [document]


def _is_row_key(key: str) -> bool:
    return bool(re.match(r"\d+$|\d{4}-\d\d", key))


def _records_of_nested(name: str, document: dict[str, dict[str, Any]]) -> list[Any]:
    """Read {tag: {row: value}} and {row: {tag: value}}, where a row is a time or a count from 0."""
    inner = list(dict.fromkeys(key for part in document.values() for key in part))
    limits.check_shape(name, max(len(inner), len(document)), min(len(inner), len(document)))

    def counts_rows(keys: Iterable[str]) -> bool:
        return all(key == str(row) for row, key in enumerate(keys))

    if counts_rows(inner):
        return [{tag: column.get(row) for tag, column in document.items()} for row in inner]
    if counts_rows(document):
        return list(document.values())
    if all(re.match(r"\d{10}|\d{4}-\d\d", key) for key in inner):
        return [{"time": row} | {tag: column.get(row) for tag, column in document.items()} for row in inner]
    label = "time" if all(re.match(r"\d{10}|\d{4}-\d\d", key) for key in document) else "tag"
    return [{label: key} | part for key, part in document.items()]


def _stream(name: str, text: IO[str]) -> Iterator[Any]:
    """Yield the items of a list, or each of the objects that follow one another."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise ReadingsError(f"{name}: {quoted(key)} appears twice in one object. Keep one of them.")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    buffer = text.read(_PIECE)
    position = _skip_gap(buffer, 0)
    in_list = buffer.startswith("[", position)
    position += in_list
    lines_before, ended = 0, False
    while True:
        position = _skip_gap(buffer, position)
        if in_list and buffer.startswith("]", position):
            if not _GAP.fullmatch(buffer[position + 1 :] + text.read(_PIECE)):
                raise ReadingsError(f"{name}: there is text after the JSON list. Remove it.")
            return
        if ended and position == len(buffer) and not in_list:
            return
        try:
            record, end = decoder.raw_decode(buffer, position)
        except json.JSONDecodeError as error:
            if ended:
                line = lines_before + error.lineno
                raise ReadingsError(f"{name}, line {line}: this is not valid JSON ({error.msg}). Fix it.") from None
        except ReadingsError:
            raise
        except (RecursionError, ValueError):
            raise ReadingsError(f"{name}: this JSON is no table. Give a list of {{tag: value}} objects.") from None
        else:
            if ended or end + 64 < len(buffer):  # nearer the end, a number may go on in the next piece
                yield record
                position = end
                continue
        held = len(buffer) - position
        limits.check_bytes(f"{name}, one JSON object", held, limits.MAX_HELD_BYTES)
        more = text.read(min(max(_PIECE, 3 * held), limits.MAX_HELD_BYTES + 1 - held))
        if held > _PIECE and buffer.count(",", position) + more.count(",") > limits.MAX_JSON_ITEMS:
            excess = f"one JSON object has more than {limits.MAX_JSON_ITEMS:,} values"
            raise limits.too_large(name, excess, "Give a list of records, JSON Lines or CSV.")
        lines_before += buffer.count("\n", 0, position)
        buffer, position, ended = buffer[position:] + more, 0, not more
