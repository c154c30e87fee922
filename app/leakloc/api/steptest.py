"""From a trained model and a search to the plan of a step test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from leakloc.api.model import Model
from leakloc.arrays import Floats
from leakloc.errors import InputError
from leakloc.inference.model.clock import Clock
from leakloc.inference.threads import one_thread
from leakloc.monitoring.clock import days_of
from leakloc.readings import Readings
from leakloc.readings.enclosure import enclosure
from leakloc.results.leak import Leak
from leakloc.street.geography import geography_of
from leakloc.street.layers import Layers
from leakloc.street.logged_falls import NO_METERS, logged_falls
from leakloc.street.search import Search
from leakloc.street.step_test import Night, StepTest, plan_step_test

_A_WEEKDAYS_NIGHT = np.datetime64("1970-01-07", "ms") + np.arange(12) * np.timedelta64(30, "m")
_NO_NIGHT = "The model's demand hardly drops at night, so the falls without the leak may be much smaller than these."
_UNMETERED = "No meters enclose the consumers. Read the fall in all supply together, with what any tank gives."


def step_test(
    model: Model,
    search: Search,
    steps: int,
    layers: Layers,
    other_leaks: Sequence[Leak] | None = None,
    connections: int | None = None,
) -> StepTest:
    """`other_leaks` run too. By default they are those of the model's survey, but for the one that is sought."""
    if other_leaks is None:
        other_leaks = [old.leak for old in model.surveyed.leaks if not _is_sought(old.leak, search)]
    (meters, inside), (use_lps, level) = enclosure(model.network, model.sensors), _night_use(model)
    warnings = [_NO_NIGHT] * (level > 0.9) + [_UNMETERED] * (not meters)
    night = Night(use_lps * inside, other_leaks, connections, warnings)
    geography = geography_of(model.network, model.crs)
    return plan_step_test(search, geography, layers, night, steps, model.surveyed.shut)


def falls_in(model: Model, readings: Readings, shut_at: Sequence[float]) -> list[float | None]:
    """`shut_at` is in days, on the clock of the readings."""
    if not (meters := enclosure(model.network, model.sensors).meters):
        raise InputError(NO_METERS)
    columns = [[sensor.tag for sensor in model.sensors].index(tag) for tag in meters]
    return logged_falls(days_of(readings), readings.values[:, columns] * list(meters.values()), shut_at)


def _is_sought(leak: Leak, search: Search) -> bool:
    return leak.pipe in search.area and leak.flow_lps / 2 <= (search.flow_lps or 0.0) <= 2 * leak.flow_lps


def _night_use(model: Model) -> tuple[Floats, float]:
    """Per node, as calibrated, with the network's own emitters; and the level of demand then."""
    baseline, network = model.trained.baseline, model.network
    space, clock = baseline.site.space, Clock.of(_A_WEEKDAYS_NIGHT, len(_A_WEEKDAYS_NIGHT))
    hours = space.boundaries(space.nominal(_A_WEEKDAYS_NIGHT, baseline.weekday), baseline.expected(clock).states)
    quietest, use_lps = hours[space.level_of(hours).argmin()], np.zeros(len(network.node_ids))
    with model.caches.in_use(), one_thread():
        point = baseline.hydraulics.point(baseline.usual_regimes[0], quietest)
        use_lps[network.junctions] = baseline.hydraulics.state(point.regime, point.boundaries).demand_lps
    emitted = network.emitters[network.junctions] * point.junction_pressure_m.clip(min=0) ** network.emitter_exponent
    use_lps[network.junctions] += emitted
    return use_lps.clip(min=0), point.level
