"""Tags that were exchanged, found as the cheapest assignment of columns to sensors."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.checking.finding import DataFault
from leakloc.inference import settings
from leakloc.inference.model.site import Site
from leakloc.readings.wording import listed

FITS = 3.0  # spreads within which a column must lie at its new sensor
SWAP_ODDS = 1e-3  # for a column to be another's; small, as loggers at like pressures fit each other by chance


def misfit_cost(scores: Floats) -> Floats:
    """The negative log of a heavy-tailed density, for misfits in units of their spread."""
    return (settings.PRIOR_DEGREES + 1) / 2 * np.log1p(scores**2 / settings.PRIOR_DEGREES)


def swapped_tags(site: Site, sensors: Ints, scores: Floats) -> list[DataFault]:
    """A finding for each cycle. `scores` is (features, columns, sensors): each misfit in units of its spread."""
    from scipy.optimize import linear_sum_assignment

    own: Flags = np.eye(len(sensors), dtype=bool)
    cost = misfit_cost(scores).sum(axis=0) - ~own * np.log(SWAP_ODDS / max(len(sensors) - 1, 1)) / 2
    target = linear_sum_assignment(np.where(own | (np.abs(scores) < FITS).all(axis=0), cost, np.inf))[1]
    findings, left = [], set(np.flatnonzero(target != np.arange(len(sensors))).tolist())
    while left:
        cycle = [min(left)]
        while target[cycle[-1]] != cycle[0]:
            cycle.append(int(target[cycle[-1]]))
        left -= set(cycle)
        tags = [site.tags[sensors[column]] for column in cycle]
        if len(tags) == 2:
            message = f"{tags[0]} and {tags[1]} seem to be swapped: each reads as the other should."
        else:
            pairs = (f"{tag} reads as {other} should" for tag, other in zip(tags, tags[1:] + tags[:1], strict=True))
            message = f"{len(tags)} tags seem to be swapped among each other: {listed(pairs)}."
        findings.append(DataFault("swapped_tags", tuple(tags), f"{message} Correct the tags.", left_out=True))
    return findings
