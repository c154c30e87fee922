"""Users' text stays text in what is exported."""

import csv
import io

import numpy as np
import openpyxl
import pytest

from leakloc.readings.export import csv_bytes, excel_bytes, protect, unprotect
from readings.readings_support import assert_values, pressure_sensors, read

TAGS = ["=1+1", "+1", "-2", "@SUM(A1)", "'=3", 'a,"b"', "007", "#N/A", "Süd"]
NUMBERS = [-1.5, np.float64(2), 3, 4, 5, 6, 7, np.nan, None]


def test_csv_cells_cannot_start_a_formula_and_numbers_stay_numbers():
    header, row = csv.reader(io.StringIO(csv_bytes([TAGS, NUMBERS]).decode("utf-8-sig")))
    assert header == ["'=1+1", "'+1", "'-2", "'@SUM(A1)", "''=3", *TAGS[5:]]
    assert row == ["-1.5", "2.0", "3", "4", "5", "6", "7", "", ""]


@pytest.mark.parametrize("text", ["\t=1", " =1", "\r@a"])
def test_padding_does_not_hide_a_formula(text):
    assert protect(text) == f"'{text}"
    assert unprotect(protect(text)) == text


def test_excel_cells_are_typed_as_text():
    header, row = openpyxl.load_workbook(io.BytesIO(excel_bytes([[*TAGS, "a\0"], NUMBERS]))).active.rows
    assert [(cell.value, cell.data_type) for cell in header] == [(tag, "s") for tag in [*TAGS, "a\ufffd"]]
    assert [cell.value for cell in row[:9]] == [-1.5, 2, 3, 4, 5, 6, 7, None, None]


@pytest.mark.parametrize("write", [csv_bytes, excel_bytes])
def test_an_export_reads_back(write):
    assert_values(read(write([TAGS, NUMBERS]), pressure_sensors(*TAGS)), np.array([NUMBERS], dtype=float))
