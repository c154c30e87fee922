"""From a network, its sensors and perhaps a reference to a model."""

from __future__ import annotations

import hashlib
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.api.method import method_digest
from leakloc.api.model import EXACT_IGNORES_REFERENCE, Model
from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.checking import learn_checked
from leakloc.errors import InputError, NetworkError, TooLargeError
from leakloc.hydraulics.epanet.loading import NetworkSource, load_network
from leakloc.hydraulics.epanet.sweeps import PAPER_EMITTERS
from leakloc.hydraulics.network import Network
from leakloc.inference.area import at_junctions
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.reference import exact_baseline
from leakloc.inference.model.site import FIX_NETWORK, Hydraulics, Site
from leakloc.inference.signatures.sweep import sweep_signatures
from leakloc.inference.threads import one_thread
from leakloc.inputs import Columns, ReadingsSource, SensorsSource
from leakloc.progress import Progress
from leakloc.readings import Readings, Sensor, read_reference, read_sensors_with_warnings
from leakloc.results.surveyed import Surveyed, read_survey
from leakloc.workers import Workers

Range = tuple[float, float]

MOST_SENSORS = 4000  # covariances grow with the square


def train(
    network: NetworkSource,
    *,
    sensors: SensorsSource | None = None,
    reference: ReadingsSource | None = None,
    leak_lps: Range | None = None,
    emitters: Range | None = None,
    exact: bool = False,
    seed: int = 0,
    scheduler: str | None = None,
    dayfirst: bool | None = None,
    progress: Progress | None = None,
    crs: str | None = None,
    timezone: str | None = None,
    columns: Columns | None = None,
    survey: Any = None,
) -> Model:
    """Sweep leaks along every pipe of an `.inp` file or a WNTR model, and learn to find them.

    `timezone` is the network's, such as "Europe/London"; without it, the reference's offsets imply one.

    Without `sensors`, every junction has a pressure sensor. `reference` holds leak-free readings, in any form that
    `Model.locate` takes. The leaks to look for are a (min, max) of `leak_lps` or of `emitters` (L/s per m^0.5), or else
    a range that suits the network. `exact` declares that readings come from this very model at time zero. `scheduler`
    is the address of a Dask scheduler. `progress` is called with a stage's name, the steps done and the steps in all.
    `crs` is the coordinate system of the file's map, such as "EPSG:27700"; results then have longitude and latitude.
    `survey` is a survey's result or its JSON file: the model then holds its leaks and shut valves.
    """
    if leak_lps is not None and emitters is not None:
        raise InputError("Give the leak range as flows or as emitter coefficients, not both.")
    leak_lps, emitters = checked_range("leak_lps", leak_lps), checked_range("emitters", emitters)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed!r}, but must be a whole number, 0 or more.")
    opened = load_network(network)
    doubts = []
    if crs is not None:
        from leakloc.street.geography import checked_crs, geography_of

        crs = checked_crs(str(crs), opened)
        doubts = geography_of(opened, crs).warnings
    if exact and survey is not None:
        raise InputError("A survey is of field readings, and --exact is for simulated ones. Leave one of them out.")
    surveyed = Surveyed() if survey is None else read_survey(survey, opened)
    gauges, of_sensors = read_sensors_with_warnings(sensors, opened)
    check_sensor_count(opened, gauges)
    leak_free, timezone = read_reference(reference, gauges, timezone=timezone, dayfirst=dayfirst, columns=columns)
    with Workers(scheduler, progress) as workers:
        from leakloc.locating.estimators import train_elms

        workers.progress("Solving the network", 0, 1)
        with one_thread():
            site = Site(opened, gauges, bool(exact))
            notes = check_supply(site)
            if leak_lps is None and emitters is None:
                leak_lps, emitters = (None, PAPER_EMITTERS) if exact else (suitable_leaks(opened), None)
            leak_lps, emitters = _both_ranges(site, leak_lps, emitters)
            if exact:
                baseline, warnings = exact_baseline(site), [] if leak_free is None else [EXACT_IGNORES_REFERENCE]
            elif leak_free is None:
                baseline, warnings = Baseline.assumed(_as_surveyed(site, surveyed)), []
            else:
                baseline, warnings = learn_checked(_as_surveyed(site, surveyed), leak_free, workers.progress)
            signatures, swept = sweep_signatures(baseline, leak_lps, workers)
            trained, for_elms = train_elms(baseline, signatures, emitters, int(seed), workers)
    training = {
        "emitters": list(emitters),
        "seed": int(seed),
        "swept_junctions": len(signatures.junctions),
        "scenarios": asdict(swept + for_elms),
        "elm_noise_level": float(not exact),  # as a multiple of a row's noise, at which the held-out errors hold
        "notes": [*opened.notes, *doubts, *of_sensors, *notes, *warnings],
    }
    version = _fingerprint(site, leak_free, (leak_lps, emitters, int(seed), timezone, surveyed.to_dict()))
    return Model(Path(opened.name).stem, version, trained, training, crs, timezone, surveyed)


