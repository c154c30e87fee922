"""What a network holds, and what in it would spoil a result."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet import diagnosis
from leakloc.hydraulics.epanet.solver import Solution, Solver
from leakloc.hydraulics.network import PUMP, RESERVOIR, Network


@dataclass(frozen=True)
class Inspection:
    """Demand and pressures are those of time zero. Pressures are None if the network cannot be solved."""

    name: str
    junctions: int
    reservoirs: int
    tanks: int
    pipes: int
    pumps: int
    valves: int
    pipe_length_m: float
    flow_units: str  # of the file; results are always in metres and litres per second
    headloss: str
    pressure_driven: bool
    demand_lps: float
    converged: bool
    min_pressure_m: float | None
    mean_pressure_m: float | None
    max_pressure_m: float | None
    notes: tuple[str, ...]  # what was converted or assumed in reading the file
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        plain = {field.name: getattr(self, field.name) for field in fields(Inspection)}
        return plain | {"notes": list(self.notes), "warnings": list(self.warnings)}

    def to_text(self) -> str:
        lines = self.summary_lines() + bullets("Notes", self.notes)
        warnings = bullets("Warnings", self.warnings) or ["", "Nothing was found that would spoil a result."]
        return "\n".join(lines + warnings)

    def summary_lines(self) -> list[str]:
        pressure = "unknown"
        if self.mean_pressure_m is not None:
            pressure = f"{self.min_pressure_m:.4g} to {self.max_pressure_m:.4g} m, mean {self.mean_pressure_m:.4g} m"
        rows = {
            "Junctions": f"{self.junctions:,}",
            "Reservoirs": f"{self.reservoirs:,}",
            "Tanks": f"{self.tanks:,}",
            "Pipes": f"{self.pipes:,} ({self.pipe_length_m / 1000:,.2f} km)",
            "Pumps": f"{self.pumps:,}",
            "Valves": f"{self.valves:,}",
            "Units of the file": f"{self.flow_units}, {self.headloss} head loss",
            "Demand at time zero": f"{self.demand_lps:,.2f} L/s{', pressure-driven' if self.pressure_driven else ''}",
            "Pressure at time zero": pressure,
        }
        return [self.name, *(f"  {label:<23}{value}" for label, value in rows.items())]


def bullets(heading: str, items: Sequence[str]) -> list[str]:
    lines = [textwrap.fill(item, 100, initial_indent="  - ", subsequent_indent="    ") for item in items]
    return ["", heading, *lines] if items else []


def inspect_network(network: Network) -> Inspection:
    """A network that cannot be solved gets warnings, no error."""
    solution = _solve(network)
    supplied = diagnosis.supplied_nodes(network, solution)
    pressures: Floats = np.empty(0)
    if solution is not None:
        pressures = diagnosis.pressures_m(network, solution.head_m)[network.junctions[supplied[network.junctions]]]
    low, mean, high = (float(of(pressures)) if len(pressures) else None for of in (np.min, np.mean, np.max))
    return Inspection(
        name=network.name,
        junctions=len(network.junctions),
        reservoirs=int((network.node_kinds == RESERVOIR).sum()),
        tanks=len(network.tanks),
        pipes=len(network.pipes),
        pumps=len(network.pumps),
        valves=int((network.link_kinds > PUMP).sum()),
        pipe_length_m=float(network.length_m[network.pipes].sum()),
        flow_units=network.flow_units,
        headloss=network.headloss,
        pressure_driven=network.pressure_driven is not None,
        demand_lps=float(np.maximum(diagnosis.demands_lps(network), 0).sum()),
        converged=solution is not None,
        min_pressure_m=low,
        mean_pressure_m=mean,
        max_pressure_m=high,
        notes=network.notes,
        warnings=diagnosis.diagnose(network, solution),
    )


def _solve(network: Network) -> Solution | None:
    """Solve as training does, so that a network which passes here trains."""
    try:
        solver = Solver(network)
    except NetworkError:
        return None
    try:
        solution = solver.solution() if solver.solve() else None
    finally:
        solver.close()
    return solution if solution is not None and np.isfinite(solution.head_m).all() else None
