"""The leaks of a survey's result, as alarms to begin with."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.locating.result import SearchArea
from leakloc.monitoring.alarm import Alarm, Estimate
from leakloc.readings import Upload

LIKELY = 0.5  # the probability that a leak exists, from which it is listed
MEND = "Give what `leakloc survey --json` printed for this network."


def read_survey(source: Any, network: Network) -> list[Estimate]:
    """`source` is a survey's result, its dictionary, or a JSON file of that. The estimates have no time."""
    name, document = "survey", source.to_dict() if hasattr(source, "to_dict") else source
    if isinstance(source, str | os.PathLike | Upload):
        name = source.name if isinstance(source, Upload) else os.fspath(source)
        try:
            document = json.loads(source.data if isinstance(source, Upload) else Path(source).read_bytes())
        except OSError as error:
            raise InputError(f"{name}: cannot be read ({error.strerror}). Check the path.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}: is not JSON ({error}). {MEND}") from None
    if not isinstance(document, Mapping) or not isinstance(document.get("leaks"), list | tuple):
        raise InputError(f'{name}: has no list of "leaks". {MEND}')
    length_m, leaks = dict(zip(network.pipe_ids, network.length_m[network.pipes].tolist(), strict=True)), []
    for number, leak in enumerate(document["leaks"], 1):
        try:
            pipes = tuple(dict.fromkeys([leak["pipe"], *leak["search_area"]["pipes"]]))
            exists, flow_lps = float(leak["probability"]), float(leak["flow_lps"])
            if not (0 <= exists <= 1 and 0 <= flow_lps < math.inf):
                raise ValueError
        except (KeyError, TypeError, ValueError, OverflowError):
            needs = "a pipe, a probability from 0 to 1, a flow_lps of 0 or more, and a search_area with pipes"
            raise InputError(f"{name}: leak {number} needs {needs}. {MEND}") from None
        if unknown := [pipe for pipe in pipes if pipe not in length_m]:
            raise InputError(f"{name}: leak {number}: {network.name} has no pipe {unknown[0]!r}. {MEND}")
        if exists >= LIKELY and flow_lps:  # a survey does not say how its area's pipes share the probability
            area = SearchArea(pipes, round(sum(length_m[pipe] for pipe in pipes), 2))
            leaks.append(Estimate("", pipes[0], round(exists / len(pipes), 4), flow_lps, area))
    return leaks


def standing_alarms(leaks: list[Estimate], time: str) -> list[Alarm]:
    """Raised at the stream's first reading."""
    return [
        Alarm(
            id=number,
            raised_at=time,
            started_at=time,
            onset="standing",
            pipe=leak.pipe,
            probability=leak.probability,
            flow_lps=leak.flow_lps,
            search_area=leak.search_area,
            latest=leak._replace(at=time),
        )
        for number, leak in enumerate(leaks, 1)
    ]
