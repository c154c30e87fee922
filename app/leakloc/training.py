"""From a network, its sensors and perhaps a reference to a model."""

from __future__ import annotations

import hashlib
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from leakloc._version import __version__
from leakloc.bundled import BUNDLED_NAME, bundled_file
from leakloc.errors import InputError, NetworkError, TooLargeError
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import State
from leakloc.hydraulics.epanet.sweeps import PAPER_EMITTERS
from leakloc.hydraulics.epanet.switches import observe_operation
from leakloc.hydraulics.network import Network
from leakloc.locating.baseline import Baseline
from leakloc.locating.calibration import calibrate
from leakloc.locating.estimators import train_estimators
from leakloc.locating.locator import Locator
from leakloc.locating.reference import exact_baseline, learn_baseline
from leakloc.locating.signature_sweep import sweep_signatures
from leakloc.locating.site import UNIT_RUNG, Site
from leakloc.model import EXACT_IGNORES_REFERENCE, Model
from leakloc.progress import Progress
from leakloc.readings import Readings, read_readings, read_sensors
from leakloc.workers import Workers

Range = tuple[float, float]

MOST_SENSORS = 4000  # covariances grow with the square
MOST_REGIMES = 12


def train(
    network: Any,
    *,
    sensors: Any = None,
    reference: Any = None,
    leak_lps: Range | None = None,
    emitters: Range | None = None,
    exact: bool = False,
    seed: int = 0,
    scheduler: str | None = None,
    dayfirst: bool | None = None,
    progress: Progress | None = None,
) -> Model:
    """Sweep leaks along every pipe of an `.inp` file or a WNTR model, and learn to find them.

    Without `sensors`, every junction has a pressure sensor. `reference` holds leak-free readings, in any form that
    `Model.locate` takes. The leaks to look for are a (min, max) of `leak_lps` or of `emitters` (L/s per m^0.5), or else
    a range that suits the network. `exact` declares that readings come from this very model at time zero. `scheduler`
    is the address of a Dask scheduler. `progress` is called with a stage's name, the steps done and the steps in all.
    """
    if leak_lps is not None and emitters is not None:
        raise InputError("Give the leak range as flows or as emitter coefficients, not both.")
    leak_lps, emitters = checked_range("leak_lps", leak_lps), checked_range("emitters", emitters)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed!r}, but must be a whole number, 0 or more.")
    opened = load_network(network)
    gauges = read_sensors(sensors, opened)
    if len(gauges) > MOST_SENSORS:
        raise TooLargeError(
            f"{opened.name}: {len(gauges):,} sensors are above the limit of {MOST_SENSORS:,}. "
            "List the ones that exist in a sensors file (--sensors)."
        )
    leak_free = None if reference is None else read_readings(reference, gauges, dayfirst=dayfirst)
    import scipy.sparse.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)

    # One thread, as the last digits of a matrix product depend on their number.
    with Workers(scheduler, progress) as workers, threadpool_limits(1):
        workers.progress("Solving the network", 0, 1)
        site, notes = _survey(opened, gauges, bool(exact))
        if leak_lps is None and emitters is None:
            leak_lps, emitters = (None, PAPER_EMITTERS) if exact else (suitable_leaks(opened), None)
        leak_lps, emitters = _both_ranges(site, leak_lps, emitters)
        if exact:
            baseline = exact_baseline(site)
            notes += [] if leak_free is None else [EXACT_IGNORES_REFERENCE]
        elif leak_free is None:
            baseline = Baseline.assumed(site)
        else:
            workers.progress("Learning from the reference", 0, 1)
            site = calibrate(site, leak_free)
            baseline, warnings = learn_baseline(site, leak_free)
            notes += warnings
        signatures, tally = sweep_signatures(site, baseline, leak_lps, workers)
        locator = Locator(site, signatures, baseline)
        estimators = train_estimators(locator, emitters, int(seed), workers)
    training = {
        "emitters": list(emitters),
        "seed": int(seed),
        "swept_junctions": len(signatures.junctions),
        "scenarios": asdict(tally + estimators.tally),
        "elm_noise_level": estimators.noise_level,
        "notes": [*opened.notes, *notes],
    }
    version = _fingerprint(site, leak_free, (leak_lps, emitters, int(seed)))
    return Model(Path(opened.name).stem, version, locator, estimators.elms, estimators.held_out, training)


