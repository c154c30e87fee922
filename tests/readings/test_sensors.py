"""The sensors file, against a network that EPANET has parsed."""

import pandas as pd
import pytest

from leakloc.errors import ReadingsError
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.readings import Sensor, read_sensors, read_sensors_with_warnings
from readings.readings_support import strict, upload, workbook

NETWORK = """
[JUNCTIONS]
North1 0 1
007 0 1
1.10 0 1
5 0 1
[RESERVOIRS]
R 50
[TANKS]
T 40 2 0 5 10 0
[PIPES]
Main R North1 100 200 100
5 North1 007 100 200 100
c 007 1.10 100 200 100
d 1.10 5 100 200 100
e 5 T 100 200 100
[OPTIONS]
UNITS LPS
"""
FULL = "tag,kind,element,unit,sigma\nP,pressure,007,kPa,0.980665\nQ,flow,5,m3/h,3.6\n"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    path = tmp_path_factory.mktemp("sensors") / "town.inp"
    path.write_text(NETWORK)
    return load_network(path)


def test_without_a_file_every_junction_is_read(network):
    assert read_sensors(None, network) == tuple(Sensor(n, "pressure", n, "m") for n in ("North1", "007", "1.10", "5"))


@pytest.mark.parametrize(
    "content",
    [
        FULL,
        FULL.replace(",", ";").replace(".", ",").encode("utf-16"),
        "Name,North zone\n\n# surveyed\n" + FULL + ",,,,\nTotal,,,,4.58\n",
        FULL.partition("\n")[2],
        FULL.replace("sigma\n", "sigma\n,,-,,-\n"),
        "Sigma , UNITS,Element,Type,Sensor ID,Street\n0.980665,KPA,007,Pressure,P,High St\n3.6,m³/hr,5.0,,Q,\n",
        "tag,element,unit,sigma\nP,007,kPa,0.980665 kPa\nQ,5,CMH,3.6",
        workbook(
            notes=[["Name"]],
            data=[["tag", "element", "unit", "sigma"], ["P", 7, "kPa", 0.980665], ["Q", 5.0, "m3/h", 3.6]],
        ),
        '{"sensors": [{"tag": "P", "element": "007", "unit": "kPa", "sigma": 0.980665},'
        '{"tag": "Q", "kind": "flow", "element": 5, "unit": "m3/h", "sigma": 3.6}]}',
    ],
    ids=range(9),
)
def test_however_it_was_saved(network, content):
    assert read_sensors(upload(content), network) == (
        Sensor("P", "pressure", "007", "kPa", pytest.approx(0.1)),
        Sensor("Q", "flow", "5", "m3/h", pytest.approx(1)),
    )


@pytest.mark.parametrize("top", ["tag\n", "", "Loggers in use\n"])
def test_tags_alone_take_their_kind_from_the_network(network, top):
    assert read_sensors(upload(f"{top}north1\n1.10\n5\nMain\nT\nR\n"), network) == (
        Sensor("north1", "pressure", "North1", "m"),
        Sensor("1.10", "pressure", "1.10", "m"),
        Sensor("5", "pressure", "5", "m"),
        Sensor("Main", "flow", "Main", "L/s"),
        Sensor("T", "level", "T", "m"),
        Sensor("R", "head", "R", "m"),
    )


