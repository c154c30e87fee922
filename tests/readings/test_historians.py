"""The same readings, in the layouts that historians and loggers write."""

import datetime as dt
import io
import json
import re

import openpyxl
import pytest

from leakloc.errors import InputError, ReadingsError
from leakloc.readings import Sensor, parse_columns, read_readings
from readings.readings_support import (
    NAN,
    SENSORS,
    assert_values,
    pressure_sensors,
    read,
    rewritten,
    times,
    upload,
    warnings,
    workbook,
)

TIMES = ["2025-03-24 01:00:00", "2025-03-24 01:15:00", "2025-03-24 01:30:00"]
VALUES = [[31.5, 41.5, 5.5], [32.5, 42.5, 6.5], [30.5, 40.5, 4.5]]


def wide(top, row):
    """`row` is a line in which {t} is the time, {n} its number, and {a}, {b} and {q} the readings."""
    lines = (row.format(t=t, n=n, a=a, b=b, q=q) for n, (t, (a, b, q)) in enumerate(zip(TIMES, VALUES, strict=True)))
    return "\n".join([top, *lines]).strip("\n") + "\n"


def long(top, row):
    """`row` is written for each sensor, with its {tag}, {kind}, {unit} and value {v}."""
    lines = (
        row.format(t=t, tag=sensor.tag, kind=sensor.kind, unit=sensor.unit, v=v)
        for t, values in zip(TIMES, VALUES, strict=True)
        for sensor, v in zip(SENSORS, values, strict=True)
    )
    return "\n".join([top, *lines]).strip("\n") + "\n"


