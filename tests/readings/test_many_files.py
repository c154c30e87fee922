"""A file or a sheet per logger, or per period."""

import datetime as dt
import gzip

import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import Sensor, Upload, read_readings, read_table
from readings.readings_support import (
    NAN,
    SENSORS,
    assert_values,
    pressure_sensors,
    read,
    times,
    upload,
    warnings,
    workbook,
    zipped,
)

ROWS = [[1, 2, 3], [4, 5, 6]]


def logger(*values, day="2025-03-04", heading="Value", zone=""):
    return f"Time,{heading}\n" + "".join(f"{day} 01:{15 * n:02d}{zone},{value}\n" for n, value in enumerate(values))


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def files(**contents):
    return [upload(content, f"{name}.csv") for name, content in contents.items()]


FILES = {
    "P1.csv": logger(1, 4).encode(),
    "P2.xlsx": workbook(data=cells(logger(2, 5))),
    "Q1/export.csv.gz": gzip.compress(logger(3, 6).encode()),
}


def test_a_folder_a_zip_a_list_and_a_workbook_agree(tmp_path):
    (tmp_path / "Q1").mkdir()
    for name, content in (FILES | {".DS_Store": b"\0\1", "~$P2.xlsx": b"lock"}).items():
        (tmp_path / name).write_bytes(content)
    for source in (
        tmp_path,
        [str(tmp_path / "P1.csv"), upload(FILES["P2.xlsx"], "P2.xlsx"), tmp_path / "Q1"],
        upload(zipped(**FILES, **{"__MACOSX/._P1.csv": b"\0\1"})),
        upload(zipped(**{f"{name}.zip": zipped(**{name: content}) for name, content in FILES.items()})),
        upload(workbook(P1=cells(logger(1, 4)), P2=cells(logger(2, 5)), Q1=cells(logger(3, 6)), About=[["Checked"]])),
    ):
        readings = read_readings(source, SENSORS)
        assert_values(readings, ROWS)
        assert "joined 3 tables" in warnings(readings)
        assert "ot read" not in warnings(readings)


def test_what_holds_no_readings_is_passed_over_by_name():
    others = {
        "notes.txt": "Fitted on Monday",
        "photo.png": b"\x89PNG\r\n\x1a\n\0\0\0\r",
        "X9.csv": logger(7),
        "dead/P1.csv": logger(""),
    }
    readings = read(zipped(**FILES, **others, **{"sensors.csv": "tag,sigma\nP1,0.1\nP2,0.1\n"}))
    assert_values(readings, ROWS)
    assert all(name in warnings(readings) for name in [*others, "sensors.csv"])


def test_a_fault_in_a_loggers_file_is_not_passed_over(tmp_path):
    with pytest.raises(ReadingsError, match=r"file.csv/P2.csv, line 3.*'5x5' is not a number"):
        read(zipped(**{"P1.csv": logger(1, 4), "P2.csv": logger(2, "5x5")}))
    with pytest.raises(ReadingsError, match=r"absent.csv: cannot read"):
        read_readings([*files(P1=logger(1)), tmp_path / "absent.csv"], SENSORS)


def test_periods_are_joined_and_their_overlap_is_read_once():
    parts = files(P1_b=logger(7, 8, day="2025-03-05"), P1_a=logger(1, 2), P1_again=logger(1, 2, 3))
    assert read_readings(parts, SENSORS).values[:, 0].tolist() == [1, 2, 3, 7, 8]


def test_two_files_of_one_tag_and_period_are_not_averaged():
    parts = files(P1_inlet=logger(1, 2, 3), P1_outlet=logger(7, 8, 9))
    with pytest.raises(ReadingsError, match=r"P1_outlet.csv.*P1_inlet.csv.*--columns channel="):
        read_readings(parts, SENSORS)
    assert read_readings(parts, SENSORS, columns="channel=outlet").values[:, 0].tolist() == [7, 8, 9]


def test_one_files_dates_settle_the_order_for_all():
    parts = files(P1_a=logger(1, day="12/03/2025"), P1_b=logger(2, day="13/03/2025"))
    assert times(read_readings(parts, SENSORS)) == ["2025-03-12T01:00:00", "2025-03-13T01:00:00"]
    with pytest.raises(ReadingsError, match="ambiguous"):
        read_readings([parts[0], *files(P2=logger(1))], SENSORS)


