"""Too much is refused before memory is spent on it."""

import gzip
import json
import tracemalloc

import numpy as np
import pytest

from leakloc.errors import ReadingsError, TooLargeError
from leakloc.readings import limits, read_readings, read_table
from readings.readings_support import SENSORS, pressure_sensors, read, rewritten, upload, workbook, zipped

WIDE = pressure_sensors(*(f"P{n}" for n in range(500)))


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_year_of_500_sensors_is_within_the_limits():
    rows = 366 * 288
    limits.check_shape("year", rows, 500)
    limits.check_bytes(
        "year", rows * 500 * len("2025-03-04 01:00:00+01:00,ZONE1.LOGGER12.PRESSURE,31.2543,Good\r\n"), limits.MAX_BYTES
    )
    with pytest.raises(TooLargeError, match="100,000,000 values"):
        limits.check_shape("two years", 2 * rows, 500)


@pytest.mark.parametrize(
    ("unpacked", "message"),
    [(b"P1,P2\n" + b"1,2\n" * 250_000, "100,000,000 values"), (b"1" * 30_000_000, "line is longer")],
    ids=["rows", "line"],
)
def test_a_small_archive_of_a_huge_table(unpacked, message):
    packed = gzip.compress(unpacked, 1)

    def refuse():
        with pytest.raises(TooLargeError, match=message):
            read(packed, WIDE)

    assert peak_bytes(refuse) < 25e6


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_BYTES", gzip.compress(b"P1\n" + b"1\n" * 50_000)),
        ("MAX_BYTES", workbook(data=[["P1"], *[[1]] * 500])),
        ("MAX_HELD_BYTES", workbook(data=[["P1", "x" * 30_000], [1]])),
        ("MAX_HELD_BYTES", json.dumps({"P1": [1] * 500_000})),
    ],
    ids=["gzip", "xlsx", "xlsx text", "json"],
)
def test_the_unpacked_size_counts(monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 10_000)
    with pytest.raises(TooLargeError, match="unpacked"):
        read(content)


def test_a_workbooks_values_are_counted_before_it_is_parsed(monkeypatch):
    content = workbook(data=[["P1"], *[[1]] * 50])
    monkeypatch.setattr(limits, "MAX_VALUES", 40)
    monkeypatch.delattr("openpyxl.reader.excel.ExcelReader.read")
    with pytest.raises(TooLargeError, match="more than 40 values"):
        read(content)


BOOK = workbook(data=[["P1", "P2"], [1, 2]])
EMPTY_ROWS = (b"<row>" + b'<c s="0"/>' * 1000 + b"</row>") * 500
LAST_ROW = b'<row r="9000"><c r="A9000"><v>1</v></c></row>'


def with_more(closing_tag, xml):
    return rewritten(BOOK, lambda _, part: part.replace(closing_tag, xml + closing_tag))


SWOLLEN = {
    "empty cells": (lambda: with_more(b"</sheetData>", EMPTY_ROWS + LAST_ROW), "empty cells"),
    "styles": (lambda: with_more(b"</cellXfs>", b"<xf/>" * 1_000_000), "styles"),
    "cells far to the right": (
        lambda: with_more(b"</sheetData>", b'<row><c r="XFD9"><v>1</v></c></row>' * 5000),
        "far more",
    ),
    "packed json": (lambda: gzip.compress(b'{"P1": [' + b"1," * 10_000_000 + b"1]}"), "far more"),
    "one json object": (lambda: b'{"P1": [' + b"[]," * 2_100_000 + b"1]}", "one JSON object"),
    "packed lines": (lambda: gzip.compress(b"P1\n" + b"1\n" * 1_000_000), "far more"),
    "packed names": (lambda: gzip.compress((b"some name," * 50_000 + b"\n") * 9), "far more"),
    "zips of zips": (lambda: zipped(**dict.fromkeys("abcdef", zipped(a=b"1" * 12_000_000))), "far more"),
    "many members": (lambda: zipped(**{f"{n}": "" for n in range(5001)}), "5,000 files"),
}


@pytest.mark.parametrize("how", SWOLLEN)
def test_a_small_file_that_would_swell_is_refused(how):
    make, message = SWOLLEN[how]
    with pytest.raises(TooLargeError, match=message):
        read(make())


def test_formatted_rows_under_a_table_are_not_parsed():
    content = with_more(b"</sheetData>", EMPTY_ROWS + b"<row><c></row>")  # a parser would stop at the unclosed cell
    assert read(content).values[:, :2].tolist() == [[1, 2]]


def test_zips_are_not_opened_without_end():
    with pytest.raises(ReadingsError, match="zip within a zip within"):
        read(zipped(a=zipped(b=zipped(c="P1\n1\n"))))


def test_a_long_table_that_would_pivot_into_too_much():
    sensors = pressure_sensors(*(f"P{n}" for n in range(20_000)))
    rows = "".join(f"{1_700_000_000 + 300 * n},P0,1\n" for n in range(6000))
    with pytest.raises(TooLargeError, match="6,000 rows of 20,000 columns"):
        read("time,tag,value\n" + rows, sensors)


def test_empty_rows_do_not_count():
    assert len(read("P1,P2\n1,2\n" + ",\n" * 250_000, WIDE).values) == 1


def test_a_caller_can_lower_the_limit_on_rows():
    assert len(read("P1,P2\n1,2\n3,4\n", max_rows=2).values) == 2
    for content in ("P1,P2\n1,2\n3,4\n", "tag,value\nP1,1\nP1,2\n", workbook(data=[["P1"], [1], [2]])):
        with pytest.raises(TooLargeError, match="more than 1 row,"):
            read(content, max_rows=1)
    with pytest.raises(TooLargeError, match="more than 30 readings"):
        read("tag,value\nP1,1\n" + "other,1\n" * 40, max_rows=1)
    for source in (np.ones((2, 3)), [{"P1": 1}] * 2):
        with pytest.raises(TooLargeError):
            read_readings(source, SENSORS, max_rows=1)


def test_a_lower_limit_on_a_table_counts_its_width_too():
    narrow, wide = (upload(("1.5," * columns + "\n") * 4) for columns in (40, 80))
    assert len(read_table(narrow, max_rows=4).values) == 4
    with pytest.raises(TooLargeError, match="more than 2 rows"):
        read_table(wide, max_rows=4)


def test_memory_grows_by_little_more_than_the_values():
    def peak(rows):
        content = (",".join(sensor.tag for sensor in WIDE) + "\n" + ("31.25," * 500 + "\n") * rows).encode()
        return peak_bytes(lambda: read(content, WIDE))

    peak(1)  # what the first reading imports and caches is not its values'
    assert peak(250) - peak(100) < 2 * 8 * 500 * 150
