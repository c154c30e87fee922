"""A district's state of repair as far as it has been fitted, with the readings' rows in that state."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.pooling import mean_anchor, pool_point
from leakloc.inference.learning.rows import Rows, refit
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.settings import survey as settings
from leakloc.progress import Progress, silent
from leakloc.surveying.consumption import HOURS, DailyUse, slot_of


def districts_of(network: Network) -> Floats:
    """(districts, junctions): 1 where a junction is nearest to that one of a few junctions that lie far apart."""
    graph, junctions, centres = PipeGraph(network), network.junctions, [0]
    for _ in range(settings.DISTRICTS):
        away_m = graph.from_nodes(np.array(centres[1:] or centres)).min(axis=0)[junctions]
        centres.append(int(away_m.argmax()))
    chosen = np.unique(centres[1:])
    return (graph.nearest(chosen)[junctions] == chosen[:, None]) * 1.0


class Valve(NamedTuple):
    pipe: int  # counted among the pipes
    log_factor: float = np.inf  # on the pipe's resistance, as first estimated

    @property
    def shut(self) -> bool:
        return self.log_factor == np.inf


@dataclass(frozen=True, eq=False)
class SurveyFit:
    """`members` are the rows of each pool."""

    site: Site
    districts: Floats  # see `districts_of`
    baseline: Baseline
    rows: Rows
    members: list[Ints]
    use: DailyUse
    leak_lps: tuple[float, float]
    valves: tuple[Valve, ...] = ()
    scales: Floats = field(default_factory=lambda: np.ones(5))  # on each covariance of `errors.learned_errors`
    quality: Floats = field(
        default_factory=lambda: np.array(settings.UNSURVEYED_QUALITY)
    )  # see `inference.learning.quality`
    signature_error: Floats | float = 0.0  # (readings, readings): the covariance for 1 L/s anywhere
    found_error: Floats | float = 0.0  # the covariance that the signatures of the leaks found so far add
    progress: Progress = silent  # of the work on this fit and those that come of it

    @property
    def hydraulics(self) -> Hydraulics:
        return self.baseline.hydraulics

    @cached_property
    def points(self) -> list[OperatingPoint]:
        return [pool_point(self.baseline, self.rows, pool, mean_anchor(self.rows, pool)) for pool in self.members]

    @cached_property
    def weights(self) -> Floats:
        """Each pool's share of the time."""
        sizes = np.array([len(pool) for pool in self.members])
        return sizes / sizes.sum()

    @cached_property
    def hours(self) -> Floats:
        """(pools, `consumption.HOURS`): the share of each pool's rows that was read then."""
        slots = slot_of(self.rows.clock.hour)
        return np.array([np.bincount(slots[pool], minlength=len(HOURS)) / len(pool) for pool in self.members])

    @property
    def leak_squares(self) -> float:
        """The prior's mean of the leaks' summed squared flows."""
        low, high = self.leak_lps
        return settings.LEAK_COUNT * (low**2 + low * high + high**2) / 3

    def true_values(self) -> Floats:
        """(rows, sensors): the pressures and flows in each row's state, without the sensors' own errors."""
        values, boundaries = np.empty(self.rows.values.shape), self.rows.boundaries(self.site)
        for alike, point in self.rows.alike(self.baseline):
            values[alike] = point.predict(boundaries[alike])
        return values

    def moved(self, vector: Floats, leaks_lps: Floats | None, valves: tuple[Valve, ...], rows: Rows) -> SurveyFit:
        """With other parameters, leaks or valves. Each operating point moves to the mean state of its `rows`."""
        shut = np.array([valve.pipe for valve in valves if valve.shut], int)
        baseline = replace(self.baseline, hydraulics=Hydraulics(self.site, vector, leaks_lps, shut))
        # A pool of one regime has a point of its own. The rows of the others share one for each regime.
        pools = np.zeros(len(rows), int)
        for number, pool in enumerate(self.members, 1):
            pools[pool] = number * (np.ptp(rows.regime[pool]) == 0)
        return replace(self, baseline=baseline, rows=refit(baseline, rows.recentred(self.site, pools)), valves=valves)

    def centre(self, valves: tuple[Valve, ...]) -> Floats:
        """The mean of the parameters' prior, with these valves."""
        centre = np.zeros(self.site.parameters.size)
        for valve in valves:
            centre[self.site.parameters.blocks["pipe_resistance"]][valve.pipe] = 0.0 if valve.shut else valve.log_factor
        return centre
