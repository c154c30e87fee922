"""Find the heads and flows among a table's columns, and bring them to metres and litres per second."""

import re
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import ReadingsError
from leakloc.pipeline.pipe import Pipe
from leakloc.readings import Table, read_table
from leakloc.readings.records import File
from leakloc.readings.units import measures, to_si

TableSource: TypeAlias = File | Table

_KINDS = {
    "head": {"head", "h", "z"},
    "pressure": {"pressure", "press", "pres", "pre", "p"},
    "flow": {"flow", "flowrate", "q", "f", "discharge"},
}
_ENDS = {
    "in": {"in", "inlet", "up", "upstream", "us", "start", "1"},
    "out": {"out", "outlet", "down", "downstream", "ds", "end", "2"},
}
_JOINED = {f"{k}{e}": (k, e) for ks in _KINDS.values() for k in ks for es in _ENDS.values() for e in es}
_JOINED |= {"inflow": ("flow", "in"), "outflow": ("flow", "out")}
_ABSURD = 1e7  # m or L/s; loggers write such numbers for "no value"


@dataclass(frozen=True)
class Column:
    index: int
    kind: str  # "head", "pressure" or "flow"
    end: str | None  # "in", "out", or None if the name does not say


@dataclass(eq=False)
class Measurements:
    """A table whose columns are known by what they measure. It gathers warnings as they are read."""

    table: Table
    pipe: Pipe
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, source: TableSource, pipe: Pipe, dayfirst: bool | None = None) -> "Measurements":
        table = source if isinstance(source, Table) else read_table(source, dayfirst=dayfirst)
        return cls(table, pipe, list(table.warnings))

    def error(self, message: str) -> ReadingsError:
        return ReadingsError(f"{self.table.source}: {message}")

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.table.source}: {message}")

    def find(self, *, flow: bool, end: str | None = None) -> list[Column]:
        """Return the flow columns, or else those of head and pressure; with `end`, only those at that end."""
        columns = (_classify(index, name, self.table.units[index]) for index, name in enumerate(self.table.columns))
        return [c for c in columns if c and (c.kind == "flow") == flow and end in (None, c.end)]

    def only(self, columns: list[Column], wanted: str, example: str) -> Column:
        if len(columns) == 1:
            return columns[0]
        names = ", ".join(self.table.columns[:12]) or "none"
        count = "Several columns" if columns else "No column"
        raise self.error(f"{count} could be {wanted} (the columns are: {names}). Name them as in `{example}`.")

    def values(self, column: Column) -> Floats:
        """Return a column in m or L/s, with NaN for what is missing."""
        name, flow = self.table.columns[column.index], column.kind == "flow"
        unit = self.table.units[column.index] or (self.pipe.flow_unit if flow else self.pipe.pressure_unit)
        if unit is None:
            unit, key = ("L/s", "flow_unit") if flow else ("m", "pressure_unit")
            self.warn(
                f"{'flows' if flow else 'heads'} have no unit and are taken as {unit}. "
                f"If that is wrong, set {key} in the pipe's file."
            )
        if not measures(unit, column.kind):
            raise self.error(f"column {name!r} is in {unit}, which is no unit of {column.kind}. Correct its name.")
        raw = self.table.values[:, column.index]
        factor = to_si(unit, column.kind)
        return np.where(np.abs(raw) < _ABSURD / factor, raw, np.nan) * factor

    def sampled_evenly(self, *series: Floats) -> tuple[Floats, list[Floats]]:
        """Return an even time axis at the usual spacing of the rows, and each series on it."""
        if self.table.seconds is None:
            raise self.error("there is no time column. Add one named time_s, in seconds.")
        known = np.isfinite(series).all(axis=0) & (np.abs(self.table.seconds) < 1e11)
        times, group, counts = np.unique(self.table.seconds[known], return_inverse=True, return_counts=True)
        if len(times) < 10:
            raise self.error(f"only {len(times)} rows have values and a time of their own. Record for longer.")
        gaps = np.diff(times)
        usual = max(float(np.median(gaps)), 1e-9)
        # Rounded times make the median spacing a little off, so count the steps between the ends.
        steps = round((times[-1] - times[0]) / max(gaps[gaps < 2.5 * usual].mean(), 1e-9))
        if gaps.max() > (times[-1] - times[0]) / 2:
            raise self.error(f"the rows stop at {times[gaps.argmax()]:.6g} s for most of the time. Give one recording.")
        steps = min(max(steps, 9), 5 * len(times))
        if gaps.max() > 5 * usual:
            self.warn(
                f"gaps of up to {gaps.max():.3g} s, the longest after "
                f"{times[gaps.argmax()]:.6g} s, were bridged by straight lines."
            )
        even = np.linspace(times[0], times[-1], steps + 1)
        return even, [np.interp(even, times, np.bincount(group, values[known]) / counts) for values in series]


def rounded(value: float) -> str:
    """Spell a rate for a message: three digits, without an exponent."""
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def _classify(index: int, name: str, unit: str | None) -> Column | None:
    found = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    words = {part for word in found for part in _JOINED.get(word, (word.lstrip("0"),))}
    kinds = [kind for kind, names in _KINDS.items() if words & names]
    ends = [end for end, names in _ENDS.items() if words & names]
    if not kinds and unit is not None:
        kinds = [kind for kind in ("flow", "pressure") if measures(unit, kind)]
    if not kinds:
        return None
    column = Column(index, kinds[0], ends[0] if len(ends) == 1 else None)
    return replace(column, kind="pressure") if {"head", "pressure"} <= set(kinds) else column
