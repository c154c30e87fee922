"""A trained model: what users hold, save and ask."""

from __future__ import annotations

import gc
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from leakloc._version import __version__
from leakloc.errors import InputError, ModelError, NetworkError, ReadingsError
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.network import Network
from leakloc.locating.baseline import Baseline
from leakloc.locating.elm import ELMBank
from leakloc.locating.judge import Judge
from leakloc.locating.locator import Locator
from leakloc.locating.reference import learn_baseline
from leakloc.locating.result import ModelId, Result, Rmse
from leakloc.locating.signatures import Signatures
from leakloc.locating.site import Site
from leakloc.readings import Sensor, read_readings
from leakloc.storage import model_folder as storage

if TYPE_CHECKING:
    from leakloc.evaluation.report import Report
    from leakloc.monitoring.alarm import Alarms

EXACT_IGNORES_REFERENCE = "The reference is not used: a model trained with --exact needs none."
LARGE_BATCH = 500


class Model:
    """Made by `leakloc.train` or `leakloc.load`. Its methods may be called from several threads."""

    def __init__(
        self, name: str, version: str, locator: Locator, elms: ELMBank, held_out: Any, training: dict[str, Any]
    ) -> None:
        self.name, self.version = name, version
        self._locator, self._elms, self._held_out, self._training = locator, elms, held_out, training
        self._errors = [Rmse(None, *errors) for errors in held_out.tolist()]
        self._lock = threading.RLock()  # EPANET projects and the caches serve one caller at a time

    def __repr__(self) -> str:
        return f"<leakloc.Model {self.name!r}, version {self.version}>"

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """In the order that a bare row of readings must have."""
        return self._locator.site.sensors

    @property
    def network(self) -> Network:
        return self._locator.site.network

    def describe(self) -> dict[str, Any]:
        """What the model is and how it was trained, ready for JSON."""
        network = self.network
        return {
            "name": self.name,
            "version": self.version,
            "exact": self._locator.site.exact,
            "network": network.name,
            "junctions": len(network.junctions),
            "pipes": len(network.pipes),
            "leak_lps": list(self._locator.signatures.leak_lps),
            "reference_rows": self._locator.baseline.rows,
            **self._training,
            "sensors": [asdict(sensor) for sensor in self.sensors],
        }

    def locate(
        self,
        readings: Any,
        *,
        reference: Any = None,
        window: bool = False,
        top: int = 5,
        verify: bool = True,
        dayfirst: bool | None = None,
    ) -> list[Result]:
        """Return one result per row of `readings`, or one for all rows with `window`.

        `readings` and `reference` are each a CSV, Excel or JSON file, a DataFrame, a mapping from tag to value, a list
        of such mappings, or an array in the order of `sensors`. A `reference` replaces the one from training. `top` is
        the number of candidates. Without `verify`, the answer is not re-simulated in EPANET, which suits large batches.
        `dayfirst` settles dates such as 03/04/2025.
        """
        if top < 1:
            raise InputError(f"top is {top}, but at least one candidate must be asked for.")
        table = read_readings(readings, self.sensors, dayfirst=dayfirst)
        if not len(table.values):
            raise ReadingsError(f"{table.source}: holds no rows of readings.")
        leak_free = None if reference is None else read_readings(reference, self.sensors, dayfirst=dayfirst)
        with self._lock:
            locator, site = self._locator, self._locator.site
            if leak_free is not None:
                baseline, warnings = (
                    (locator.baseline, [EXACT_IGNORES_REFERENCE]) if site.exact else learn_baseline(site, leak_free)
                )
                locator = Locator(site, locator.signatures, baseline)
                table = replace(table, warnings=(*table.warnings, *warnings))
            judge = Judge(site, self._elms, self._errors, ModelId(self.name, self.version))
            if window:
                return [locator.locate_window(judge, table, top, verify)]
            with _tuned_for_a_batch() if len(table.values) > LARGE_BATCH else nullcontext():
                return locator.locate_rows(judge, table, top, verify)

    def monitor(self, readings: Any, *, reference: Any = None, dayfirst: bool | None = None) -> Alarms:
        """Watch a time series, and return a list with one `Alarm` for each leak. No alarm uses a later reading.

        The arguments are those of `locate`, but each row needs a time. Without any reference, the first two days serve
        as one. The list also has `faults` (of sensors, and changes that no leak explains), `leakage` and `warnings`.
        """
        from leakloc.monitoring.monitor import monitor_series

        return monitor_series(self, readings, reference, dayfirst)

    def report(self) -> Report:
        """Measure the model on simulated leaks that it was not trained on. This takes seconds."""
        from leakloc.evaluation.report import make_report

        return make_report(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model to a folder, whole or not at all. A model already there is replaced."""
        site = self._locator.site
        manifest = {
            "written_by": f"leakloc {__version__}",
            "version": self.version,
            "network": site.network.name,
            "exact": site.exact,
            "training": self._training,
            "sensors": [asdict(sensor) for sensor in self.sensors],
        }
        arrays: dict[str, Any] = {"regimes": site.regimes, "tank_mean_m": site.tank_mean_m, "held_out": self._held_out}
        with self._lock:
            arrays["ladders"] = [site.ladder(regime) for regime in site.regimes]
        if site.network.bore_factors is not None:
            arrays |= {"bore_factors": site.network.bore_factors, "demand_factors": site.network.demand_factors}
        parts = {"signatures": self._locator.signatures, "baseline": self._locator.baseline, "elms": self._elms}
        for prefix, part in parts.items():
            arrays |= {f"{prefix}.{field.name}": getattr(part, field.name) for field in fields(part)}  # type: ignore[arg-type]
        storage.write(Path(folder), manifest, arrays, site.network.text)


@contextmanager
def _tuned_for_a_batch() -> Iterator[None]:
    """Thousands of results set off collections that find nothing, and BLAS threads only slow matrices this small."""
    from threadpoolctl import threadpool_limits

    collecting = gc.isenabled()
    gc.disable()
    try:
        with threadpool_limits(1):
            yield
    finally:
        if collecting:
            gc.enable()


def load(folder: str | os.PathLike[str]) -> Model:
    """Open a model that `Model.save` or `leakloc train` wrote. It takes the folder's name."""
    path = Path(folder)
    manifest, arrays = storage.read(path)

    def part(prefix: str) -> dict[str, Any]:
        named = {key.removeprefix(f"{prefix}."): a for key, a in arrays.items() if key.startswith(f"{prefix}.")}
        return {name: array.item() if array.ndim == 0 else array for name, array in named.items()}

    def regimes(array: Any) -> list[tuple[float, ...]]:
        return [tuple(regime) for regime in np.asarray(array).tolist()]

    try:
        network = replace(load_network(path / storage.NETWORK), name=manifest["network"])
        if "bore_factors" in arrays:
            network = network.calibrated(arrays["bore_factors"], arrays["demand_factors"])
        sensors = tuple(Sensor(**sensor) for sensor in manifest["sensors"])
        site = Site(network, sensors, manifest["exact"], regimes(arrays["regimes"]), arrays["tank_mean_m"])
        site.restore_ladders(arrays["ladders"])
        signatures, baseline = part("signatures"), part("baseline")
        signatures["leak_lps"] = tuple(signatures["leak_lps"].tolist())
        baseline |= {"regimes": regimes(baseline["regimes"]), "level_range": tuple(baseline["level_range"].tolist())}
        if len(baseline["sensor_variance"]) != len(sensors):
            raise ValueError("its sensors are not those it was trained with")
        locator = Locator(site, Signatures(**signatures), Baseline(**baseline))
        elms, name = ELMBank(**part("elms")), Path(os.path.abspath(path)).name
        return Model(name, str(manifest["version"]), locator, elms, arrays["held_out"], dict(manifest["training"]))
    except (KeyError, TypeError, ValueError, NetworkError) as error:
        raise ModelError(f"{path / storage.MANIFEST}: the model is damaged ({error!r}). {storage.RETRAIN}") from None
