"""What `run` writes: the report, each leak's work order and GIS file, the survey's files and the monthly volumes."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from leakloc._version import __version__
from leakloc.district.nights.net_flow import Nights
from leakloc.district.nights.ranking import Month, months_of
from leakloc.district.steps import profile_of
from leakloc.district.utility import Utility
from leakloc.district.watching.times import wall_day
from leakloc.errors import LeaklocError
from leakloc.files import write_whole
from leakloc.hydraulics.network import DAY_S
from leakloc.readings import Upload
from leakloc.readings.export import excel_bytes
from leakloc.reporting.axes import axis_around, time_axis
from leakloc.reporting.charts import DASHED, Chart, Pen
from leakloc.reporting.pages import render
from leakloc.reporting.svg import BLUE, MUTED, RED
from leakloc.results.district import District, LeakRecord
from leakloc.street.geography import geography_of
from leakloc.street.gis import gis_file
from leakloc.street.tiles import configured_tiles
from leakloc.street.work_order import work_order

REPORT, VOLUMES, DISTRICTS = "report.html", "volumes.xlsx", "districts"
CHART_DAYS = 365
_SURVEY_FILES = ("survey", "calibrated")


def volumes(utility: Utility, names: Iterable[str]) -> bytes:
    """A workbook with a row for each district and month."""
    rows = [(name, *month) for name in names for month in months_of(utility.store.flows.nights(name))]
    return excel_bytes([("district", *Month._fields), *rows])


def write_district(utility: Utility, district: District, out: Path) -> None:
    """Only the files that have changed, since a work order takes loading the model."""
    name, folder, heading = district.name, out / DISTRICTS / district.name, utility.models.heading(district.name)
    if heading is None or not district.has_network:
        return
    folder.mkdir(parents=True, exist_ok=True)
    for file in filter(None, (utility.profiles.file(name, role) for role in _SURVEY_FILES)):
        if not (path := folder / file.name).is_file() or path.read_bytes() != file.data:
            write_whole(path, file.data)
    stored = utility.profiles.file(name, "written")
    written, stamps = json.loads(stored.data) if stored else {}, {}
    shared = heading, configured_tiles(), district.warnings, profile_of(utility, name).layers, __version__
    for leak in district.leaks:
        paths = [folder / file for file in _files_of(leak)]
        facts = (
            leak.to_dict(),
            utility.store.leaks.evidence(name, leak.id),
            utility.store.tests.of(name, leak.id, "step"),
            shared,
        )
        stamps[str(leak.id)] = hashlib.sha256(repr(facts).encode()).hexdigest()
        if written.get(str(leak.id)) != stamps[str(leak.id)] or not all(path.is_file() for path in paths):
            _write_leak(utility, name, leak, *paths)
    if stamps != written:
        utility.profiles.save_files(name, {"written": Upload("", json.dumps(stamps).encode())})


def _files_of(leak: LeakRecord) -> tuple[str, str]:
    return f"leak-{leak.id}.html", f"leak-{leak.id}.geojson"


def _write_leak(utility: Utility, name: str, leak: LeakRecord, order: Path, gis: Path) -> None:
    if leak.search_area is None:  # the network no longer has its street, so an old work order must not stay
        order.unlink(missing_ok=True)
        gis.unlink(missing_ok=True)
        return
    model = utility.models.get(name)
    geography, layers = geography_of(model.network, model.crs), utility.store.layers.of(name, model.version)
    with suppress(LeaklocError):
        search = utility.records.search(name, model, utility.records.of_leak(name, leak.id))
        write_whole(order, work_order([search], geography, site=name, tiles=configured_tiles(), layers=layers))
        write_whole(gis, gis_file("geojson", [search], geography, whole=False, layers=layers))


def report_html(utility: Utility, districts: Sequence[District], out: Path, title: str) -> str:
    def link(district: District, file: str) -> str | None:
        return (
            quote(f"{DISTRICTS}/{district.name}/{file}") if (out / DISTRICTS / district.name / file).is_file() else None
        )

    def section(district: District) -> dict[str, Any]:
        shown = sorted(
            (leak for leak in district.leaks if leak.status != "withdrawn"), key=lambda leak: not leak.is_open
        )
        operations = utility.store.operations.of(district.name)
        return {
            "district": district,
            "open": [leak for leak in shown if leak.is_open],
            "leaks": [(leak, *(link(district, file) for file in _files_of(leak))) for leak in shown],
            "notes": _alarm_texts(utility, district.name, shown),
            "chart": _night_chart(district, utility.store.flows.nights(district.name), shown),
            "survey": link(district, "survey.html"),
            "calibrated": link(district, "calibrated.inp"),
            "tests": [each for each in operations if each.outcome and "verdict" in each.outcome],
            "score": utility.records.score(district.name),
        }

    latest = max((district.latest_reading for district in districts if district.latest_reading), default=None)
    return render(
        "district/report.html", title=title, latest=latest, sections=list(map(section, districts)), volumes=VOLUMES
    )


def _alarm_texts(utility: Utility, name: str, leaks: Sequence[LeakRecord]) -> dict[int, str]:
    """Of the open leaks that have no work order to carry their cautions."""
    unplaced = (leak for leak in leaks if leak.is_open and leak.pipe is None)
    return {leak.id: (utility.store.leaks.evidence(name, leak.id) or {}).get("summary", "") for leak in unplaced}


def _night_chart(district: District, nights: Nights, leaks: Sequence[LeakRecord]) -> Markup | None:
    if len((nights := nights.known()).day) < 2:
        return None
    days = np.arange(max(nights.day[0], nights.day[-1] - CHART_DAYS), nights.day[-1] + 1)
    flows_lps, shown = np.full(len(days), np.nan), nights.take(nights.day >= days[0])
    flows_lps[shown.day - days[0]] = shown.night_lps
    best_lps, (first_s, last_s) = district.best_night_flow_lps, days[[0, -1]] * float(DAY_S)
    y = axis_around([*flows_lps, best_lps or np.nan], 0.2 * float(np.abs(shown.night_lps).mean()) + 0.01, "L/s")
    chart = Chart(time_axis(first_s, last_s), y, (520, 190))
    if best_lps is not None:
        chart.line([first_s, last_s], [best_lps] * 2, Pen(MUTED, 1, DASHED))
    for leak in (leak for leak in leaks if leak.source != "survey"):
        if first_s <= (start_s := wall_day(leak.started_at or leak.raised_at) * DAY_S) <= last_s:
            chart.upright(start_s, Pen(RED))
    chart.line(days * DAY_S, flows_lps, Pen(BLUE, 1.6))
    return chart.svg(f"The minimum night flow of {district.name}")
