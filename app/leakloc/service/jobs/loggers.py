"""A placement as the service answers it."""

from collections.abc import Sequence
from typing import Any

from leakloc.hydraulics.network import Network
from leakloc.readings import Sensor


def plan_loggers(
    network: Network, sensors: Sequence[Sensor], *, count: int, keep_loggers: bool, **options: Any
) -> dict[str, Any]:
    """A plan that does without the present loggers is still to be compared with them."""
    from leakloc.api.place import place, search_length_m  # SciPy would slow the server's start

    kept = [sensor for sensor in sensors if keep_loggers or sensor.kind != "pressure"]
    placement = place(network, count, sensors=kept or None, **options)
    present_m: float | None = placement.curve[0].search_length_m
    if len(kept) < len(sensors):
        present_m = None if options.get("after") else search_length_m(network, sensors, placement.leak_lps)
    return placement.to_dict() | {"sensors_csv": placement.to_csv().decode(), "present_search_length_m": present_m}