def test_sensors_from_memory(network):
    sensors = read_sensors(upload(FULL), network)
    assert [sensor.sigma for sensor in read_sensors(sensors, network)] == pytest.approx([0.1, 1])
    for source in (["007", "T"], pd.DataFrame({"tag": ["007", "T"], "sigma": [None, None]})):
        assert read_sensors(source, network) == (Sensor("007", "pressure", "007", "m"), Sensor("T", "level", "T", "m"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("tag\nNorth2\n", "line 2: .* no node or link 'North2'. Did you mean 'North1'"),
        ("North2\nNorth1\n", "line 1: .*'North2'"),
        ("tag,kind\nMain,pressure\n", "'Main' is a link, but a pressure sensor needs a node"),
        ("tag,kind\n007,flow\n", "'007' is a node"),
        ("tag,kind\n007,level\n", "not a tank"),
        ("tag,kind\nR,pressure\n", "reservoir"),
        ("tag,kind\n007,chlorine\n", "not a kind of sensor"),
        ("tag,kind,unit\n007,pressure,L/s\n", "not a known unit of pressure"),
        ("tag,unti\n007,bar\n", "Did you mean 'unit'"),
        ("tag,kind,unit\nMain,flow,m3\n", "is a volume.*Main total"),
        ("tag,sigma\n007,-1\n", "sigma is '-1'"),
        ("tag,sigma\n007,2%\n", "sigma is '2%'"),
        ("tag,sigma\n007,0,02\n", "more cells than columns"),
        ("tag,element\n,007\n", "tag is empty"),
        ("tag\n007\n007\n", "line 3.*used twice"),
        ("tag\n", "no sensors"),
        ("x,y\n1,2\n", "no column named 'tag'"),
    ],
)
def test_faults_are_named(network, content, message):
    with pytest.raises(ReadingsError, match=f"^file.csv.*{message}"):
        read_sensors(upload(content), network)


@pytest.mark.parametrize(
    ("heading", "cell", "metres"),
    [
        ("elevation_m", "30.48", 30.48),
        ("Elevation", "-2", -2),
        ("Elevation (mAOD)", "30.48", 30.48),
        ("elevation_ft", "100", 30.48),
        ("Elevation [feet]", "100", 30.48),
        ("Elev (ft AMSL)", "100", 30.48),
        ("elevation", "100 ft", 30.48),
        ("elevation_m", "", None),
    ],
)
def test_an_instruments_own_elevation_is_in_metres(network, heading, cell, metres):
    sensors = read_sensors(upload(f"tag,unit,{heading}\n007,psi,{cell}\nMain,gpm,{cell}\n"), network)
    assert [sensor.elevation_m for sensor in sensors] == [pytest.approx(metres), None]
    assert read_sensors(sensors, network) == sensors


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("tag,elevation_m\n007,high\n", "line 2: the elevation is 'high'"),
        ("tag,elevation_m\n007,-9999\n", "the elevation is '-9999'"),
        ("tag,Elevation (yd)\n007,3\n", "not in m or ft"),
        ("tag,elevaton_m\n007,3\n", "Did you mean 'elevation_m'"),
        ("007,pressure,007,m,0,02\n", "more cells than columns"),
    ],
)
def test_a_doubtful_elevation_is_refused(network, content, message):
    with pytest.raises(ReadingsError, match=message):
        read_sensors(upload(content), network)


def test_a_strict_workbook(network):
    book = strict(workbook(data=[["tag", "element", "unit"], ["P", "007", "bar"]]))
    assert read_sensors(upload(book), network) == (Sensor("P", "pressure", "007", "bar"),)


def read_noted(network, content):
    sensors, warnings = read_sensors_with_warnings(upload(content), network)
    return sensors, " ".join(warnings)


@pytest.mark.parametrize(
    "content",
    [
        "tag,element,unit,sigma (m),sigma (L/s)\nP,007,bar,0.1,1\nQ,Main,m3/h,,1\n",
        "tag,element,PressureUnit,Flow units,Pressure noise [cm],Flow noise\n"
        "P,007,bar,m3/h,10,3.6\nQ,Main,bar,m3/h,10,3.6\n",
        "tag,element,Unit of measurement,sigma,Sigma unit\nP,007,bar,100,mm\nQ,Main,m3/h,60,L/min\n",
        "tag,element,unit,sigma\n,,,[m]\nP,007,bar,0.1\nQ,Main,m3/h,3.6 m3/h\n",
        "tag,element,unit,sigma,address,role,Note on the unit\n"
        "P,007,bar,10 cm,a/b,,new\nQ,Main,m3/h,1 L/s,a/c,inlet,\n",
    ],
    ids=["a sigma per kind", "a unit per kind", "sigma's own unit", "a row of units", "units in the cells"],
)
def test_units_are_taken_from_wherever_the_file_states_them(network, content):
    assert read_noted(network, content) == (
        (
            Sensor("P", "pressure", "007", "bar", pytest.approx(0.1)),
            Sensor("Q", "flow", "Main", "m3/h", pytest.approx(1)),
        ),
        "",
    )


