"""Users' tables: sensors, readings and traces, however they were saved."""

from leakloc.readings.reading import read_readings
from leakloc.readings.records import Readings, Sensor, Table, Upload
from leakloc.readings.sensors import read_sensors
from leakloc.readings.tables.table import read_table

__all__ = ["Readings", "Sensor", "Table", "Upload", "read_readings", "read_sensors", "read_table"]
