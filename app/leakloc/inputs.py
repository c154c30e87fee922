"""The forms in which the Python API takes tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import os

    import pandas as pd
    from numpy.typing import ArrayLike

    from leakloc.readings import Readings, Sensor, Upload

File: TypeAlias = "str | os.PathLike[str] | Upload"
Row: TypeAlias = "Mapping[Any, Any]"  # from a tag, or "time", to its value
ReadingsSource: TypeAlias = "File | Iterable[File] | pd.DataFrame | Row | Iterable[Row] | ArrayLike | Readings"
SensorsSource: TypeAlias = "File | pd.DataFrame | Iterable[str | Row | Sensor]"
Columns: TypeAlias = "Mapping[str, str] | str"  # from a role or a tag to a heading, or the text of --columns
