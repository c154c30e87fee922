"""What every single-pipe method answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from leakloc.arrays import Floats
from leakloc.pipeline.physics import hole_diameter_mm

Verdict = Literal["leak", "no_leak", "unexplained"]
Z90 = 1.645  # half the width of a 90 % interval, in standard deviations
_MAX_POINTS = 1200


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    x: Floats
    y: Floats
    points: bool = False  # draw dots, not a line

    def to_dict(self) -> dict[str, Any]:
        known = np.flatnonzero(np.isfinite(self.x) & np.isfinite(self.y))
        shown = known[:: max(1, -(-len(known) // _MAX_POINTS))]
        x, y = ([float(f"{value:.8g}") for value in values[shown]] for values in (self.x, self.y))
        return {"name": self.name, "x": x, "y": y, "points": self.points}


@dataclass(frozen=True, eq=False)
class Plot:
    """One chart of evidence, as data, so that a file and the web page draw the same."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    marks: Mapping[str, float] = field(default_factory=dict)  # labelled places on the x axis

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "x_label": self.x_label,
            "y_label": self.y_label,
            "series": [series.to_dict() for series in self.series],
            "marks": [{"label": label, "x": float(x)} for label, x in self.marks.items()],
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """The verdict on one pipe. Positions are from the upstream end, and intervals hold 90 %.

    The position and the size are None unless the verdict is "leak". The position is also None for a leak that the
    data cannot place; a warning then says what to record.
    """

    method: str
    verdict: Verdict
    position_m: float | None = None
    position_interval_m: tuple[float, float] | None = None
    flow_lps: float | None = None
    effective_area_mm2: float | None = None
    wave_speed_m_s: float | None = None  # as measured
    cavitation: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)  # particular to the method
    evidence: tuple[Plot, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def leak_diameter_mm(self) -> float | None:
        """The diameter of a sharp-edged round hole that would leak as much."""
        return None if self.effective_area_mm2 is None else hole_diameter_mm(self.effective_area_mm2 * 1e-6)

    def summary(self) -> str:
        """Say the finding in plain words."""
        if self.verdict == "no_leak":
            return "No leak found."
        if self.verdict == "unexplained":
            return "Neither an intact pipe nor one leak explains the measurements."
        place = "Leak, at a position that these measurements cannot determine."
        if self.position_m is not None and self.position_interval_m is not None:
            low, high = self.position_interval_m
            digits = 2 if high - low < 2 else 1
            place = (
                f"Leak {self.position_m:.{digits}f} m from the upstream end "
                f"(90 % interval {low:.{digits}f} to {high:.{digits}f} m)."
            )
        if self.flow_lps is None or self.leak_diameter_mm is None:
            return place
        return f"{place} It loses about {self.flow_lps:.3g} L/s, like a hole of {self.leak_diameter_mm:.1f} mm."

    def to_dict(self) -> dict[str, Any]:
        """Return the finding as plain data that JSON can hold."""
        numbers = (
            "position_m", "position_interval_m", "flow_lps", "effective_area_mm2", "leak_diameter_mm",
            "wave_speed_m_s", "cavitation", "details", "warnings",
        )  # fmt: skip
        return {
            "method": self.method,
            "verdict": self.verdict,
            "summary": self.summary(),
            **{name: _plain(getattr(self, name)) for name in numbers},
            "evidence": [plot.to_dict() for plot in self.evidence],
        }

    def save_plot(self, path: Any) -> None:
        """Draw the evidence into a PNG, SVG or PDF file."""
        from leakloc.pipeline.plotting import save_plots

        save_plots(self.summary(), [plot.to_dict() for plot in self.evidence], path)


def interval_within(position_m: float, half_width_m: float, length_m: float) -> tuple[float, float]:
    return max(0.0, float(position_m - half_width_m)), min(float(length_m), float(position_m + half_width_m))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