def test_a_unit_of_flow_tells_a_link_from_the_node_of_the_same_id(network):
    assert read_noted(network, "tag,Pressure unit,Flow unit\n5,,gpm\n") == ((Sensor("5", "flow", "5", "gpm"),), "")


def test_an_elevation_with_a_column_for_its_unit(network):
    (sensor,), warnings = read_noted(network, "tag,elevation,Elevation unit\n007,100,ft\n")
    assert (sensor.elevation_m, sensor.unit, warnings) == (pytest.approx(30.48), "m", "")


@pytest.mark.parametrize(
    ("headings", "cells", "named"),
    [
        ("Offset (m)", "0.4", "'Offset (m)' is not used for 007"),
        ("Pressure unit", "furlongs", "'Pressure unit' is not used"),
        ("unit,Pressure unit", "m,bar", "'Pressure unit' is not used"),
        ("Reads in", "psi", "'Reads in' is not used"),
        ("sigma (L/s)", "2", "'sigma (L/s)' is in no unit that suits 007"),
        ("sigma [%]", "2", "'sigma [%]' is in no unit that suits 007"),
    ],
)
def test_a_column_that_seems_to_matter_is_named(network, headings, cells, named):
    (sensor,), warnings = read_noted(network, f"tag,{headings}\n007,{cells}\n")
    assert sensor.unit == "m"
    assert named in warnings


def test_every_sheet_of_sensors_is_read_in_the_workbooks_order(network):
    book = workbook(
        notes=[["Surveyed in spring"], ["Ask the depot for keys"]],
        loggers=[["tag", "element"], ["P", "007"]],
        meters=[["tag", "element", "unit"], ["Q", "Main", "gpm"]],
    )
    assert read_noted(network, book) == (
        (Sensor("P", "pressure", "007", "m"), Sensor("Q", "flow", "Main", "gpm")),
        "file.csv, sheet 'loggers': its sensors are read too: P.",
    )


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["tag", "element"], ["R2", "North1"], ["P", "1.10"]], "row 3: the tag 'P' is used twice"),
        ([["tag", "element"], ["R2", "Gone"]], "no node or link 'Gone'"),
        ([["Meter", "Where"], ["Q", "Main"]], "no column named 'tag'"),
    ],
)
def test_a_second_sheet_that_cannot_be_read_is_named(network, rows, cause):
    sensors, warnings = read_noted(network, workbook(now=[["tag", "element", "unit"], ["P", "007", "m"]], old=rows))
    assert [sensor.tag for sensor in sensors] == ["P"]
    assert "not read: file.csv, sheet 'old'" in warnings
    assert cause in warnings


def test_two_loggers_may_share_a_junction(network):
    sensors, warnings = read_noted(network, "tag,element,elevation_m\nEast,007,1\nWest,007,2\n")
    assert sensors == (Sensor("East", "pressure", "007", "m", None, 1), Sensor("West", "pressure", "007", "m", None, 2))
    assert not warnings


@pytest.mark.parametrize(
    ("headings", "address"), [("Address,Address", "a/b"), ("Adress,x", None), ("Address,Topic", "Mill Lane")]
)
def test_columns_of_addresses_refuse_no_file(network, headings, address):
    (sensor,), warnings = read_noted(network, f"tag,element,{headings}\nP,007,a/b,Mill Lane\n")
    assert (sensor.address, warnings) == (address, "")
