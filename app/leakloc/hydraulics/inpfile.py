"""Turn a user's `.inp` file into text that EPANET 2.2 reads, and explain it when EPANET will not."""

from __future__ import annotations

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from leakloc.errors import NetworkError

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel


@dataclass(frozen=True)
class PreparedInp:
    name: str
    text: str
    notes: tuple[str, ...]


def prepare_inp(source: str | os.PathLike[str] | WaterNetworkModel) -> PreparedInp:
    if not isinstance(source, str | os.PathLike):
        from wntr.network import write_inpfile

        with tempfile.TemporaryDirectory() as folder:
            write_inpfile(source, f"{folder}/network.inp")
            return prepare_inp(f"{folder}/network.inp")
    path = Path(source)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise NetworkError(f"{path}: {error.strerror}") from None
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return PreparedInp(path.name, text.replace("\0", "").replace("\r\n", "\n"), ())


def explain_refusal(prepared: PreparedInp, code: int, report: str) -> str:
    reasons = [line.strip() for line in report.splitlines() if "Error" in line]
    return f"{prepared.name}: EPANET cannot open it: {' '.join(reasons[:5]) or f'error {code}'}"
