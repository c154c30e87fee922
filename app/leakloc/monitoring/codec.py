"""The monitor's state as bytes: a NumPy archive of arrays, one of which is JSON text. No pickles."""

from __future__ import annotations

import io
import json
import zipfile
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from leakloc.errors import ModelError
from leakloc.locating.baseline import Baseline
from leakloc.locating.result import SearchArea
from leakloc.monitoring.alarm import Alarm, Estimate, Fault
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.leaks import Leak
from leakloc.monitoring.memory import Memory, Setup, Trouble
from leakloc.monitoring.twin import Outlook
from leakloc.monitoring.unknowns import Bases
from leakloc.readings import Readings

FORMAT = 1
_RECORDS = (Alarm, Baseline, Bases, Block, Estimate, Fault, Leak, Memory, Outlook, Readings, SearchArea, Setup, Trouble)


def encode(value: Any) -> bytes:
    arrays: dict[str, Any] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := str(len(arrays))] = item
            return {"array": name}
        if isinstance(item, _RECORDS):
            names = [field.name for field in fields(item)] if is_dataclass(item) else item._fields
            return {"record": type(item).__name__, "fields": {name: plain(getattr(item, name)) for name in names}}
        if isinstance(item, tuple):
            return {"tuple": [plain(part) for part in item]}
        if isinstance(item, list):
            return [plain(part) for part in item]
        return item.item() if isinstance(item, np.generic) else item

    text = json.dumps({"format": FORMAT, "value": plain(value)})
    np.savez(stream := io.BytesIO(), json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return stream.getvalue()


def decode(data: bytes) -> Any:
    records = {record.__name__: record for record in _RECORDS}

    def built(item: Any) -> Any:
        if isinstance(item, list):
            return [built(part) for part in item]
        if not isinstance(item, dict):
            return item
        if "array" in item:
            return arrays[item["array"]]
        if "tuple" in item:
            return tuple(built(item["tuple"]))
        return records[item["record"]](**{name: built(part) for name, part in item["fields"].items()})

    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            document = json.loads(arrays["json"].tobytes())
            if document["format"] > FORMAT:
                raise ModelError("The monitor's state was written by a newer leakloc.")
            return built(document["value"])
    except (ValueError, KeyError, TypeError, OSError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
        raise ModelError(f"The monitor's state is damaged ({type(error).__name__}).") from None