EXPORTS = {
    "paths and suffixes": long("Tag,Timestamp,Value,Status", r"\\SRV\North.{tag}.PV,{t},{v},Good"),
    "a tag path": long(
        "tagpath,intvalue,floatvalue,stringvalue,dataintegrity,t_stamp", "[default]dma/{tag}/{kind},,{v},,192,{t}"
    ),
    "a panel's log": long('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', '"{tag}";"{t}";{v};1;45740041666.7')
    + '"$RT_COUNT$";11;;;\n',
    "tags under any heading": long("Name,When,Value,Ref", "north,{t},{v},{tag}"),
    "tags far to the right": long("a,b,c,d,e,f,g,h,When,Amount,Ref", "x,x,x,x,x,x,x,x,{t},{v},{tag}"),
    "fields of a time series database": long(
        "#datatype,string,long\n,result,table,_start,_stop,_time,_value,_field,_measurement,device",
        ",,0,2025-03-01 06:00:00,2025-04-01 06:00:00,{t},{v},{kind},dma,{tag}\n"
        ",,1,2025-03-01 06:00:00,2025-04-01 06:00:00,{t},3.6,battery,dma,{tag}",
    ),
    "a site with every channel": long(
        "Site,Channel,Date Time,Value,Units", "{tag},{kind},{t},{v},{unit}\n{tag},Temperature,{t},9.5,degC"
    ),
    "channels told by their units": long("Logger,Ch,Time,Reading,Unit", "{tag},1,{t},{v},{unit}\n{tag},2,{t},3.6,V"),
    "channels under any heading": long("Site,What,Time,Value", "{tag},{kind},{t},{v}\n{tag},Battery,{t},3.6"),
    "statistics in rows": long("Tag,Aggregate,Time,Value", "{tag},Min,{t},1\n{tag},Avg,{t},{v}\n{tag},Max,{t},99"),
    "statistics in columns": long("Time,Tag,Minimum,Mean,Maximum,Count", "{t},{tag},1.5,{v},99.5,15"),
    "a column per channel": wide(
        "Site,Time,Pressure (m),Flow (l/s),Battery (V)", "P1,{t},{a},,3.6\nP2,{t},{b},0.5,3.6\nQ1,{t},55.5,{q},3.6"
    ),
    "units in long cells": long("Time,Tag,Value", "{t},{tag},{v} {unit}"),
    "a comment now and then": long("Time,Tag,Value,Comment", "{t},{tag},{v},").replace("32.5,", "32.5,battery changed"),
    "an event with no channel": long("Site,Channel,Time,Value", "{tag},{kind},{t},{v}") + f"P1,,{TIMES[0]},1\n",
    "a serial number": long("Time,Tag,Value", "{t},{tag} (S/N 20417),{v}"),
    "serial numbers in headings": wide(
        '"Plot Title: P1"\n"#","Date Time","P1, m (LGR S/N: 1001, SEN S/N: 1001)","P1 Temp, °C (LGR S/N: 1001)",'
        '"Pressure, m (LGR S/N: 7, LBL: P2)","Q1, L/s (LGR S/N: 1002)","Coupler Attached (LGR S/N: 1002)"',
        "{n},{t},{a},9.5,{b},{q},",
    ),
    "four rows of header": wide(
        '"TOA5","North","CR1000","4711","Std.32","CPU:dma.CR1","2201","Min15"\n'
        '"TIMESTAMP","RECORD","BattV_Min","P1_Avg","P1_Max","P2_Avg","Q1_Avg"\n'
        '"TS","RN","Volts","mH2O","mH2O","mH2O","l/s"\n"","","Min","Avg","Max","Avg","Avg"',
        '"{t}",{n},12.5,{a},99,{b},{q}',
    ),
    "statistics in brackets": wide("time,P1 (min),P1 (avg),P1 (max),P2 [mean],Q1", "{t},1,{a},99,{b},{q}"),
    "sites over channels": wide(
        ",P1,,P2,,Q1,\nTime,Battery,Pressure,Battery,Pressure,Pressure,Flow", "{t},3.6,{a},3.6,{b},55,{q}"
    ),
    "sites over statistics": wide(
        "Time,P1,,,P2,,,Q1,,\n,Min,Avg,Max,Min,Avg,Max,Min,Avg,Max", "{t},1,{a},99,1,{b},99,1,{q},99"
    ),
    "words run together": wide(
        "Time,P1PressureAvg,P1PressureMax,P2.BatteryLevel,P2Pressure,Q1Flow", "{t},{a},99,3.6,{b},{q}"
    ),
    "rows of site, serial, channel and unit": wide(
        "Site,P1,P1,P2,Q1\nSerial,1001,1001,1002,1003\nChannel,Ch1,Ch2,Ch1,Ch1\nUnits,m,V,m,l/s", "{t},{a},3.6,{b},{q}"
    ),
    "sites over units": wide(",P1,,P2,Q1,\nTime,m,V,m,m,l/s", "{t},{a},3.6,{b},55,{q}"),
    "tags of channels in the titles": wide(
        "Channel 1,P1\nChannel 2,P2\nChannel 3,Q1\nTime,Channel 1,Channel 2,Channel 3", "{t},{a},{b},{q}"
    ),
    "a list of records per tag": json.dumps(
        {
            sensor.tag: [{"ts": t, "value": row[s]} for t, row in zip(TIMES, VALUES, strict=True)]
            for s, sensor in enumerate(SENSORS)
        }
    ),
    "a rate beside a counter": wide("time,P1,P2,Q1 total [m3],Q1 flow", "{t},{a},{b},50{n},{q}"),
    "a clock per trend": wide("P1 Time;P1 ValueY;P2 Time;P2 ValueY;Q1 Time;Q1 ValueY", "{t};{a};{t};{b};{t};{q}"),
    "tags above their clocks": wide("P1,,P2,,Q1,", "{t},{a},{t},{b},{t},{q}"),
    "tags above time and value": wide("P1,,,P2,,,Q1,\nTime,Value,,Time,Value,,Time,Value", "{t},{a},,{t},{b},,{t},{q}"),
    "clocks after their values": wide("P1,time,P2,time,Q1,time", "{a},{t},{b},{t},{q},{t}"),
    "the clock of an unknown logger first": wide("time,X9,time,P1,P2,Q1", "2024-01-1{n},7,{t},{a},{b},{q}"),
    "a date written once": wide("Date,Time,P1,P2,Q1", "{t},{a},{b},{q}")
    .replace("2025-03-24 ", ",")
    .replace("\n,", "\n2025-03-24,", 1),
}


@pytest.mark.parametrize("how", EXPORTS)
def test_exports(how):
    readings = read(EXPORTS[how])
    assert_values(readings, VALUES)
    assert times(readings) == [time.replace(" ", "T") for time in TIMES]


def test_tags_made_of_a_site_and_a_channel():
    sensors = (*pressure_sensors("Hill_Pressure", "Mill_Pressure"), Sensor("Mill_Flow", "flow", "1", "L/s"))
    for content in (
        wide("Site,Channel,Time,Value", "Hill,Pressure,{t},{a}\nMill,Pressure,{t},{b}\nMill,Flow,{t},{q}"),
        wide("Site,Time,Pressure,Flow", "Hill,{t},{a},\nMill,{t},{b},{q}"),
        wide(",Hill,Mill,\nTime,Pressure,Pressure,Flow", "{t},{a},{b},{q}"),
    ):
        assert_values(read(content, sensors), VALUES)


