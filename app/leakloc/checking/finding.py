"""What the check says of a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from leakloc.readings import Readings

Kind = Literal[
    "dead_sensor",
    "units",
    "absolute_pressure",
    "reversed_meter",
    "meter_scale",
    "swapped_tags",
    "possible_swap",
    "misfiled_logger",
    "clock",
    "burst",
    "repair",
    "logger_offset",
    "throttled_pipe",
    "model_misfit",
]


@dataclass(frozen=True)
class DataFault:
    """One doubt, with its remedy. `left_out` says that its sensors would bend the model, and are not used."""

    kind: Kind
    tags: tuple[str, ...]
    message: str
    left_out: bool = False
    time: str | None = None
    sure: bool = False  # of swapped tags, each of which reads as the next should: they may be put right unasked

    @property
    def text(self) -> str:
        return self.message + f" Until then {'it is' if len(self.tags) == 1 else 'they are'} not used." * self.left_out

    def to_dict(self) -> dict[str, Any]:
        found = {"kind": self.kind, "tags": list(self.tags), "time": self.time}
        return found | {"left_out": self.left_out, "message": self.text}


def moment(readings: Readings, row: int) -> str:
    """A row's time, or else its number."""
    return (readings.format_time(row) or f"row {row + 1}").replace("T", " ")
