"""Find leaks in water networks from an EPANET model and pressure readings.

The names in `__all__`, and those of `leakloc.pipeline`, are the public API. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from leakloc._version import __version__
from leakloc.errors import InputError, LeaklocError, ModelError, NetworkError, ReadingsError, TooLargeError

if TYPE_CHECKING:
    from leakloc.api.inspect import inspect
    from leakloc.api.model import Model, load
    from leakloc.api.place import place
    from leakloc.api.survey import survey
    from leakloc.api.sweep import sweep
    from leakloc.api.train import train
    from leakloc.district.run import run
    from leakloc.evaluation.report import Report
    from leakloc.hydraulics.inspection import Inspection
    from leakloc.placement.plan import Placement
    from leakloc.results.alarm import Alarm
    from leakloc.results.district import District
    from leakloc.results.result import Result
    from leakloc.surveying.result import Survey

__all__ = [
    "Alarm",
    "District",
    "InputError",
    "Inspection",
    "LeaklocError",
    "Model",
    "ModelError",
    "NetworkError",
    "Placement",
    "ReadingsError",
    "Report",
    "Result",
    "Survey",
    "TooLargeError",
    "__version__",
    "inspect",
    "load",
    "place",
    "run",
    "survey",
    "sweep",
    "train",
]

# Imported on first use, so that `leakloc --help` does not wait for NumPy.
_HOMES = {
    "Alarm": "results.alarm",
    "District": "results.district",
    "Inspection": "hydraulics.inspection",
    "Model": "api.model",
    "Placement": "placement.plan",
    "Report": "evaluation.report",
    "Result": "results.result",
    "Survey": "surveying.result",
    "inspect": "api.inspect",
    "load": "api.model",
    "place": "api.place",
    "run": "district.run",
    "survey": "api.survey",
    "sweep": "api.sweep",
    "train": "api.train",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "pipeline":
            return importlib.import_module("leakloc.pipeline")
        if name not in _HOMES:
            raise AttributeError(f"module 'leakloc' has no attribute {name!r}")
        return getattr(importlib.import_module(f"leakloc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