@pytest.mark.parametrize("name", ["P1 battery", "P1_Max", "P1 setpoint", "P1-2", "P1_B", "P10", "P1 - Q1", "P1 flow"])
def test_what_only_looks_like_a_sensor_is_left_out(name):
    for content in (f"time,{name},P2\n2025-03-04,1,2\n", f"time,tag,value\n2025-03-04,{name},1\n2025-03-04,P2,2\n"):
        readings = read(content)
        assert_values(readings, [[NAN, 2, NAN]])
        assert name in warnings(readings)


def test_a_number_within_a_name_is_seldom_a_tag():
    sensors = pressure_sensors("12", "15", "7")
    assert_values(read("time,Node 12 pressure,Rain 15 min,7\n2025-03-04,1.5,2.5,3.5\n", sensors), [[1.5, NAN, 3.5]])


def test_a_meter_filed_under_pressure_is_read_only_where_no_flow_is_named():
    assert_values(read(long("site,field,time,value", "{tag},pressure,{t},{v}")), VALUES)
    meters = (*SENSORS, Sensor("Q2", "flow", "2", "L/s"))
    assert_values(read("site,field,value\nQ1,pressure,55\nQ2,flow,2\n", meters), [[NAN, NAN, NAN, 2]])


@pytest.mark.parametrize(
    "content",
    [
        wide("Site,Channel,Time,Value", "P1,Inlet,{t},{a}\nP1,Outlet,{t},9"),
        wide("Site,Channel,Time,Value", "P1,1,{t},{a}\nP1,2,{t},9"),
        wide("Site,Port,Time,Value", "P1,left,{t},{a}\nP1,right,{t},9"),
        wide("Site,Port,Time,Value", "P1,1,{t},{a}\nP1,2,{t},9"),
        wide("Tag,Time,Value", "North.P1,{t},{a}\nSouth.P1,{t},9"),
        wide("Site,Time,Before,After", "P1,{t},{a},9.5"),
        wide("Time,P1 upstream,P1 downstream", "{t},{a},9"),
        wide("Site: P1\nTime,Ch1,Ch2", "{t},{a},9.5"),
    ],
)
def test_two_channels_are_never_averaged_and_the_errors_advice_works(content):
    with pytest.raises(ReadingsError, match="--columns") as error:
        read(content)
    advice = re.findall(r'--columns "([^"]+)"', str(error.value))
    assert advice
    for columns in advice:
        assert_values(read(content, columns=columns), [[row[0], NAN, NAN] for row in VALUES])


def test_a_channel_that_was_renamed_is_one_series():
    rows = ["P1 (S/N 1001)", "P1 (S/N 1001)", "P1 (S/N 2002)"]
    content = "time,tag,value\n" + "".join(
        f"{t},{tag},{n}\n" for n, (t, tag) in enumerate(zip(TIMES, rows, strict=True))
    )
    assert read(content).values[:, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (
            long("Sent,Logged,Where,Raw,Scaled", "2025-04-01 09:00,{t},{tag},7.5,{v}"),
            "time=Logged,tag=Where,value=Scaled",
        ),
        (long("", "2025-04-01 09:00,{t},{tag},7.5,{v}"), "time=2,tag=3,value=5"),
        (long("Time,Tag,Min,Max", "{t},{tag},1.5,{v}"), {"value": "max"}),
        (long("Time,Tag,Channel,Value", "{t},{tag},1,9\n{t},{tag},2,{v}"), "channel=2"),
        (wide("Time,A,B,C", "{t},{a},{b},{q}"), "P1=A,P2=B,Q1=C"),
        (wide("time,Logged,P1,P2,Q1", "2025-04-01 09:0{n},{t},{a},{b},{q}"), "time=Logged"),
    ],
)
def test_the_user_names_the_columns(content, columns):
    readings = read(content, columns=columns)
    assert_values(readings, VALUES)
    assert times(readings)[0] == "2025-03-24T01:00:00"


def test_the_text_of_the_flag():
    assert parse_columns("time=Date Time, GMT+01:00, value='Avg'") == {"time": "Date Time, GMT+01:00", "value": "Avg"}
    for text in ("", "Logged", "time=", "time=a,time=b", "when=a", "value=Absent"):
        with pytest.raises(InputError, match="--columns"):
            read(long("Time,Tag,Value", "{t},{tag},{v}"), columns=text or " ")