def test_files_in_different_zones():
    utc = files(P1=logger(1, 4, zone="Z").replace(" 01:", " 00:"))
    local, naive = files(P2=logger(2, 5, zone="+01:00"), Q1=logger(3, 6))
    readings = read_readings([*utc, local, naive], SENSORS)
    assert_values(readings, ROWS)
    assert times(readings)[0] == "2025-03-04T01:00:00+01:00"
    with pytest.raises(ReadingsError, match="--timezone"):
        read_readings([*utc, naive], SENSORS)
    assert_values(read_readings([*utc, naive], SENSORS, timezone="Europe/Rome"), [[1, NAN, 3], [4, NAN, 6]])


def test_a_summary_sheet_does_not_hide_the_loggers_sheets():
    summary = [["Tag", "Min", "Max"], ["P1", 1, 4], ["P2", 2, 5], ["Q1", 3, 6]]
    readings = read(workbook(Summary=summary, P1=cells(logger(1, 4)), P2=cells(logger(2, 5))))
    assert_values(readings, [[1, 2, NAN], [4, 5, NAN]])


def test_many_files_give_few_warnings():
    days = {
        f"P1_{month}_{day}": logger(1, "", day=f"2025-0{month}-{day}") for month in (1, 2, 3) for day in range(10, 28)
    }
    assert len(read_readings(files(**days), SENSORS).warnings) < 10


def test_a_trace_is_one_file():
    assert_values(read_table(upload(zipped(a="h\n1\n"))), [[1]])
    with pytest.raises(ReadingsError, match="must hold one file"):
        read_table(upload(zipped(a="h\n1\n", b="h\n2\n")))


def test_a_street_is_not_taken_for_a_channel():
    sources = files(**{"Battery Rd P2": logger(1, 2), "P2 battery": logger(3.6, 3.5), "Peak Hill P1": logger(3, 4)})
    assert_values(read_readings(sources, SENSORS), [[3, 1, NAN], [4, 2, NAN]])


@pytest.mark.parametrize(
    ("code_page", "tags"),
    [
        ("cp852", ("Náměstí", "Řeka")),
        ("cp866", ("Школа", "Мост")),
        ("cp850", ("Søndre Vej", "Åen")),
        ("cp932", ("本町", "表町")),
        ("utf-8", ("Náměstí", "Мост")),
    ],
)
def test_names_in_a_zip_are_read_in_the_code_page_that_gives_the_tags(code_page, tags):
    names = [f"{tag.replace(' ', '_')}.csv".encode(code_page) for tag in tags]
    stand_ins = [letter * len(name) for letter, name in zip("XY", names, strict=True)]
    archive = zipped(**{name: f"time,value\n2025-06-02 01:00,{n}\n" for n, name in enumerate(stand_ins, 1)})
    for stand_in, name in zip(stand_ins, names, strict=True):
        archive = archive.replace(stand_in.encode(), name)
    assert_values(read(archive, pressure_sensors(*tags)), [[1, 2]])


def test_files_that_disagree_on_the_order_of_dates_do_not_settle_it_for_a_third():
    files = {"a": "time,P1\n02/06/2025,1\n", "b": "time,P1\n13/06/2025,2\n", "c": "time,P1\n06/14/2025,3\n"}
    with pytest.raises(ReadingsError, match=r"file.csv/a, line 2.*ambiguous"):
        read(zipped(**files))


def test_a_zip_of_a_thousand_tiny_files_in_any_order():
    start = dt.datetime(2025, 6, 2)
    files = {f"{n}.csv": f"time,P1\n{start + dt.timedelta(hours=n)},{n}\n" for n in range(1000)}
    assert read(zipped(**files)).values[:, 0].tolist() == list(range(1000))


@pytest.mark.parametrize("header", ["time,a", "time,tag,value"])
def test_in_a_stream_a_second_reading_of_one_time_corrects_the_first(header):
    def file(name, *rows):
        lines = [f"2025-03-10 0{hour}:00,{'a,' * ('tag' in header)}{value}" for hour, value in rows]
        return Upload(name, "\n".join([header, *lines]).encode())

    files = [file("one.csv", (1, 90), (2, 2), (1, 1), (2, "")), file("two.csv", (3, 3))]
    rows = read_readings(files, [Sensor("a", "flow", "", "L/s")], align=False)
    assert rows.values[:, 0].tolist() == [1, 2, 3]
