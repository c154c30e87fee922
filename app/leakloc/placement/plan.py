"""From the sensors in place and the possible sites to a placement."""

from __future__ import annotations

import codecs
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError, NetworkError
from leakloc.files import refuse_overwriting, write_whole
from leakloc.hydraulics.network import Network
from leakloc.inference.area import area_pipes, pipe_prior
from leakloc.inference.model.site import FIX_NETWORK, Site
from leakloc.placement.confusion import Confusion
from leakloc.placement.evidence import Evidence
from leakloc.placement.forecast import Forecast, forecast
from leakloc.placement.search import SiteChooser
from leakloc.placement.sites import shortlist
from leakloc.progress import Progress
from leakloc.readings import Sensor
from leakloc.readings.export import csv_bytes, excel_bytes
from leakloc.readings.units import to_si

NO_METER = "No flow meter is among the sensors. List the inflow meters, if there are any: they change the best sites."
NEEDS_REFERENCE = (
    "The forecast assumes readings from the new sites from before the leak. Without any, their offsets and the "
    "model's errors there are unknown, and the area hardly shrinks."
)


@dataclass(frozen=True)
class Placement:
    """Where new pressure loggers should go. Made by `leakloc.place`."""

    installed: tuple[Sensor, ...]
    loggers: tuple[Sensor, ...]  # the new ones, the most useful first
    curve: tuple[Forecast, ...]  # with the first so many of them
    spare: tuple[str, ...]  # after a result: tags of the installed loggers that its area needs least, which could move
    leak_lps: tuple[float, float]
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...] = ()  # the files that it was made from

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The installed ones and then the new ones, as `leakloc.train` takes them."""
        return self.installed + self.loggers

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            "loggers": [asdict(sensor) for sensor in self.loggers],
            "installed": [asdict(sensor) for sensor in self.installed],
            "curve": [point._asdict() for point in self.curve],
            "spare": list(self.spare),
            "leak_lps": list(self.leak_lps),
            "warnings": list(self.warnings),
        }

    def to_csv(self) -> bytes:
        """The sensors file. It has a byte-order mark only where Excel needs one, as scripts trip over it."""
        plain = (marked := csv_bytes(self._rows())).removeprefix(codecs.BOM_UTF8)
        return plain if plain.isascii() else marked

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sensors file, as Excel if its name ends in .xlsx. It never replaces one of the inputs."""
        refuse_overwriting(path, self.inputs)
        write_whole(Path(path), excel_bytes(self._rows()) if Path(path).suffix.lower() == ".xlsx" else self.to_csv())

    def _rows(self) -> list[list[Any]]:
        rows: list[list[Any]] = [["tag", "kind", "element", "unit", "sigma", "elevation_m", "address"]]
        for s in self.sensors:
            sigma = s.sigma and float(f"{s.sigma / to_si(s.unit, s.kind):.10g}")
            rows.append([s.tag, s.kind, s.element, s.unit, sigma, s.elevation_m, s.address])
        used = [at for at in range(len(rows[0])) if at < 5 or any(row[at] is not None for row in rows[1:])]
        return [[row[at] for at in used] for row in rows]


def plan(
    network: Network,
    installed: tuple[Sensor, ...],
    candidates: Sequence[Sensor],
    count: int,
    leak_lps: tuple[float, float],
    suspicion: Floats | None,
    progress: Progress,
) -> Placement:
    """`suspicion` is each pipe's probability after a result, which the installed sensors gave."""
    progress("Solving the network", 0, 1)
    candidates, warnings = _worth_trying(network, candidates, count, suspicion)
    site, known = Site(network, (*installed, *candidates), balances=False), len(installed)
    evidence = Evidence.of(site, np.arange(len(site.sensors)) < known, sum(leak_lps) / 2)
    prior = pipe_prior(network, site.usual.can_leak) if suspicion is None else suspicion
    working = np.flatnonzero(~site.usual.blind[:known]).tolist()
    search = SiteChooser(
        evidence, Confusion(network, prior, leak_lps), working, 0 if suspicion is None else len(working)
    )
    chosen, spare = search.choose(range(known, len(site.sensors)), count, progress), []
    if suspicion is not None:
        measures_supply = site.space.measured_by[site.space.is_supply].any(axis=0)
        spare = search.least_needed([s for s in working if site.gauges.is_pressure[s] > measures_supply[s]], chosen)
        warnings.append(NEEDS_REFERENCE)
    if not site.gauges.is_flow.any():
        warnings.append(NO_METER)
    curve = forecast(search, chosen, prior, leak_lps, network, progress)
    loggers, tags = tuple(site.sensors[s] for s in chosen), tuple(site.tags[s] for s in spare)
    return Placement(installed, loggers, tuple(curve), tags, leak_lps, tuple(warnings))


def _worth_trying(
    network: Network, candidates: Sequence[Sensor], count: int, suspicion: Floats | None
) -> tuple[list[Sensor], list[str]]:
    """Those with pressure, and on a large network only some of them. Also returns warnings."""
    point = Site(network, ()).usual
    if point.can_leak.mean() < 0.5:
        raise NetworkError(f"{network.name}: most pipes have negative pressure or no supply. {FIX_NETWORK}")
    nodes = np.array([network.node_index[candidate.element] for candidate in candidates], int)
    supplied = np.isin(nodes, network.link_nodes[network.pipes[point.can_leak & ~point.shut]])
    wet = np.flatnonzero(supplied & (point.junction_pressure_m[nodes] > 0))
    if len(wet) < count:
        raise InputError(
            f"{count:,} loggers were asked for, but only {len(wet):,} of the possible sites are junctions that have "
            "pressure and no sensor yet. Ask for fewer, or list more sites."
        )
    warnings = [f"Sites without pressure at mean demand were left out: {len(nodes) - len(wet):,}."] * (
        len(wet) < len(nodes)
    )
    tried = wet[shortlist(network, nodes[wet], count, None if suspicion is None else area_pipes(network, suspicion))]
    if len(tried) < len(wet):
        warnings.append(f"Of {len(wet):,} possible sites, {len(tried):,} were tried, spread over the network.")
    return [candidates[at] for at in tried], warnings
