"""Where a leak may be: the prior over the pipes, and the area to search."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.network import Network
from leakloc.inference import settings
from leakloc.inference.sections import in_sections
from leakloc.results.leak import Leak, SearchArea

DIGITS = 6  # of a probability that is passed on; a pipe with less is left out


def pipe_prior(network: Network, can_leak: Flags | bool = True) -> Floats:
    """Every metre of main that is under pressure is as likely to leak as any other."""
    weights = network.length_m[network.pipes] * np.where(can_leak, 1.0, 1e-12)
    return weights / weights.sum()


def area_pipes(network: Network, probability: Floats, first: int | None = None) -> Ints:
    """The shortest length of main that holds the leak with `settings.AREA_PROBABILITY`, likeliest pipe first.

    It begins with the pipe that the crew is sent to: `first`, or else the likeliest.
    """
    per_metre = probability / network.length_m[network.pipes]
    per_metre[probability.argmax() if first is None else first] = np.inf
    pipes = _first_to_hold(np.argsort(-per_metre, kind="stable"), probability, settings.AREA_PROBABILITY)
    return pipes[np.argsort(-probability[pipes], kind="stable")]


def search_area(network: Network, probability: Floats, first: int | None = None) -> SearchArea:
    pipes = area_pipes(network, probability, first)
    length_m = round(float(network.length_m[network.pipes[pipes]].sum()), 2)
    return SearchArea(tuple(network.pipe_ids[pipe] for pipe in pipes.tolist()), length_m)


def likeliest(probability: Floats, share: float, most: int) -> Ints:
    """The fewest pipes that hold this share, likeliest first: those worth any further work."""
    return _first_to_hold(np.argsort(-probability, kind="stable")[:most], probability, share)


def _first_to_hold(order: Ints, probability: Floats, share: float) -> Ints:
    return order[: np.count_nonzero(probability[order].cumsum() < share) + 1]


def placed_leak(network: Network, probability: Floats, flow_lps: float, pipe: int | None = None) -> Leak:
    """From each pipe's probability. The crew is sent to `pipe`, or else to the likeliest."""
    order, rounded = np.argsort(-probability, kind="stable"), probability.astype(float).round(DIGITS)
    return Leak(
        pipe=network.pipe_ids[order[0] if pipe is None else pipe],
        flow_lps=flow_lps,
        search_area=in_sections(search_area(network, probability, pipe), network, probability),
        candidates={network.pipe_ids[each]: float(rounded[each]) for each in order[rounded[order] > 0].tolist()},
    )


def pipe_probabilities(network: Network, leak: Leak, weights: Floats | None = None) -> Floats:
    """Undo `placed_leak`, also for a result that lists few pipes.

    The others share what is left, by `weights` or else by the prior: first those of the area, up to its probability.
    """
    weights = pipe_prior(network) if weights is None else weights
    stated = np.array([leak.candidates.get(pipe, np.nan) for pipe in network.pipe_ids])
    probability, in_area = np.nan_to_num(stated), np.isin(network.pipe_ids, leak.search_area.pipes)
    for pipes, counted, total in ((in_area, in_area, settings.AREA_PROBABILITY), (~in_area, slice(None), 1.0)):
        shares = weights * (pipes & np.isnan(stated))
        probability += shares / max(shares.sum(), 1e-300) * max(total - probability[counted].sum(), 0.0)
    return probability / probability.sum()


def leak_junctions(network: Network) -> Ints:
    """(pipes, 2): the junctions that share a pipe's leak. An end at a tank or a reservoir leaves it to the other."""
    ends, junctions = network.link_nodes[network.pipes], len(network.junctions)
    return np.minimum(np.where(ends < junctions, ends, ends[:, ::-1]), junctions - 1)


def at_junctions(
    network: Network, pipes: Ints | int, flows_lps: Floats | float, fractions: Floats | float = 0.5
) -> Floats:
    """Per junction: the outflows of leaks in these pipes, each shared between its pipe's ends by its nearness."""
    flows_lps, fractions = np.broadcast_arrays(flows_lps, fractions, pipes)[:2]
    shares = np.stack([flows_lps * (1 - fractions), flows_lps * fractions], axis=-1)
    return np.bincount(leak_junctions(network)[pipes].ravel(), shares.ravel(), len(network.junctions)) * 1.0