def train_bundled(progress: Progress | None = None) -> Model:
    """The bundled estate's model, for field readings."""
    return train(
        bundled_file(f"{BUNDLED_NAME}.inp"),
        sensors=bundled_file(f"{BUNDLED_NAME}-sensors.csv"),
        reference=bundled_file(f"{BUNDLED_NAME}-reference.csv"),
        leak_lps=(0.2, 1.5),
        progress=progress,
    )


def check_sensor_count(network: Network, sensors: tuple[Sensor, ...]) -> None:
    if len(sensors) > MOST_SENSORS:
        raise TooLargeError(
            f"{network.name}: {len(sensors):,} sensors are above the limit of {MOST_SENSORS:,}. "
            "List the ones that exist in a sensors file (--sensors)."
        )


def checked_range(name: str, given: Any) -> Range | None:
    if given is None:
        return None
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 1e-9 <= low <= high <= 1e6:
        raise InputError(
            f"{name} is {given!r}, but must be a minimum and a maximum, with 0 < minimum <= maximum <= 1e6."
        )
    return low, high


def suitable_leaks(network: Network) -> Range:
    """Up to what the median pipe carries at 1 m/s, kept within 2 % to 25 % of the mean demand; and down to a tenth."""
    largest = float(np.pi / 4 * np.median(network.diameter_mm[network.pipes]) ** 2 / 1000)
    means = np.array([pattern.mean() for pattern in network.patterns])
    if (demand := float(means @ np.maximum(network.base_demand_lps, 0).sum(axis=1))) > 0:
        largest = min(max(largest, 0.02 * demand), 0.25 * demand)
    return float(f"{largest / 10:.2g}"), float(f"{largest:.2g}")


def check_supply(site: Site) -> list[str]:
    """Refuse hydraulics from which nothing can be learned, and note the lesser troubles."""
    network = site.network
    dry = [name for name, wet in zip(network.pipe_ids, site.usual.can_leak, strict=True) if not wet]
    trouble = f"{len(dry)} of {len(network.pipes)} pipes have negative pressure or no supply"
    if len(dry) > len(network.pipes) / 2:
        raise NetworkError(f"{network.name}: {trouble}, and cannot leak. {FIX_NETWORK}")
    notes = [f"{trouble} at mean demand, and are not searched then: {', '.join(dry[:10])}."] if dry else []
    if unmetered := site.unseen_pumps(np.ones(len(site.sensors), bool)):
        notes.append(
            f"No flow meter shows whether these pumps run: {', '.join(unmetered[:10])}. "
            "The state that fits best is assumed, which can hide a leak."
        )
    return notes


def _as_surveyed(site: Site, surveyed: Surveyed) -> Hydraulics:
    """The model as drawn, with each old leak in its likeliest pipe and each valve shut."""
    if not surveyed:
        return site.as_drawn
    network, leaks = site.network, [found.leak for found in surveyed.leaks]
    pipes, shut = (
        np.array([network.pipe_ids.index(pipe) for pipe in ids], int)
        for ids in ([leak.pipe for leak in leaks], surveyed.shut)
    )
    leaks_lps = at_junctions(network, pipes, np.array([leak.flow_lps for leak in leaks]))
    return Hydraulics(site, site.as_drawn.vector, leaks_lps if leaks else None, shut)


def _both_ranges(site: Site, leak_lps: Range | None, emitters: Range | None) -> tuple[Range, Range]:
    """Convert whichever is given into the other, at the network's usual pressures."""
    pressures = np.maximum(site.usual.pipe_pressure_m()[site.usual.can_leak], 1.0)
    low, middle, high = np.sqrt(np.quantile(pressures, [0.05, 0.5, 0.95])).tolist()
    if leak_lps is not None:
        return leak_lps, (_tidy(leak_lps[0] / middle), _tidy(leak_lps[1] / middle))
    assert emitters is not None
    return (_tidy(emitters[0] * low), _tidy(emitters[1] * high)), emitters


def _tidy(value: float) -> float:
    return float(f"{value:.3g}")


def _fingerprint(site: Site, reference: Readings | None, settings: tuple[Any, ...]) -> str:
    digest = hashlib.sha256(repr((method_digest(), site.network.text, site.sensors, site.exact, settings)).encode())
    digest.update(repr([sensor.address for sensor in site.sensors]).encode())
    if reference is not None:
        digest.update(np.nan_to_num(reference.values, nan=-np.inf).tobytes())
        digest.update(b"" if reference.times is None else reference.times.tobytes())
    return digest.hexdigest()[:12]
