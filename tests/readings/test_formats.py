"""One table, saved in every usual way, gives the same readings."""

import datetime as dt
import gzip
import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from leakloc.errors import InputError, ReadingsError
from leakloc.readings import read_readings
from readings.readings_support import (
    NAN,
    SENSORS,
    assert_values,
    pressure_sensors,
    read,
    rewritten,
    strict,
    times,
    upload,
    warnings,
    workbook,
    zipped,
)

CLEAN = "time,P1,P2,Q1\n2025-03-04 01:00:00,31.25,40.5,1012.125\n2025-03-04 01:15:00,31.5,40,-2.75\n"
VALUES = [[31.25, 40.5, 1012.125], [31.5, 40, -2.75]]
TIMES = ["2025-03-04T01:00:00", "2025-03-04T01:15:00"]
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["time", "P1", "P2", "Q1"], *([dt.datetime.fromisoformat(t), *v] for t, v in zip(TIMES, VALUES, strict=True))]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
RECORDS = [dict(zip(ROWS[0], [t, *v], strict=True)) for t, v in zip(TIMES, VALUES, strict=True)]


def old_workbook(rows):
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet, as_date = book.add_sheet("data"), xlwt.easyxf(num_format_str="dd/mm/yyyy hh:mm")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell == "#N/A":
                sheet.row(r).set_cell_error(c, 0x2A)
            else:
                sheet.write(r, c, cell, *([as_date] if isinstance(cell, dt.datetime) else []))
    book.save(stream)
    return stream.getvalue()


def with_declared_size(data, size):
    return rewritten(data, lambda _, part: re.sub(rb'(dimension ref=")[^"]*', rb"\1" + size, part))


SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "padded": CLEAN.replace(",", " , "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": EUROPEAN,
    "decimal commas in quotes": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands points": EUROPEAN.replace("1012", "1.012"),
    "thousands spaces": EUROPEAN.replace("1012", "1\u202f012"),
    "thousands commas": CLEAN.replace("1012.125", '"1,012.125"'),
    "typographic minus": CLEAN.replace("-2.75", "\u22122.75"),
    "accountants' minus": CLEAN.replace("-2.75", "(2.75)"),
    "unit after the number": CLEAN.replace("31.25", "31.25 m"),
    "all quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "each line as one cell": re.sub(r"(?m)^(.+)$", r'"\1"', CLEAN),
    "names as formulas": CLEAN.replace("P1", '="P1"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "nul padding": CLEAN + "\0" * 500,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Messstelle Süd\n" + CLEAN).encode("cp1252"),
    "title": "Pressures, north zone\n\nExported,2025-03-05\nSensor,P1\n" + CLEAN,
    "title over semicolons": "Pressures, north zone, March\nBy: works, east\n" + EUROPEAN,
    "comments": '# a "note\n' + HEADER + "# P1,P2\n" + FIRST + "// more\n" + SECOND,
    "header as a comment": "# " + CLEAN,
    "units row": HEADER + ",m,[m],(l/s)\n" + FIRST + SECOND,
    "groups above": ",Pressures,,Flows\n" + CLEAN,
    "empty rows": "\n" + HEADER + ",,,\n" + FIRST + "  \n" + SECOND + ",,,\n\n",
    "trailing columns": CLEAN.replace("\n", ",,,\n"),
    "trailing columns below the header": HEADER + (FIRST + SECOND).replace("\n", ",\n"),
    "joined exports": HEADER + FIRST + HEADER + SECOND,
    "markdown": "```\n"
    + re.sub(r"(?m)^(.+)$", r"|\1|", HEADER + "---,---,---,---\n" + FIRST + SECOND).replace(",", "|"),
    "row counts": FRAME.to_csv(),
    "reversed columns": FRAME[FRAME.columns[::-1]].to_csv(index=False),
    "case and padding": CLEAN.replace("time,P1,P2", "TIME, p1 ,\u00a0P2\u200b"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(**{"export.csv": CLEAN}),
    "xlsx": workbook(data=ROWS),
    "xlsx with notes first": workbook(notes=[["Checked", 3], ["P1"]], data=ROWS),
    "xlsx off the corner": workbook(data=[[], ["Title"], *([None, *row] for row in ROWS)]),
    "xlsx with a wrong size": with_declared_size(workbook(data=ROWS), b"A1"),
    "xlsx with flows apart": workbook(p=[row[:3] for row in ROWS], q=[row[::3] for row in ROWS]),
    "xls": old_workbook(ROWS),
    "json records": json.dumps(RECORDS, indent=1),
    "json as the API takes it": json.dumps({"readings": RECORDS}),
    "json nested": json.dumps([{"time": r["time"], "readings": {t: r[t] for t in ROWS[0][1:]}} for r in RECORDS]),
    "json pasted": f"```json\n// tonight\n{json.dumps(RECORDS)}\n```",
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json columns": json.dumps({key: [record[key] for record in RECORDS] for key in ROWS[0]}),
    "json in utf-16": json.dumps(RECORDS).encode("utf-16"),
    **{f"pandas {how}": FRAME.to_json(orient=how, date_format="iso") for how in ("columns", "index", "split", "table")},
    **{
        f"pandas {how} by time": FRAME.set_index("time").to_json(orient=how, date_format="iso")
        for how in ("columns", "index", "split")
    },
}


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved(how):
    readings = read(SAVED[how])
    assert_values(readings, VALUES)
    assert times(readings) == TIMES
    assert not readings.warnings or how == "pandas table"  # which adds a column named "index"


def test_paths_open_files_and_frames(tmp_path):
    path = tmp_path / "Zürich (copy).XLS"  # text, as many programs write under this ending
    path.write_text(CLEAN)
    for source in (path, str(path), io.StringIO(CLEAN), io.BytesIO(CLEAN.encode()), FRAME, FRAME.set_index("time")):
        readings = read_readings(source, SENSORS)
        assert_values(readings, VALUES)
        assert times(readings) == TIMES


@pytest.mark.parametrize(
    ("tag", "code_page"), [("Süd", "cp1252"), ("Łódź", "cp1250"), ("Давление", "cp1251"), ("圧力", "cp932")]
)
def test_the_tags_tell_the_code_page(tag, code_page):
    assert_values(read(f"{tag};P2\n1,5;2\n".encode(code_page), pressure_sensors(tag, "P2")), [[1.5, 2]])


def test_a_stray_byte_does_not_spoil_utf_8_tags():
    assert_values(read("Süd,note\n1.5,caf".encode() + b"\xe9\n", pressure_sensors("Süd")), [[1.5]])


@pytest.mark.parametrize(
    "footer", ["Total,62.75,80.5,1009.4", "Average,31,40,505", "0,31,40,505", "End of report", "Exported,2025-03-05"]
)
def test_a_footer_is_no_snapshot(footer):
    readings = read(f"{CLEAN}{footer}\n")
    assert_values(readings, VALUES)
    assert "line 4" in warnings(readings)


@pytest.mark.parametrize("row", [",-,-,-", "Elevation,12.5,13,14", ",Main St,Hill,Inlet"])
def test_a_row_about_the_sensors_is_no_snapshot(row):
    readings = read(f"{HEADER}{row}\n{FIRST}{SECOND}")
    assert_values(readings, VALUES)
    assert "line 2" in warnings(readings)


@pytest.mark.parametrize("word", ["", "NaN", "Bad", "#N/A", "-9999", "-9999.0", "#DIV/0!", "I/O Timeout", "inf", "-"])
def test_words_for_missing(word):
    readings = read(f"P1,P2,Q1\n{word},2,3\n4,5,6\n")
    assert_values(readings, [[NAN, 2, 3], [4, 5, 6]])
    assert re.search("1 missing reading.*P1", warnings(readings))


@pytest.mark.parametrize("save", [lambda rows: workbook(data=rows), old_workbook])
def test_errors_and_truth_values_in_a_workbook_are_not_numbers(save):
    assert_values(read(save([["P1", "P2", "Q1"], ["#N/A", True, 3]])), [[NAN, NAN, 3]])


def test_the_missing_code_is_seen_before_units_are_converted():
    assert_values(read("P1 [kPa],P2\n-9999,2\n"), [[NAN, 2, NAN]])


def test_three_decimals_follow_the_other_numbers():
    assert_values(read("P1;P2;Q1\n31,254;40,125;1,234\n"), [[31.254, 40.125, 1.234]])
    assert_values(read("P1;P2;Q1\n31,25;40,5;1.234\n"), [[31.25, 40.5, 1234]])
    assert_values(read('P1,P2,Q1\n31.25,40.5,"1,234"\n'), [[31.25, 40.5, 1234]])


def test_decimal_commas_that_begin_late():
    readings = read("P1;P2;Q1\n" + "1;2;3\n" * 20_000 + "1,5;2;3\n")
    assert readings.values[-2:].tolist() == [[1, 2, 3], [1.5, 2, 3]]


def test_a_file_cut_off_loses_its_last_number():
    readings = read(CLEAN[: CLEAN.index(",40,") + 2])
    assert_values(readings, [VALUES[0], [31.5, NAN, NAN]])
    assert "too few cells" in warnings(readings)


def test_a_long_json_list_is_read_across_pieces():
    rows = np.random.default_rng(0).uniform(1, 99, (25_000, 3))
    assert np.array_equal(read(json.dumps(rows.tolist())).values, rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no row of values"),
        (CLEAN.replace("31.5", "about 31.5"), "line 3, column 'P1': 'about 31.5' is not a number"),
        (CLEAN.replace("31.5", "3.1 bar"), "line 3.*not in the column's unit"),
        (CLEAN.replace(".", ","), "line 2.*decimal commas"),
        ('P1,P2,Q1\n31,40,"1,234"\n', "line 2.*may mean 1234 or 1.234"),
        ('P1,P2,note\n1,2,"open\n3,4,x\n', "line 2.*never closed"),
        ("P1,P2\n1,2\nP2,P1\n2,1\n", "line 3: another header"),
        ("P1,P2\nBad,\n", "every reading is missing"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (workbook(data=ROWS)[:-300], "damaged"),
        (old_workbook(ROWS)[:1500], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        ("<html><table></table></html>", "web page"),
        ('[{"P1": 1},\n{"P1": }]', "line 2.*not valid JSON"),
        ('[{"P1": 1}', "not valid JSON"),
        ('{"P1": 1, "P1": 2}', "'P1' appears twice"),
        ('{"pressures": [1, 2, 3], "unit": "bar"}', "give the unit with each tag"),
        ("P1;P2\n1,5;2.5\n31.254;2,25\n", "line 3.*may mean 31254 or 31.254"),
        ("[" * 100_000, "no table"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 30 else "-",
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(ReadingsError, match=f"^file.csv.*{message}"):
        read(content)


def test_a_wrong_path_is_named(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ReadingsError, match=re.escape(str(path))):
            read_readings(path, SENSORS)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    rows=st.lists(st.tuples(*[st.integers(-5_000_000, 5_000_000)] * 3), min_size=1, max_size=5),
    order=st.permutations([0, 1, 2]),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|,", " ."]),
    decimals=st.integers(1, 4),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_in_any_dialect(rows, order, style, decimals, encoding):
    values = np.round(np.array(rows) / 1000, decimals)
    lines = [[SENSORS[s].tag for s in order], *([f"{row[s]:.{decimals}f}" for s in order] for row in values)]
    text = "".join(style[0].join(line).replace(".", style[1]) + "\n" for line in lines)
    assert np.array_equal(read(text.encode(encoding)).values, values)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(how=st.sampled_from(sorted(SAVED)), where=st.floats(0, 1), cut=st.integers(0, 9), junk=st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(how, where, cut, junk):
    data = upload(SAVED[how]).data
    at = int(where * len(data))
    try:
        readings = read(data[:at] + junk + data[at + cut :])
    except InputError as error:
        assert str(error).startswith("file.csv")
    else:
        assert readings.values.shape[1] == 3
        assert np.isfinite(readings.values).any()


def test_an_ordinary_file_needs_no_heavy_import():
    code = (
        "import sys; from leakloc.readings import *;"
        f"read_readings(Upload('a.csv', {CLEAN.encode()!r}), [Sensor('P1', 'pressure', 'P1', 'm')]);"
        "print(*{'pandas', 'openpyxl', 'xlrd', 'scipy', 'wntr'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.parametrize("apart", [False, True], ids=["one column", "date and time"])
def test_a_strict_workbook(apart):
    moments = [dt.datetime(2025, 6, 2) + dt.timedelta(minutes=30 * n) for n in range(2000)]
    rows = [[*((at.date(), at.time()) if apart else ("", at)), n] for n, at in enumerate(moments)]
    book = strict(workbook(iso_dates=True, data=[["Date" * apart, "Time", "P1"], *rows]))
    book = rewritten(book, lambda _, content: content.replace(b"00:30:00<", b"00:29:59.99999979045242400<"))
    readings = read(book)
    assert times(readings) == [moment.isoformat() for moment in moments]
    assert readings.values[:, 0].tolist() == list(range(2000))
