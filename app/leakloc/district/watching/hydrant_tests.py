"""A hydrant that was opened at a known node is located without that knowledge, to see how far the odds hold."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from leakloc import Model
from leakloc.district.store.operations import Operation
from leakloc.district.watching.revision import Revision
from leakloc.district.watching.times import span_of
from leakloc.errors import LeaklocError
from leakloc.hydraulics.graph import PipeGraph
from leakloc.monitoring.clock import covered, days_of
from leakloc.monitoring.monitor import CALIBRATION_DAYS
from leakloc.readings import aligned


def located_tests(change: Revision, model: Model, until: float) -> Iterator[tuple[Operation, dict[str, Any]]]:
    """Those that are over, and whose readings are new."""
    stream = change.stream
    for test in (operation for operation in change.operations if operation.kind == "test"):
        first, last = span_of(stream, test)
        is_new = test.outcome is None or (change.touched_from <= last and first >= stream.kept_from)
        if is_new and last <= min(stream.newest, until):
            try:
                yield test, _located(change, model, str(test.element), first, last)
            except LeaklocError as error:
                yield test, {"problem": str(error)}


def _located(change: Revision, model: Model, node: str, first: float, last: float) -> dict[str, Any]:
    network, rows = model.network, aligned(change.readings(change.log, first, last), model.sensors)
    if node not in network.node_index:
        return {"problem": f"The network has no node {node!r}."}
    if not len(rows.values):
        return {"problem": "No readings of that time are kept."}
    if len(rows.values) > 2:  # at either end the hydrant may have been shut
        rows = rows.take((days_of(rows) > first) & (days_of(rows) < last))
    # The days just before hold the leaks that were running anyway.
    before = change.ordinary(first - CALIBRATION_DAYS, first)
    (result,) = model.locate(rows, reference=before if covered(days_of(before)) >= 1 else None, window=True)
    best, ends = result.candidates[0], network.link_nodes[network.pipes]
    at_node = {network.pipe_ids[pipe] for pipe in np.flatnonzero((ends == network.node_index[node]).any(axis=1))}
    distances_m = PipeGraph(network).from_nearest(np.array([network.node_index[node]]))
    start, end = distances_m[network.link_nodes[link := network.link_index[best.pipe]]].tolist()
    miss_m = min(start + best.position_m, end + float(network.length_m[link]) - best.position_m)
    return {
        "verdict": result.verdict,
        "pipe": best.pipe,
        "flow_lps": best.flow_lps,
        "search_area": result.search_area.to_dict(),
        "in_area": not at_node.isdisjoint(result.search_area.pipes),
        "distance_m": round(miss_m, 1) if np.isfinite(miss_m) else None,
    }