def test_a_unit_and_a_status_beside_each_sensor():
    readings = read("P1,Unit,Status,Q1,Unit,Status\n98.0665,kPa,Good,36,m3/h,Bad\n")
    assert_values(readings, [[10, NAN, NAN]])


def test_units_in_cells_are_converted():
    assert_values(read("P1,P2,Q1\nBad,2,36 m³/h\n98.0665 kPa,3,72 m³/h\n"), [[NAN, 2, 10], [10, 3, 20]])
    assert_values(read("tag,value\nP1,98.0665 kPa\nQ1,36 m3/h\n"), [[10, NAN, 10]])


@pytest.mark.parametrize("layout", ["time,Q1 {name}\n", "time,tag,value\n"])
@pytest.mark.parametrize(
    ("name", "volumes", "flows"),
    [
        ("total [m3]", [100, 100.9, 102.7, 103.6], [NAN, 1, 2, 1]),
        ("[m³]", [5000, 5000.9, 5002.7, 5003.6], [NAN, 1, 2, 1]),
        ("index (litres)", [99100, 100000, 800, 1700], [NAN, 1, NAN, 1]),
        ("total [m3]", [100, 0, 102.7, 103.6], [NAN, NAN, NAN, 1]),
        ("volume [m3]", [0.9, 1.8, 0.9, 2.7], [1, 2, 1, 3]),
    ],
    ids=["counter", "unnamed counter", "rollover", "false zero", "per interval"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_volumes_become_flows(layout, name, volumes, flows, order):
    tag = f"Q1 {name}," if "tag" in layout else ""
    rows = [f"2025-03-04 01:{15 * n:02d},{tag}{volume}\n" for n, volume in enumerate(volumes)]
    readings = read(layout.format(name=name) + "".join(rows[::order])).in_time_order()
    assert_values(readings, [[NAN, NAN, flow] for flow in flows])
    assert "volume" in warnings(readings)


def test_a_counter_gives_no_flow_across_a_gap():
    rows = zip(["01:00", "01:15", "01:30", "07:00", "07:15"], [0, 0.9, 1.8, 90, 90.9], strict=True)
    readings = read("time,Q1 [m3]\n" + "".join(f"2025-03-04 {clock},{volume}\n" for clock, volume in rows))
    assert_values(readings, [[NAN, NAN, flow] for flow in (NAN, 1, 1, NAN, 1)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wide("time,Q1 total", "{t},50{n}"), "volume with no unit"),
        (wide("time,Q1 [m3]", "{t},1{n}"), "too few readings tell"),
        ("Q1 total [m3]\n1\n2\n", "without dates"),
        (wide("time,P1", "{t},{a}") + wide("time,P2,Q1", "{t},{b},{q}"), "line 5: another header"),
        (wide("time,P1", "{t},{a}") + wide("time,P2", "{t},{b}"), "line 5: another header"),
        (wide("Site: P1\ntime,value", "{t},{a}") + wide("Site: X9\ntime,value", "{t},{b}"), "line 6: another header"),
    ],
)
def test_what_would_be_a_guess_is_refused(content, message):
    with pytest.raises(ReadingsError, match=message):
        read(content)


def test_loggers_with_time_columns_of_different_lengths_and_starts():
    content = "time,P1,time,P2\n2025-03-04 01:00,1,2025-03-04 01:15,5\n2025-03-04 01:15,2,2025-03-04 01:30,6\n"
    readings = read(content + "2025-03-04 01:30,3,,\n")
    assert_values(readings, [[1, NAN, NAN], [2, 5, NAN], [3, 6, NAN]])
    assert "missing" not in warnings(readings)


def test_time_columns_of_spreadsheet_numbers():
    readings = read("P1 Time,P1,P2 Time,P2\n45740.5,1.5,45740.75,5.5\n45740.75,2.5,45741,6.5\n")
    assert_values(readings, [[1.5, NAN, NAN], [2.5, 5.5, NAN], [NAN, 6.5, NAN]])


def test_a_tag_merged_over_its_rows():
    rows = [
        [None if n else tag, t, VALUES[n][s]] for s, tag in enumerate(["P1", "P2", "Q1"]) for n, t in enumerate(TIMES)
    ]
    book = openpyxl.load_workbook(io.BytesIO(workbook(data=[["Tag", "Time", "Value"], *rows])))
    for top in (2, 5, 8):
        book.active.merge_cells(f"A{top}:A{top + 2}")
    book.save(stream := io.BytesIO())
    assert_values(read(stream.getvalue()), VALUES)


def test_formulas_with_no_saved_value_are_named():
    start = dt.datetime(2025, 3, 4)
    some = workbook(data=[["time", "P1", "P2"], [start, 1, "=B2*2"], [start, 2, "=B3*2"]])
    assert "2 formulas with no saved value" in warnings(read(some))
    for rows in ([["time", "P1"], [start, "=1+1"]], [["time", "P1"], [start, 1], ["=A2+1", 2], [start, 3]]):
        with pytest.raises(ReadingsError, match=r"no saved value\. Open the workbook in Excel"):
            read(workbook(data=rows))
    with pytest.raises(ReadingsError, match="never calculated"):
        read(rewritten(some, lambda _, part: re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", part)))


@pytest.mark.parametrize(
    ("name", "top", "row"),
    [
        ("P1.csv", "Time,Value", "{t},{a}"),
        ("p1.csv.gz", "", "{t},{a}"),
        ("North_P1_2025-03-24.csv", "No,Time,Battery (V),Pressure (m),Temp", "{n},{t},3.6,{a},9.5"),
        ("P1 15 min.csv", "Time,Min,Mean,Max", "{t},1.5,{a},99.5"),
        ("P1.csv", "Time,Channel,Value,Unit", "{t},Pressure,{a},m\n{t},Flow,7,l/s"),
        ("P2.csv", "Time,P1", "{t},{a}"),
        ("log.csv", "Site: P1\nSerial: 4711\nTime,Flow,Pressure", "{t},7.5,{a}"),
        ("log.csv", "Site,P1\nSerial,4711\nTime,Battery,Pressure", "{t},3.6,{a}"),
        ("log.csv", "Logger ID,P1\nTime,Battery,Pressure", "{t},3.6,{a}"),
        ("log.csv", "# Location: Mill Lane (P1)", "{t},{a}"),
        (
            "log.csv",
            '"Plot Title: P1"\n"#","Date Time","Pres, m (LGR S/N: 1)","Temp, °C (LGR S/N: 1)"',
            "{n},{t},{a},9.5",
        ),
        ("log.csv", "Site name: P1", "{t},{a}"),
        (
            "log.dat",
            '"TOA5","P1","CR300","4711"\n"TIMESTAMP","RECORD","BattV","Press_Avg"\n"TS","RN","Volts","m"',
            "{t},{n},12.5,{a}",
        ),
    ],
)
def test_a_single_loggers_tag_is_in_its_title_or_its_name(name, top, row):
    readings = read_readings(upload(wide(top, row), name), SENSORS)
    assert_values(readings, [[values[0], NAN, NAN] for values in VALUES])


@pytest.mark.parametrize(
    ("name", "top"),
    [
        ("P1_battery.csv", "Time,Value"),
        ("P1.csv", "Time,Flow"),
        ("P1.csv", "Channel: Battery\nTime,Value"),
        ("P10.csv", "Time,Value"),
    ],
)
def test_another_channels_file_is_not_the_sensors(name, top):
    with pytest.raises(ReadingsError, match="matches a sensor"):
        read_readings(upload(wide(top, "{t},{a}"), name), SENSORS)


@pytest.mark.parametrize(
    ("headings", "good", "bad"),
    [
        ("QualityText", "Good", "Bad"),
        ("Status_Description", "OK", "Comm lost"),
        ("Qualität", "192", "0"),
        ("IsValid", "True", "False"),
        ("Remark", "Good", "Bad_OutOfService"),
        ("Status,Check", "Active,Good", "Active,Uncertain"),
        ("Quality,Quality name", "3,Good", "3,Bad"),
    ],
)
def test_the_column_of_quality_is_known_by_its_heading_or_its_words(headings, good, bad):
    readings = read(f"time,tag,value,{headings}\n2025-06-02,P1,1,{good}\n2025-06-02,P2,2,{bad}\n")
    assert_values(readings, [[1, NAN, NAN]])
    assert "quality" in warnings(readings)


@pytest.mark.parametrize("headings", ["P1,P1.QualityText,P2,P2.QualityText", "P1,Status text,P2,Status text"])
def test_a_described_quality_beside_each_sensor(headings):
    assert_values(read(f"time,{headings}\n2025-06-02,1,Good,2,Bad\n"), [[1, NAN, NAN]])


def test_one_quality_for_the_whole_row():
    readings = read("time,P1,P2,Quality\n2025-06-02,1,2,Good\n2025-06-03,3,4,Bad\n")
    assert_values(readings, [[1, 2, NAN], [NAN, NAN, NAN]])
