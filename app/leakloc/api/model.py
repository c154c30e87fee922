"""A trained model: what users hold, save and ask."""

from __future__ import annotations

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from leakloc._version import __version__
from leakloc.checking import check_readings
from leakloc.checking.learning import calibrate_checked
from leakloc.checking.repairs import RepairAwareJudge
from leakloc.errors import InputError, ModelError, ReadingsError
from leakloc.hydraulics.epanet.loading import open_prepared
from leakloc.hydraulics.inp.file import prepare_stored
from leakloc.hydraulics.network import Network
from leakloc.inference.cache import Caches
from leakloc.inference.learning.screening import wrong_units
from leakloc.inference.threads import one_thread
from leakloc.inputs import Columns, ReadingsSource
from leakloc.locating.locator import Locator
from leakloc.locating.trained import Trained
from leakloc.progress import Progress, silent
from leakloc.readings import Sensor, checked_timezone, read_readings, read_reference
from leakloc.results.result import ModelId, Result, withdraw
from leakloc.results.surveyed import Surveyed, read_survey
from leakloc.storage import model_folder, model_format

if TYPE_CHECKING:
    from leakloc.evaluation.report import Report
    from leakloc.results.alarm import Alarms

OTHER_UNIT = "The reference seems to be in another unit than these readings, so the two cannot be compared."
EXACT_IGNORES_REFERENCE = "The reference is not used: a model trained with --exact needs none."


