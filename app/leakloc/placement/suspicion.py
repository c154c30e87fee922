"""What an earlier answer says of the leak: each pipe's probability, and the size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.inference.area import pipe_prior, pipe_probabilities
from leakloc.results.documents import entries_of, read_document, reported
from leakloc.street.search import CAUTIONS, search_for

SIZE_RANGE = (0.7, 1.3)  # times the flow that was found
FIX = "Give what `leakloc locate --json` printed."


class Suspicion(NamedTuple):
    probability: Floats  # per pipe
    leak_lps: tuple[float, float] | None
    warnings: list[str]


def read_suspicion(source: Any, network: Network) -> Suspicion:
    """From a result, an alarm or a survey's leak, a list of such, or their JSON. Several leaks count alike."""
    name, document = read_document(source, "the result", FIX)
    try:
        entries = entries_of(document)
        searches = [search_for(entry, network, name) for entry in entries]
        if any((search.flow_lps or 0) > 1e6 for search in searches):
            raise ValueError
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name}: this is not a result with a search area. {FIX}") from None
    searches = [search for search in searches if search.state == "leak"] or searches
    if not searches:
        raise InputError(f"{name}: it lists no leak, so there is no search area to split. Leave it out.")
    warnings = [f"{name}: {CAUTIONS[s.state]}" for s in searches[:1] if s.state in CAUTIONS]
    if {pipe for entry in entries for pipe in reported(entry).leak.search_area.pipes} - set(network.pipe_ids):
        warnings.append(f"{name}: some pipes of its search area are not in {network.name}, and were left out.")
    if len(searches) > 1:
        warnings.append(f"{name}: the search areas of its {len(searches):,} answers were taken together.")
    flows = [search.flow_lps for search in searches if search.flow_lps]
    leak_lps = (SIZE_RANGE[0] * min(flows), SIZE_RANGE[1] * max(flows)) if flows else None
    probability = np.mean([pipe_probabilities(network, search.leak) for search in searches], axis=0)
    probability += 1e-9 * pipe_prior(network)  # a rounded 0 rules no pipe out
    return Suspicion(probability / probability.sum(), leak_lps, warnings)
