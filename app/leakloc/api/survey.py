"""From a network and some days of readings to a survey. It needs no training and no reference."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path

from leakloc.api.train import Range, check_supply, checked_range, suitable_leaks
from leakloc.errors import InputError, NetworkError, ReadingsError, TooLargeError
from leakloc.hydraulics.epanet.loading import NetworkSource, load_network
from leakloc.inference.model.site import Site
from leakloc.inference.threads import one_thread
from leakloc.inputs import Columns, ReadingsSource, SensorsSource
from leakloc.progress import Progress, silent
from leakloc.readings import read_readings, read_sensors_with_warnings
from leakloc.street.geography import checked_crs, geography_of
from leakloc.surveying.findings import survey_site
from leakloc.surveying.result import Inputs, Survey

MOST_SENSORS = 500  # the work grows with the cube of their number


def survey(
    network: NetworkSource,
    readings: ReadingsSource,
    *,
    sensors: SensorsSource,
    leak_lps: Range | None = None,
    night_use_lps: float | None = None,
    connections: int | None = None,
    timezone: str | None = None,
    crs: str | None = None,
    dayfirst: bool | None = None,
    columns: Columns | None = None,
    progress: Progress | None = None,
) -> Survey:
    """Find the leaks and shut valves that were there all through `readings`, and calibrate the model.

    `readings` need times and a whole day at least; a week is best. `leak_lps` is the (min, max) of the leaks to look
    for. `night_use_lps` is the customers' legitimate use in the hour of least flow, and overrides the model's pattern.
    `connections` is the number of service connections, for the ILI. The other arguments are those of `train`.
    """
    leak_lps = checked_range("leak_lps", leak_lps)
    if night_use_lps is not None and not (isinstance(night_use_lps, Real) and 0 <= night_use_lps < math.inf):
        raise InputError(f"The night use is {night_use_lps!r}, but must be a flow in L/s, 0 or more.")
    if connections is not None and not (isinstance(connections, Integral) and 1 <= connections <= 10**9):
        raise InputError(f"The number of connections is {connections!r}, but must be a whole number, 1 or more.")
    opened = load_network(network)
    inp = Path(network).read_bytes() if isinstance(network, str | os.PathLike) else opened.text.encode()
    crs = None if crs is None else checked_crs(str(crs), opened)
    gauges, of_sensors = read_sensors_with_warnings(sensors, opened)
    if len(gauges) > MOST_SENSORS:
        raise TooLargeError(
            f"{opened.name}: {len(gauges):,} sensors are above a survey's limit of {MOST_SENSORS}. "
            "Survey one district at a time."
        )
    read = partial(read_readings, readings, gauges, timezone=timezone, dayfirst=dayfirst, columns=columns)
    table, logged = read(), None
    if table.known_at is not None and not isinstance(readings, Iterator):  # alignment keeps few of a fast meter's rows
        with suppress(TooLargeError):
            logged = read(align=False)
    if not len(table.values):
        raise ReadingsError(f"{table.source}: holds no rows of readings.")
    with one_thread():
        site = Site(opened, gauges)
        if not site.space.is_consumer.any():
            raise NetworkError(f"{opened.name}: has no demands, and a survey needs them. Give the junctions theirs.")
        if night_use_lps is not None and night_use_lps > 2 * site.space.mean_demand_lps:
            raise InputError(
                f"The night use is {night_use_lps:g} L/s, but the mean demand of {opened.name} is only "
                f"{site.space.mean_demand_lps:.3g} L/s. Give the night use in L/s."
            )
        doubts = [] if crs is None else geography_of(opened, crs).warnings
        table = replace(table, warnings=(*doubts, *of_sensors, *check_supply(site), *table.warnings))
        inputs = Inputs(network=opened, inp=inp, crs=crs, files=(network, readings, sensors))
        sizes = leak_lps or suitable_leaks(opened)
        return survey_site(site, table, inputs, sizes, night_use_lps, connections, progress or silent, logged)