class Model:
    """Made by `leakloc.train` or `leakloc.load`. Its methods may be called from several threads.

    `caches`, `network`, `surveyed` and `trained` are for leakloc's own modules, and may change between releases.
    """

    def __init__(
        self,
        name: str,
        version: str,
        trained: Trained,
        training: dict[str, Any],
        crs: str | None = None,
        timezone: str | None = None,
        surveyed: Surveyed | None = None,
    ) -> None:
        self.timezone, self.surveyed = timezone, surveyed or Surveyed()
        self.name, self.version, self.trained, self.crs = name, version, trained, crs
        self._training, self._locator = training, Locator(trained.baseline, trained.signatures)
        self.caches = Caches()  # like them, the EPANET projects serve one caller at a time

    def __repr__(self) -> str:
        return f"<leakloc.Model {self.name!r}, version {self.version}>"

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """In the order that a bare row of readings must have."""
        return self.trained.site.installed

    @property
    def network(self) -> Network:
        return self.trained.site.network

    def describe(self) -> dict[str, Any]:
        """What the model is and how it was trained, ready for JSON."""
        network = self.network
        return {
            "name": self.name,
            "version": self.version,
            "exact": self.trained.site.exact,
            "network": network.name,
            "junctions": len(network.junctions),
            "pipes": len(network.pipes),
            "leak_lps": list(self.trained.signatures.shape.leak_lps),
            "reference_rows": self.trained.baseline.rows,
            "crs": self.crs,
            "timezone": self.timezone,
            "old_leaks": [{"pipe": old.leak.pipe, "flow_lps": old.leak.flow_lps} for old in self.surveyed.leaks],
            "shut_pipes": list(self.surveyed.shut),
            **self._training,
            "sensors": [asdict(sensor) for sensor in self.sensors],
        }

    def locate(
        self,
        readings: ReadingsSource,
        *,
        reference: ReadingsSource | None = None,
        window: bool = False,
        top: int = 5,
        verify: bool = True,
        dayfirst: bool | None = None,
        columns: Columns | None = None,
    ) -> list[Result]:
        """Return one result per row of `readings`, or one for all rows with `window`.

        `readings` and `reference` are each a CSV, Excel or JSON file, a folder or a zip of such, a DataFrame, a mapping
        from tag to value, a list of any of those, or an array in the order of `sensors`. A `reference` replaces the one
        from training. `top` is the number of candidates. Without `verify`, the answer is not re-simulated in EPANET,
        which suits large batches. `dayfirst` settles dates such as 03/04/2025, and `columns` names the files' columns.
        """
        if top < 1:
            raise InputError(f"top is {top}, but at least one candidate must be asked for.")
        options: dict[str, Any] = {"dayfirst": dayfirst, "columns": columns}
        leak_free, timezone = read_reference(reference, self.sensors, timezone=self.timezone, **options)
        table = read_readings(readings, self.sensors, timezone=timezone, **options)
        if not len(table.values):
            raise ReadingsError(f"{table.source}: holds no rows of readings.")
        with self.caches.in_use(), one_thread():
            locator, warnings, unlike = self._locator, [], False
            if leak_free is not None and self.trained.site.exact:
                warnings = [EXACT_IGNORES_REFERENCE]
            elif leak_free is not None:
                start = self.trained.baseline.hydraulics
                baseline, check, warnings = calibrate_checked(start, check_readings(start, leak_free))
                warnings += check.warnings
                unlike = check.in_another_unit and not wrong_units(start.site, start.site.widened(table).values)
                locator = Locator(baseline, self.trained.signatures)
            table = replace(table, warnings=(*table.warnings, *warnings))
            judge = RepairAwareJudge(self.trained, ModelId(self.name, self.version), top, verify)
            results = [locator.locate_window(judge, table)] if window else locator.locate_rows(judge, table)
        for result in results:
            if unlike and result.verdict == "leak":
                withdraw(result, OTHER_UNIT)
        if self.crs is not None:
            self._add_coordinates(results)
        return results

    def _add_coordinates(self, results: list[Result]) -> None:
        from leakloc.street.geography import geography_of

        geography = geography_of(self.network, self.crs)
        for result in results:
            if result.pipe is not None:
                place = geography.coordinates(geography.place(result.pipe, result.position_m))
                result.longitude, result.latitude = place.get("longitude"), place.get("latitude")
                result.warnings = [*result.warnings, *geography.warnings]

    def monitor(
        self,
        readings: ReadingsSource,
        *,
        reference: ReadingsSource | None = None,
        dayfirst: bool | None = None,
        columns: Columns | None = None,
        survey: Any = None,
        reach_m: float = 300.0,
        progress: Progress = silent,
    ) -> Alarms:
        """Watch a time series, and return a list with one `Alarm` for each leak. No alarm uses a later reading.

        The first arguments are those of `locate`, but each row needs a time. Without any reference, the first two days
        serve as one. `survey` is a survey's result or its JSON file: its leaks are listed, and their repair is seen.
        Without it, those of the survey from training are.
        `reach_m` is how far along the pipes a crew searches from the pipe named. The list also has `faults` (of
        sensors, and changes that no leak explains), `leakage` and `warnings`.
        """
        from leakloc.monitoring.monitor import Monitor, monitor_series

        surveyed = self.surveyed if survey is None else read_survey(survey, self.network)
        options: dict[str, Any] = {"dayfirst": dayfirst, "columns": columns}
        leak_free, timezone = read_reference(reference, self.sensors, timezone=self.timezone, **options)
        table = read_readings(readings, self.sensors, timezone=timezone, align=False, **options)
        with one_thread():
            return monitor_series(Monitor(self.trained, reach_m), table, leak_free, surveyed.leaks, progress)

    def report(self, progress: Progress | None = None) -> Report:
        """Measure the model on simulated leaks that it was not trained on. A large network takes minutes."""
        from leakloc.evaluation.report import make_report

        return make_report(self.trained, self.describe(), progress or silent)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model to a folder, whole or not at all. A model already there is replaced."""
        manifest = {
            "written_by": f"leakloc {__version__}",
            "version": self.version,
            "network": self.network.name,
            "exact": self.trained.site.exact,
            "crs": self.crs,
            "timezone": self.timezone,
            "training": self._training,
            "survey": self.surveyed.to_dict(),
            "sensors": [asdict(sensor) for sensor in self.sensors],
        }
        model_folder.write(Path(folder), manifest, model_format.pack(self.trained), self.network.text)


def load(folder: str | os.PathLike[str]) -> Model:
    """Open a model that `Model.save` or `leakloc train` wrote, in any release so far. It takes the folder's name."""
    path = Path(folder)
    manifest, arrays = model_folder.read(path)
    try:
        network = replace(open_prepared(prepare_stored(path / model_folder.NETWORK)), name=manifest["network"])
        sensors, training = tuple(Sensor(**sensor) for sensor in manifest["sensors"]), dict(manifest["training"])
        if manifest["format_version"] == 1:
            from leakloc.storage.model_format_1 import migrate

            with one_thread():
                trained = migrate(network, sensors, manifest["exact"], arrays)
        else:
            trained = model_format.unpack(network, sensors, manifest["exact"], arrays)
        if manifest["format_version"] < 3 and not manifest["exact"]:
            from leakloc.locating.estimators import with_new_elms

            trained = with_new_elms(trained, training["seed"])
        surveyed = read_survey(manifest.get("survey", {"leaks": []}), network)
        name, timezone = Path(os.path.abspath(path)).name, manifest.get("timezone")
        timezone = None if timezone is None else checked_timezone(timezone)
        return Model(name, str(manifest["version"]), trained, training, manifest.get("crs"), timezone, surveyed)
    except (KeyError, TypeError, ValueError, InputError) as error:
        damaged = path / model_folder.MANIFEST
        raise ModelError(f"{damaged}: the model is damaged ({error!r}). {model_folder.RETRAIN}") from None
