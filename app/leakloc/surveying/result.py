"""What a survey found."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from leakloc.errors import InputError
from leakloc.files import refuse_overwriting, write_whole
from leakloc.hydraulics.inp.correcting import Change, Corrections, corrected_inp
from leakloc.hydraulics.network import Network
from leakloc.inference.settings import LEAK_THRESHOLD
from leakloc.reporting.formats import percent
from leakloc.results.leak import Leak
from leakloc.street.geography import geography_of
from leakloc.street.search import Search, search_for
from leakloc.surveying.night_flow import M3_DAY_PER_LPS, NightFlow

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class OldLeak(Leak):
    probability: float  # that this leak exists
    flow_interval_lps: tuple[float, float]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"flow_interval_lps": list(self.flow_interval_lps)}


@dataclass(frozen=True, kw_only=True)
class ClosedValve:
    pipes: list[str]  # on one of which it is, best first
    probability: float
    state: str  # "shut" or "throttled", on the first of them


@dataclass(frozen=True, kw_only=True)
class SensorFit:
    """Before is the model as drawn, and after the calibrated one; both are given the measured inflows and supplies.

    The figures in m are None for a flow meter, those in L/s for any other sensor, and all for one without readings.
    """

    tag: str
    kind: str
    element: str
    used: bool
    offset_m: float | None = None  # the reading less the truth
    rmse_before_m: float | None = None
    rmse_after_m: float | None = None
    rmse_before_lps: float | None = None
    rmse_after_lps: float | None = None
    hourly: dict[str, list[float | None]]  # the mean day from midnight: "measured", "before" and "after"


@dataclass(frozen=True, kw_only=True)
class Inputs:
    network: Network
    inp: bytes  # the user's file
    crs: str | None
    files: tuple[object, ...]  # which no output may replace


@dataclass(frozen=True)
class CalibratedFile:
    inputs: Inputs
    corrections: Corrections

    @cached_property
    def content(self) -> tuple[bytes, list[Change]]:
        """It takes seconds on a large network, and the check, the report and the user all ask for it."""
        return corrected_inp(self.inputs.inp, self.inputs.network, self.corrections)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Made by `leakloc.survey`. Flows are means over the day, and intervals hold 90 %."""

    leakage_lps: float  # all of it: leaks, background leakage and the model's own emitters
    leakage_interval_lps: tuple[float, float]
    background_lps: float
    consumption_lps: float
    ili: float | None
    leaks: list[OldLeak]  # likeliest first
    search_order: list[str] = field(repr=False)  # every pipe, by the chance of a leak per metre
    closed_valves: list[ClosedValve]
    sensors: list[SensorFit] = field(repr=False)
    night_flow: list[NightFlow] = field(repr=False)
    leak_lps: tuple[float, float]  # the sizes that were looked for
    period: tuple[str, str]  # the first and the last reading used
    warnings: list[str]
    _inputs: Inputs = field(repr=False)
    _calibrated: CalibratedFile = field(repr=False)

    @property
    def leakage_m3_day(self) -> float:
        return self.leakage_lps * M3_DAY_PER_LPS

    @property
    def likely_leaks(self) -> list[OldLeak]:
        """Those that are worth a crew's visit."""
        return [leak for leak in self.leaks if leak.probability >= LEAK_THRESHOLD]

    def to_dict(self) -> dict[str, Any]:
        """The survey as plain lists and dictionaries, ready for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "network": self._inputs.network.name,
            "period": list(self.period),
            "leak_lps": list(self.leak_lps),
            "leakage_lps": self.leakage_lps,
            "leakage_interval_lps": list(self.leakage_interval_lps),
            "leakage_m3_day": self.leakage_m3_day,
            "leakage_interval_m3_day": [flow * M3_DAY_PER_LPS for flow in self.leakage_interval_lps],
            "background_lps": self.background_lps,
            "consumption_lps": self.consumption_lps,
            "ili": self.ili,
            "leaks": [leak.to_dict() for leak in self.leaks],
            "search_order": list(self.search_order),
            "closed_valves": [asdict(valve) for valve in self.closed_valves],
            "sensors": [asdict(sensor) for sensor in self.sensors],
            "night_flow": [asdict(zone) for zone in self.night_flow],
            "warnings": list(self.warnings),
            "summary": self.summary(),
        }

    def summary(self) -> str:
        """The findings in plain words."""
        (low, high), leaks = self.leakage_interval_lps, self.likely_leaks
        share = self.leakage_lps / max(self.leakage_lps + self.consumption_lps, 1e-9)
        text = (
            f"Leakage is about {self.leakage_lps:.3g} L/s ({low:.3g} to {high:.3g}): "
            f"{self.leakage_m3_day:,.0f} cubic metres a day, or {100 * share:.0f} % of the water supplied."
        )
        if leaks:
            count = "One leak stands out" if len(leaks) == 1 else f"{len(leaks)} leaks stand out"
            text += f" {count}, with {sum(leak.flow_lps for leak in leaks):.3g} L/s."
        else:
            chance = f" (the likeliest has {percent(self.leaks[0].probability)})" if self.leaks else ""
            text += f" No single leak stands out{chance}."
        for valve in self.closed_valves:
            if valve.probability >= LEAK_THRESHOLD:
                text += f" A valve seems {valve.state} on or near pipe {valve.pipes[0]}."
        return text

    def calibrated_inp(self) -> tuple[bytes, list[Change]]:
        """The user's `.inp` file with the fitted values in it, and what changed."""
        data, changes = self._calibrated.content
        return data, list(changes)

    def save_calibrated(self, path: str | os.PathLike[str]) -> Path:
        """Write the calibrated model, and beside it the list of changes, whose path is returned."""
        from leakloc.surveying.text import changes_text

        listing = changes_path(path)
        refuse_overwriting(listing, *self._inputs.files)
        data, changes = self.calibrated_inp()
        self._write(path, data)
        self._write(listing, changes_text(self._inputs.network.name, changes))
        return listing

    def html(self) -> str:
        """The report, as one page that needs no other file."""
        from leakloc.surveying.report import report_html

        geography = geography_of(self._inputs.network, self._inputs.crs)
        return report_html(self.to_dict(), self.calibrated_inp()[1], geography)

    def save_html(self, path: str | os.PathLike[str]) -> None:
        self._write(path, self.html())

    def save_work_order(self, path: str | os.PathLike[str]) -> None:
        """Write a page or two to print for each likely leak, or else for the likeliest."""
        from leakloc.street.tiles import configured_tiles
        from leakloc.street.work_order import work_order

        if not self.leaks:
            raise InputError(f"{path}: the survey found no leak, so there is no work order to write.")
        network, searches = self._inputs.network, self._searches()[: len(self.likely_leaks) or 1]
        geography = geography_of(network, self._inputs.crs)
        self._write(path, work_order(searches, geography, site=network.name, tiles=configured_tiles()))

    def save_gis(self, path: str | os.PathLike[str]) -> None:
        """Write the leaks and their search areas as GeoJSON or GeoPackage, by the suffix."""
        from leakloc.street.gis import format_of, gis_file

        geography = geography_of(self._inputs.network, self._inputs.crs)
        self._write(path, gis_file(format_of(Path(path)), self._searches(), geography))

    def _searches(self) -> list[Search]:
        network, cautions = self._inputs.network, {"warnings": self.warnings}
        searches = [search_for(leak.to_dict() | cautions, network, f"Leak {n}") for n, leak in enumerate(self.leaks, 1)]
        return searches[: len(self.likely_leaks)] + [
            replace(search, state="unsettled") for search in searches[len(self.likely_leaks) :]
        ]

    def _write(self, path: str | os.PathLike[str], data: bytes | str) -> None:
        refuse_overwriting(path, *self._inputs.files)
        write_whole(Path(path), data)


def changes_path(calibrated: str | os.PathLike[str]) -> Path:
    return Path(calibrated).with_name(f"{Path(calibrated).stem}-changes.txt")
