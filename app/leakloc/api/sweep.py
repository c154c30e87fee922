"""The labelled data set of an emitter sweep, for users' own work."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from leakloc.api.train import checked_range
from leakloc.errors import InputError, TooLargeError
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.sweeps import (
    PAPER_EMITTERS,
    PAPER_SIZES,
    PAPER_SPACING_M,
    Tally,
    positions_every,
    solve_seconds,
    sweep_emitters,
)
from leakloc.progress import Progress
from leakloc.readings import read_sensors_with_warnings
from leakloc.readings.units import to_si
from leakloc.workers import Workers, pieces

if TYPE_CHECKING:
    import pandas as pd

LABELS = ("pipe", "position_m", "emitter_coefficient", "flow_lps")
MOST_VALUES = 200_000_000  # 1.6 GB as numbers


def sweep(
    network: Any,
    *,
    sensors: Any = None,
    emitters: tuple[float, float] = PAPER_EMITTERS,
    sizes: int = PAPER_SIZES,
    spacing_m: float = PAPER_SPACING_M,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Solve `sizes` emitters, evenly spaced over `emitters`, every `spacing_m` along every pipe at time zero.

    The defaults are the protocol of Salam et al. The table has the columns `pipe`, `position_m`, `emitter_coefficient`
    and `flow_lps`, then one per sensor, in that sensor's unit. Scenarios that did not converge, or had negative
    pressure at the leak, are left out; `attrs["scenarios"]` counts them.
    `attrs["warnings"]` are about the sensors file.
    """
    import pandas as pd

    opened = load_network(network)
    gauges, warnings = read_sensors_with_warnings(sensors, opened)
    coefficients = checked_range("emitters", emitters) or PAPER_EMITTERS
    if not (sizes >= 1 and 0 < spacing_m < math.inf):
        raise InputError(f"A sweep needs at least one size and a positive spacing, not {sizes} and {spacing_m} m.")
    if clash := set(LABELS) & {sensor.tag for sensor in gauges}:
        raise InputError(f"The sensor tag {min(clash)!r} is also a column of labels. Rename it in a sensors file.")
    lengths = opened.length_m[opened.pipes]
    with np.errstate(over="ignore"):
        scenarios = float(np.ceil(lengths / spacing_m).sum()) * min(sizes, MOST_VALUES)
    if scenarios > (most_scenarios := MOST_VALUES // (len(gauges) + len(LABELS))):
        raise TooLargeError(
            f"{opened.name}: the limit of {MOST_VALUES:,} values allows {most_scenarios:,} scenarios of "
            f"{len(gauges):,} sensors, and this sweep has more. "
            "Use a larger --spacing, fewer --sizes or fewer --sensors."
        )
    positions = [positions_every(length, spacing_m) for length in lengths.tolist()]
    grid = np.linspace(*coefficients, sizes).round(12)
    calls = [(opened, gauges, opened.pipes[run], positions[run], grid) for run in pieces(len(lengths), 32, 4)]
    with Workers(scheduler, progress) as workers:
        parts = workers.map("Sweeping emitters", sweep_emitters, calls, scenarios * solve_seconds(opened, len(gauges)))
    pipes = [pipe for part in parts for pipe in part]
    values = np.concatenate([pipe.values for pipe in pipes])
    values /= [to_si(sensor.unit, sensor.kind) for sensor in gauges]
    table = pd.DataFrame(values, columns=[sensor.tag for sensor in gauges], copy=False)
    names = np.repeat([opened.link_ids[pipe.link] for pipe in pipes], [len(pipe.flow_lps) for pipe in pipes])
    labels = [np.concatenate([getattr(p, name) for p in pipes]) for name in ("position_m", "emitter", "flow_lps")]
    for column, (label, data) in enumerate(zip(LABELS, [names, *labels], strict=True)):
        table.insert(column, label, data)
    table.attrs["scenarios"] = vars(sum((pipe.tally for pipe in pipes), Tally()))
    table.attrs["warnings"] = warnings
    return table
