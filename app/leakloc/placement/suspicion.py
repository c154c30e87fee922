"""What an earlier answer says of the leak: each pipe's probability, and the size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import Network
from leakloc.inference.area import pipe_prior, pipe_probabilities
from leakloc.street.search import CAUTIONS, searches_in

SIZE_RANGE = (0.7, 1.3)  # times the flow that was found


class Suspicion(NamedTuple):
    probability: Floats  # per pipe
    leak_lps: tuple[float, float] | None
    warnings: list[str]


def read_suspicion(source: Any, network: Network) -> Suspicion:
    """From a result, an alarm or a survey's leak, a list of such, or their JSON. Several leaks count alike."""
    searches = searches_in(source, network)
    name = searches[0].label
    warnings = [f"{name}: {CAUTIONS[s.state]}" for s in searches[:1] if s.state in CAUTIONS]
    if not all(search.is_whole for search in searches):
        warnings.append(f"{name}: some pipes of its search area are not in {network.name}, and were left out.")
    if len(searches) > 1:
        warnings.append(f"{name}: the search areas of its {len(searches):,} answers were taken together.")
    flows = [search.flow_lps for search in searches if search.flow_lps]
    leak_lps = (SIZE_RANGE[0] * min(flows), SIZE_RANGE[1] * max(flows)) if flows else None
    probability = np.mean([pipe_probabilities(network, search.leak) for search in searches], axis=0)
    probability += 1e-9 * pipe_prior(network)  # a rounded 0 rules no pipe out
    return Suspicion(probability / probability.sum(), leak_lps, warnings)
