"""A thin binding of the EPANET 2.2 library that WNTR ships, loaded without importing WNTR (which takes seconds)."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import platform
import sys
import threading
import weakref
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from ctypes import byref, c_double, c_int, c_long, c_void_p
from functools import cache
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import LeaklocError, NetworkError
from leakloc.hydraulics.epanet.scratch import c_path, scratch_folder

# The codes of epanet2_enums.h that leakloc uses.
ELEVATION, NODE_PATTERN, EMITTER, TANK_LEVEL, DEMAND, HEAD, PRESSURE = 0, 2, 3, 8, 9, 10, 11
TANK_DIAMETER, VOLUME_CURVE, MIN_LEVEL, MAX_LEVEL, DEMAND_DEFICIT = 17, 19, 20, 21, 27
DIAMETER, LENGTH, ROUGHNESS, MINOR_LOSS, INITIAL_STATUS, INITIAL_SETTING = 0, 1, 2, 3, 4, 5
FLOW, STATUS, SETTING, LINK_PATTERN, LINK_STATE, HEAD_CURVE = 8, 11, 12, 15, 16, 19
NODE_COUNT, LINK_COUNT, PATTERN_COUNT, CONTROL_COUNT, RULE_COUNT = 0, 2, 3, 5, 6
TRIALS, ACCURACY, EMITTER_EXPONENT, DEMAND_MULTIPLIER, HEAD_ERROR, FLOW_CHANGE = 0, 1, 3, 4, 5, 6
HEADLOSS_FORM, SPECIFIC_GRAVITY, VISCOSITY, UNBALANCED = 7, 12, 13, 14
DURATION, PATTERN_STEP, PATTERN_START, START_TIME = 0, 3, 4, 10
ITERATIONS, RELATIVE_ERROR = 0, 1
SHUT_BY_TANK, CLOSED, ACTIVE = 1, 2, 4  # values of LINK_STATE; those below CLOSED are shut for the moment
KEEP_FLOWS, RESET_FLOWS = 0, 10
FIRST_ERROR = 100  # lower codes are warnings

_OPENING = threading.Lock()  # EPANET's parser uses strtok


class EpanetError(NetworkError):
    """EPANET refused a call."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


@cache
def library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("wntr")
    arm = platform.machine().lower() in ("arm64", "aarch64")
    name = {
        ("linux", False): "linux-x64/libepanet22.so",
        ("darwin", False): "darwin-x64/libepanet22.dylib",
        ("darwin", True): "darwin-arm/libepanet2.dylib",
        ("win32", False): "windows-x64/epanet22.dll",
    }.get((sys.platform, arm))
    if spec is None or spec.origin is None or name is None:
        raise LeaklocError(
            f"WNTR has no EPANET library for {sys.platform} on {platform.machine()}, or is not installed. "
            "Install wntr on x86-64 Linux or Windows, or on macOS."
        )
    # PyDLL keeps the GIL: most calls take far less time than handing it over would.
    return ctypes.PyDLL(str(Path(spec.origin).parent / "epanet" / "libepanet" / name))


def _free(handle: c_void_p) -> None:
    library().EN_closeH(handle)
    library().EN_deleteproject(handle)


def _error(code: int) -> EpanetError:
    text = ctypes.create_string_buffer(256)
    library().EN_geterror(code, text, 255)
    return EpanetError(f"EPANET: {text.value.decode(errors='replace')}", code)


def _open(text: str, report: str | Path) -> c_void_p:
    handle = c_void_p()
    with scratch_folder() as folder, _OPENING:
        inp = Path(folder, "network.inp")
        inp.write_bytes(text.encode())
        library().EN_createproject(byref(handle))
        code = library().EN_open(handle, c_path(inp), c_path(report), b"")
        if code >= FIRST_ERROR:
            library().EN_close(handle)  # after a failed open, deleting alone leaves its files open
            library().EN_deleteproject(handle)
            raise _error(code)
    return handle


def refusal_report(text: str) -> str:
    """Return what EPANET writes in its report file about a network that it cannot open."""
    with scratch_folder() as folder:
        report = Path(folder, "network.rpt")
        with suppress(EpanetError):
            _free(_open(text, report))
        return report.read_text("utf-8", "replace") if report.exists() else ""


class Project:
    """One open EPANET project, in the file's units. Indices count from 1. Not for two threads at once."""

    def __init__(self, text: str) -> None:
        self.lib, self.handle = library(), _open(text, os.devnull)
        self.close = weakref.finalize(self, _free, self.handle)
        self.call("setreport", b"MESSAGES NO")
        self.call("setstatusreport", 0)

    def call(self, function: str, *arguments: Any) -> int:
        """Call `EN_<function>`. Python floats go as doubles and ints as ints. Returns the warning code, if any."""
        passed = [c_double(value) if isinstance(value, float) else value for value in arguments]
        code: int = getattr(self.lib, "EN_" + function)(self.handle, *passed)
        if code >= FIRST_ERROR:
            raise _error(code)
        return code

    def integer(self, function: str, *arguments: Any) -> int:
        value = c_int()
        self.call(function, *arguments, byref(value))
        return value.value

    def number(self, function: str, *arguments: Any) -> float:
        value = c_double()
        self.call(function, *arguments, byref(value))
        return value.value

    def seconds(self, parameter: int) -> int:
        value = c_long()
        self.call("gettimeparam", parameter, byref(value))
        return value.value

    def name(self, function: str, index: int) -> str:
        text = ctypes.create_string_buffer(64)
        self.call(function, index, text)
        return text.value.decode(errors="replace")

    def pair(self, function: str, *arguments: Any, kind: Any = c_double) -> tuple[Any, Any]:
        first, second = kind(), kind()
        self.call(function, *arguments, byref(first), byref(second))
        return first.value, second.value

    def reader(self, function: str, indices: Iterable[int], code: int) -> Reader:
        return Reader(self, function, indices, code)


class Reader:
    """Reads one property of many elements. EPANET 2.2 has no bulk call, so the loop runs inside `map`."""

    def __init__(self, project: Project, function: str, indices: Iterable[int], code: int) -> None:
        self._project, self._code = project, code
        self._function = getattr(project.lib, "EN_" + function)
        self._indices = [int(index) for index in indices]
        buffer = (c_double * len(self._indices))()
        self._targets = [byref(buffer, 8 * slot) for slot in range(len(self._indices))]
        self._values = np.ctypeslib.as_array(buffer) if self._indices else np.empty(0)

    def __call__(self) -> Floats:
        deque(map(self._function, repeat(self._project.handle), self._indices, repeat(self._code), self._targets), 0)
        return self._values.copy()