def train_bundled(progress: Progress | None = None) -> Model:
    """The bundled estate's model, for field readings."""
    return train(
        bundled_file(f"{BUNDLED_NAME}.inp"),
        sensors=bundled_file(f"{BUNDLED_NAME}-sensors.csv"),
        reference=bundled_file(f"{BUNDLED_NAME}-reference.csv"),
        leak_lps=(0.2, 1.5),
        progress=progress,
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


def _survey(network: Network, sensors: Any, exact: bool) -> tuple[Site, list[str]]:
    """Refuse hydraulics from which nothing can be learned, and note the lesser troubles."""
    if not len(network.pipes) or not len(network.junctions):
        raise NetworkError(f"{network.name}: needs at least one pipe and one junction to look for leaks in.")
    site = Site(network, sensors, exact, [], network.tank_levels_m[:, 0])
    site.regimes = [site.solver.initial.regime or ()]
    if not exact:
        operation = observe_operation(network)
        site.regimes, site.tank_mean_m = operation.regimes[:MOST_REGIMES], operation.tank_mean_m
    mend = "Run `leakloc inspect` on it, and mend the model."
    site.solver.set_state(site.state(site.regimes[0], 1.0) if not exact else State())
    if not site.solver.solve():
        raise NetworkError(f"{network.name}: the hydraulics do not converge. {mend}")
    rung = site.rung(site.regimes[0], UNIT_RUNG)
    dry = [name for name, wet in zip(network.pipe_ids, rung.can_leak, strict=True) if not wet]
    trouble = f"{len(dry)} of {len(network.pipes)} pipes have negative pressure or no supply"
    if len(dry) > len(network.pipes) / 2:
        raise NetworkError(f"{network.name}: {trouble}, and cannot leak. {mend}")
    notes = [f"{trouble} at mean demand, and are not searched then: {', '.join(dry[:10])}."] if dry else []
    switching = [pump for slot, pump in enumerate(network.pumps) if len({regime[slot] for regime in site.regimes}) > 1]
    if unmetered := [network.link_ids[pump] for pump in switching if pump not in site.gauges.links]:
        notes.append(
            f"No flow meter shows whether these pumps run: {', '.join(unmetered[:10])}. "
            "The state that fits best is assumed, which can hide a leak."
        )
    return site, notes


def _both_ranges(site: Site, leak_lps: Range | None, emitters: Range | None) -> tuple[Range, Range]:
    """Convert whichever is given into the other, at the network's usual pressures."""
    rung = site.rung(site.regimes[0], UNIT_RUNG)
    pressures = np.maximum(rung.pressure_m[rung.can_leak].mean(axis=1), 1.0)
    low, middle, high = np.sqrt(np.quantile(pressures, [0.05, 0.5, 0.95])).tolist()
    if leak_lps is not None:
        return leak_lps, (_tidy(leak_lps[0] / middle), _tidy(leak_lps[1] / middle))
    assert emitters is not None
    return (_tidy(emitters[0] * low), _tidy(emitters[1] * high)), emitters


def _tidy(value: float) -> float:
    return float(f"{value:.3g}")


def _fingerprint(site: Site, reference: Readings | None, settings: tuple[Any, ...]) -> str:
    digest = hashlib.sha256(repr((__version__, site.network.text, site.sensors, site.exact, settings)).encode())
    if reference is not None:
        digest.update(np.nan_to_num(reference.values, nan=-np.inf).tobytes())
        digest.update(b"" if reference.times is None else reference.times.tobytes())
    return digest.hexdigest()[:12]
