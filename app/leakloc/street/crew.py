"""What the crew's reports do to the probabilities, by Bayes' rule.

With p_i the probability of pipe i, and m_i the chance that every search of it so far would have missed a leak there
(1 if it was not searched), times the factor of any step test's fall:

    p_i' = p_i m_i / L,   L = sum_i p_i m_i,   P' = P L / (P L + 1 - P)

where P is the probability that there is a leak at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import dijkstra

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.area import pipe_probabilities, search_area
from leakloc.inference.settings import AREA_PROBABILITY
from leakloc.street.search import Search

MISS_PROBABILITY = 0.2  # an assumption, not a measurement; each report may state its own
# Were a result's "over 99 %" taken at its word, no number of empty searches would send the crew anywhere else.
MODEL_DOUBT = 0.05
_ROUGH = "Only the likeliest pipes' probabilities were kept, so the others are estimated from length and distance."

Outcome = Literal["nothing_found", "found"]


@dataclass(frozen=True)
class CrewReport:
    outcome: Outcome
    pipes: Sequence[str]  # just one, where the leak was found
    miss_probability: float = MISS_PROBABILITY
    position_m: float | None = None  # of a find, from its pipe's start node


def after_reports(
    search: Search, reports: Sequence[CrewReport], network: Network, steps: Sequence[tuple[Sequence[str], float]] = ()
) -> Search:
    """Return the search as it stands now. `steps` are each some pipes and their factor. No order matters."""
    index = {pipe: number for number, pipe in enumerate(network.pipe_ids)}
    dry = [(report.pipes, report.miss_probability) for report in reports if report.outcome != "found"]
    missed = np.ones(len(index))
    for pipes, factor in (*dry, *steps):
        missed[[index[pipe] for pipe in pipes if pipe in index]] *= factor
    for find in (report for report in reports if report.outcome == "found" and index.keys() & report.pipes):
        search = replace(search, found=find.pipes[0], found_m=find.position_m)
    if (missed != 1).any():
        searched = frozenset(pipe for pipes, _ in dry for pipe in pipes if pipe in index)
        search = replace(_reweighed(search, missed, network), searched=searched)
    return replace(search, flow_lps=search.flow_lps and search.flows_lps.get(search.pipe, search.flow_lps))


def _reweighed(search: Search, missed: Floats, network: Network) -> Search:
    in_area = np.isin(network.pipe_ids, search.area)
    nearby = _near(in_area, network)
    prior = pipe_probabilities(network, search.leak, nearby)
    doubt = MODEL_DOUBT * prior[missed < 1].sum()  # a search where nothing was expected casts none
    joint = ((1 - doubt) * prior + doubt * nearby) * np.maximum(missed, np.finfo(float).eps)
    likelihood, exists = float(joint.sum()), search.leak_probability
    order = np.argsort(-joint, kind="stable")
    posterior = joint[order] / likelihood
    ranked = [network.pipe_ids[pipe] for pipe in order]
    rough = sum(search.probabilities.values()) < AREA_PROBABILITY
    return replace(
        search,
        leak_probability=None if exists is None else exists * likelihood / (exists * likelihood + 1 - exists),
        area=search_area(network, joint / likelihood).pipes,
        probabilities=dict(zip(ranked, posterior.tolist(), strict=True)),
        warnings=(_ROUGH,) * rough + search.warnings,
    )


def _near(in_area: Flags, network: Network) -> Floats:
    """Where a leak is if the model has misplaced it: by length, and less likely with each block from the area."""
    ends, lengths = network.link_nodes[network.pipes], network.length_m[network.pipes]
    gaps = dijkstra(PipeGraph(network).lengths, directed=False, indices=np.unique(ends[in_area]), min_only=True)
    block_m = np.average(lengths, weights=lengths)  # which the many stubs of a GIS export do not shrink
    weights = lengths * np.exp(-gaps[ends].min(axis=1) / block_m)
    return weights / weights.sum()
