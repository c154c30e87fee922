"""What an earlier answer says of the leak: each pipe's probability, and the size."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.inference.posterior import pipe_prior
from leakloc.inference.settings import AREA_PROBABILITY
from leakloc.readings import Upload
from leakloc.street.search import CAUTIONS, Search, search_for

LISTS = ("results", "alarms", "leaks")  # of `locate`, `monitor` and `survey`
SIZE_RANGE = (0.7, 1.3)  # times the flow that was found
MEND = "Give what `leakloc locate --json` printed."


class Suspicion(NamedTuple):
    probability: Floats  # per pipe
    leak_lps: tuple[float, float] | None
    warnings: list[str]


def read_suspicion(source: Any, network: Network) -> Suspicion:
    """From a result, an alarm or a survey's leak, a list of such, or their JSON. Several leaks count alike."""
    name, document = _document(source)
    try:
        if isinstance(document, Mapping):
            document = next((document[key] for key in LISTS if key in document), [document])
        findings = [item.to_dict() if hasattr(item, "to_dict") else item for item in document]
        searches = [search_for(finding, network, name) for finding in findings]
        searches = [search for search in searches if search.state == "leak"] or searches
        if not searches:
            raise InputError(f"{name}: it lists no leak, so there is no search area to split. Leave it out.")
        probability = np.mean([_probabilities(search, network) for search in searches], axis=0)
        flows = [float(search.flow_lps) for search in searches if search.flow_lps]
        if not (np.isfinite(probability).all() and all(0 < flow <= 1e6 for flow in flows)):
            raise ValueError
    except InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise InputError(f"{name}: this is not a result with a search area. {MEND}") from None
    warnings = [f"{name}: {CAUTIONS[s.state]}" for s in searches[:1] if s.state in CAUTIONS]
    if any(len(_area(finding) - set(network.pipe_ids)) for finding in findings):
        warnings.append(f"{name}: some pipes of its search area are not in {network.name}, and were left out.")
    if len(searches) > 1:
        warnings.append(f"{name}: the search areas of its {len(searches):,} answers were taken together.")
    leak_lps = (SIZE_RANGE[0] * min(flows), SIZE_RANGE[1] * max(flows)) if flows else None
    return Suspicion(probability, leak_lps, warnings)


def _area(finding: Mapping[str, Any]) -> set[str]:
    return set(finding.get("latest", finding)["search_area"]["pipes"])


def _document(source: Any) -> tuple[str, Any]:
    if not isinstance(source, str | Path | Upload):
        return "the result", source.to_dict() if hasattr(source, "to_dict") else source
    name = source.name if isinstance(source, Upload) else str(source)
    try:
        return name, json.loads(source.data if isinstance(source, Upload) else Path(source).read_bytes())
    except OSError as error:
        raise InputError(f"{name}: cannot read it ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: this is not JSON ({error}). {MEND}") from None


def _probabilities(search: Search, network: Network) -> Floats:
    """A result lists few candidates. The rest of its area shares the rest of 90 %, and the others what is left."""
    prior = pipe_prior(network.length_m[network.pipes], np.ones(len(network.pipes), bool))
    stated = np.array([search.probabilities.get(pipe, np.nan) for pipe in network.pipe_ids], float)
    probability, in_area = np.clip(np.nan_to_num(stated), 0, 1), np.isin(network.pipe_ids, search.area)
    for pipes, total in ((in_area, AREA_PROBABILITY), (~in_area, 1.0)):
        share = prior * (pipes & np.isnan(stated))
        probability += share / max(share.sum(), 1e-300) * max(total - probability.sum(), 0.0)
    probability += 1e-9 * prior  # a rounded 0 rules no pipe out
    return probability / probability.sum()
