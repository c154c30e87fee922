"""Small sensors and files for the readers' tests."""

import io
import re
import zipfile

import numpy as np
import openpyxl

from leakloc.readings import Sensor, Upload, read_readings

NAN = np.nan


def pressure_sensors(*tags):
    return tuple(Sensor(tag, "pressure", tag, "m") for tag in tags)


SENSORS = (*pressure_sensors("P1", "P2"), Sensor("Q1", "flow", "1", "L/s"))


def upload(content, name="file.csv"):
    return Upload(name, content.encode() if isinstance(content, str) else content)


def read(content, sensors=SENSORS, **options):
    return read_readings(upload(content), sensors, **options)


def workbook(iso_dates=False, **sheets):
    book = openpyxl.Workbook()
    book.iso_dates = iso_dates
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def rewritten(archive, change):
    """Return a workbook or a zip in which each member is `change(name, content)`."""
    with zipfile.ZipFile(io.BytesIO(archive)) as old:
        return zipped(**{name: change(name, old.read(name)) for name in old.namelist()})


def times(readings):
    return [readings.format_time(row) for row in range(len(readings.values))]


def warnings(readings):
    return " ".join(readings.warnings)


def assert_values(readings, expected):
    assert readings.values.shape == np.shape(expected)
    np.testing.assert_allclose(readings.values, expected, rtol=1e-5)


def strict(book):
    """Return a workbook with the namespaces of "Strict Open XML Spreadsheet"."""

    def change(name, content):
        usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        content = re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", content)
        content = re.sub(rb"<workbookPr\b", b'<workbookPr dateCompatibility="0"', content)
        return content.replace(b"<workbook ", b'<workbook conformance="strict" ')

    return rewritten(book, change)
