"""Tell readings in the wrong unit, or heads given as pressures, from a network in trouble."""

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Floats
from leakloc.readings.records import Sensor
from leakloc.readings.units import to_si


def unit_hint(values: Floats, expected: Floats, sensors: Sequence[Sensor], elevations_m: Floats) -> str | None:
    """Return a message if one row looks like another unit, or like heads. All arrays have one entry per sensor."""
    chosen = np.array([sensor.kind == "pressure" for sensor in sensors]) & np.isfinite(values)
    if not chosen.any():
        return None
    read, model = values[chosen], expected[chosen]
    guesses = {f"in {unit}": read * to_si(unit, "pressure") for unit in ("bar", "kPa", "ft", "psi")}
    guesses["heads"] = read - elevations_m[chosen]
    for guess, mended in guesses.items():
        if 10 * np.median(abs(mended - model)) < np.median(abs(read - model)):
            return f"The pressures look as if they were {guess}."
    return None
