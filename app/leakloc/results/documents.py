"""Read back what `locate`, `monitor` and `survey` gave: as objects, as dictionaries or as a JSON file."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from leakloc.errors import InputError
from leakloc.readings import Upload
from leakloc.results.alarm import Estimate
from leakloc.results.leak import Leak
from leakloc.results.result import ALL_CLEAR

LISTS = ("results", "alarms", "leaks")  # in the documents of `locate`, `monitor` and `survey`


@dataclass(frozen=True)
class Reported:
    """A leak, with what its result says about believing it."""

    leak: Leak
    state: str  # "leak"; else "no_leak", "unsettled", "unexplained", "stopped", "withdrawn" or "dismissed"
    exists: float | None = None  # the probability that there is a leak at all
    time: str | None = None
    positions_m: Mapping[str, float] = field(default_factory=dict)  # by pipe
    flows_lps: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def read_document(source: Any, name: str, fix: str) -> tuple[str, Any]:
    """What to call the source in messages, and its content. `name` is for one that is no file."""
    if not isinstance(source, str | os.PathLike | Upload):
        return name, _plain(source)
    name = source.name if isinstance(source, Upload) else os.fspath(source)
    try:
        return name, json.loads(source.data if isinstance(source, Upload) else Path(source).read_bytes())
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: this is not JSON ({error}). {fix}") from None


def entries_of(document: Any) -> list[Any]:
    """The results, alarms or leaks of a document. One of them alone, or a list of such, will do too."""
    if isinstance(document, Mapping):
        document = next((document[key] for key in LISTS if key in document), [document])
    return list(map(_plain, document))


def reported(entry: Any) -> Reported:
    """Of a result, an alarm or one leak of a survey. Raises ValueError for anything else."""
    try:
        found = (
            _of_result(entry) if "verdict" in entry else _of_alarm(entry) if "latest" in entry else _of_survey(entry)
        )
        chances = [found.exists or 0.0, *found.leak.candidates.values()]
        if not (all(0 <= chance <= 1 for chance in chances) and 0 <= found.leak.flow_lps < math.inf):
            raise ValueError("a probability or the flow is impossible")
        hash((found.leak.pipe, *found.leak.search_area.pipes))
        return replace(found, warnings=tuple(entry.get("warnings", ())))
    except (AttributeError, LookupError, OverflowError, TypeError) as error:
        raise ValueError(repr(error)) from None


def is_conclusive(result: Mapping[str, Any]) -> bool:
    """Also of a result that was stored without saying so."""
    return result.get("conclusive", result["verdict"] != "no_leak" or (result["leak_probability"] or 0) <= ALL_CLEAR)


def _of_result(result: Mapping[str, Any]) -> Reported:
    state = "unsettled" if result["verdict"] == "no_leak" and not is_conclusive(result) else result["verdict"]
    positions_m, flows_lps = (
        {each["pipe"]: float(each[key]) for each in result["candidates"] if each.get(key) is not None}
        for key in ("position_m", "flow_lps")
    )
    return Reported(
        Leak.from_dict(result), state, result["leak_probability"], result.get("time"), positions_m, flows_lps
    )


def _of_alarm(alarm: Mapping[str, Any]) -> Reported:
    over = alarm.get("status") in ("withdrawn", "dismissed")
    state = alarm["status"] if over else "stopped" if alarm.get("closed_at") else "leak"
    return Reported(Estimate.leak_in(alarm["latest"]), state, time=alarm["raised_at"])


def _of_survey(leak: Mapping[str, Any]) -> Reported:
    return Reported(replace(Leak.from_dict(leak), flow_lps=float(leak["flow_lps"])), "leak", float(leak["probability"]))


def _plain(value: Any) -> Any:
    return value.to_dict() if hasattr(value, "to_dict") else value
