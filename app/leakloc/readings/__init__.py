"""Users' tables: sensors, readings and traces, however they were saved."""

from leakloc.readings.alignment import aligned, choose_step, on_grid, reach_s
from leakloc.readings.reading import read_readings, read_reference
from leakloc.readings.records import Readings, Sensor, Table, Upload
from leakloc.readings.sensors import read_sensors, read_sensors_with_warnings
from leakloc.readings.tables.choices import parse_columns
from leakloc.readings.tables.table import read_table
from leakloc.readings.timezones import checked_timezone, timezone_of

__all__ = [
    "Readings",
    "Sensor",
    "Table",
    "Upload",
    "aligned",
    "checked_timezone",
    "choose_step",
    "on_grid",
    "parse_columns",
    "reach_s",
    "read_readings",
    "read_reference",
    "read_sensors",
    "read_sensors_with_warnings",
    "read_table",
    "timezone_of",
]
