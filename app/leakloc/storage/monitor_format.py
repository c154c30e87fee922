"""Format 2 of the monitor's state: JSON documents and arrays, under names that do not follow the code's.

A checkpoint names its arrays by their digests, so that the checkpoints of one stream share their blocks. All of it can
be worked out again from the readings, so a later format needs no migration: the stream is replayed.
"""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from leakloc.errors import ModelError
from leakloc.inference.model.site import Site
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.causes import Bases
from leakloc.monitoring.memory import Memory, Setup
from leakloc.monitoring.track import Track
from leakloc.readings import Readings
from leakloc.results.alarm import Alarm, Fault
from leakloc.storage.model_format import pack_baseline, unpack_baseline

FORMAT = 2

# In the order of the constructors.
_BASES = ("pressure_m", "outflows", "errors", "drift", "unseen_drift")
_TRACK = (
    *("pipe", "flow_lps", "started", "noticed", "history", "steps", "growing_from", "growing_until", "ended"),
    *(
        "changed",
        "placed",
        "growth_lps",
        "peak_lps",
        "counted_lps",
        "fraction",
        "found",
        "leeway",
        "evidence",
        "probability",
        "spread",
        "named",
        "within_reach",
    ),
    *("confirmed", "dismissed", "alarm", "beside"),
)
_MEMORY = (
    *("expected", "leaks_lps", "heard", "corrections", "shifts", "faulty_since", "false_starts", "shut", "blocks"),
    *("tracks", "faults", "position", "now", "utc_offset_s", "offset_written", "row_noise", "day_noise", "caution"),
    *("unexplained_since", "explained_at", "opened_at", "frozen", "alarm_count", "fault_count"),
)


def pack_setup(setup: Setup) -> bytes:
    return _archive(pack_baseline(setup.baseline) | {f"bases.{k}": v for k, v in _named(_BASES, setup.bases).items()})


def unpack_setup(site: Site, data: bytes) -> Setup:
    with _reading(), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = dict(archive)
        return Setup(unpack_baseline(site, arrays), Bases(*(arrays[f"bases.{name}"] for name in _BASES)))


def pack_memory(memory: Memory) -> tuple[str, dict[str, bytes]]:
    """The document, and the archives that it names."""
    archives: dict[str, bytes] = {}

    def put(arrays: Mapping[str, Any]) -> str:
        digest = hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays.values())).hexdigest()[:32]
        archives[digest] = _archive(arrays)
        return digest

    def split(values: dict[str, Any]) -> dict[str, Any]:
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        return {name: value for name, value in values.items() if name not in arrays} | {"arrays": put(arrays)}

    upper = np.triu_indices(len(memory.expected))
    document = split(_named(_MEMORY, memory)) | {
        "format": FORMAT,
        "faults": [[sensor, fault.to_dict()] for sensor, fault in memory.faults.items()],
        "tracks": [split(_named(_TRACK, t)) | {"alarm": t.alarm and t.alarm.to_dict()} for t in memory.tracks],
        "blocks": [
            [b.start, b.end, b.days, put({"precision": b.precision[upper], "information": b.information})]
            for b in memory.blocks
        ],
    }
    return json.dumps(document, default=lambda number: number.item()), archives


def unpack_memory(text: str, fetch: Callable[[str], bytes]) -> Memory:
    def get(digest: str) -> dict[str, Any]:
        with np.load(io.BytesIO(fetch(digest)), allow_pickle=False) as archive:
            return dict(archive)

    def block(start: float, end: float, days: float, digest: str) -> Block:
        arrays = get(digest)
        precision, upper = np.empty((len(arrays["information"]),) * 2), np.triu_indices(len(arrays["information"]))
        precision[upper] = precision.T[upper] = arrays["precision"]
        return Block(start, end, days, precision, arrays["information"])

    def track(plain: dict[str, Any]) -> Track:
        plain |= get(plain["arrays"]) | {"steps": tuple(plain["steps"]), "found": tuple(plain["found"])}
        plain["alarm"] = plain["alarm"] and Alarm.from_dict(plain["alarm"])
        plain.setdefault("beside", -1)
        return Track(*(plain[name] for name in _TRACK))

    with _reading():
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise ModelError(f"The monitor's state has format {document['format']}, and this release reads {FORMAT}.")
        document |= get(document["arrays"]) | {
            "shut": tuple(document["shut"]),
            "faults": {sensor: Fault(**fault) for sensor, fault in document["faults"]},
            "tracks": [track(plain) for plain in document["tracks"]],
            "blocks": [block(*plain) for plain in document["blocks"]],
        }
        return Memory(*(document[name] for name in _MEMORY))


def pack_readings(readings: Readings, tags: list[str]) -> bytes:
    arrays = {"tags": tags, "values": readings.values, "times": readings.times, "offsets": readings.utc_offsets_s}
    return _archive({name: array for name, array in arrays.items() if array is not None})


def unpack_readings(data: bytes, tags: list[str]) -> Readings:
    """For the sensors with these tags, which need not be those that were stored."""
    with _reading(), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        columns, absent = (
            dict(zip(archive["tags"].tolist(), archive["values"].T, strict=True)),
            archive["values"][:, 0] * np.nan,
        )
        values = np.column_stack([columns.get(tag, absent) for tag in tags])
        return Readings(values, archive.get("times"), archive.get("offsets"), source="reference")


def unpack_format_1_rows(data: bytes) -> Readings | None:
    """The latest rows, which are all that format 1 kept of the readings, in the order of its model's sensors."""
    with _reading(), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if (record := json.loads(archive["json"].tobytes())["value"]) is None:
            return None
        parts = (record["fields"][name] for name in ("values", "times", "utc_offsets_s"))
        values, times, offsets = (part and archive[part["array"]] for part in parts)
        return Readings(values, times, offsets)


def _named(names: tuple[str, ...], record: Any) -> dict[str, Any]:
    return {name: getattr(record, field.name) for name, field in zip(names, fields(record), strict=True)}


def _archive(arrays: Mapping[str, Any]) -> bytes:
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, OSError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
        raise ModelError(f"The monitor's state is damaged ({type(error).__name__}).") from None
