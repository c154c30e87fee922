#!/usr/bin/env python3
"""Run the tests on the lowest version of each dependency that pyproject.toml allows. Arguments go to pytest.

The packages go into .venv-lowest. Run this with Python 3.11: some of them have no build for a later Python.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv-lowest"
PROGRAMS = ENVIRONMENT / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = PROGRAMS / "python"


def install() -> None:
    """Pin what users install at its lowest, then add the test tools at their newest."""
    if not ENVIRONMENT.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    pins, uv = ENVIRONMENT / "lowest.txt", ["uv", "--quiet", "pip"]
    pins.unlink(missing_ok=True)  # or uv would keep its earlier choices
    lowest = ["--resolution", "lowest-direct", "--extra", "cluster", "--extra", "cnn", "--extra", "feeds"]
    for command in (
        ["pip", "install", "--quiet", "--disable-pip-version-check", "uv"],
        [*uv, "compile", "pyproject.toml", *lowest, "--output-file", pins],
        [*uv, "install", "--constraint", pins, "--editable", ".[dev,cluster,cnn,feeds]"],
    ):
        subprocess.run([PYTHON, "-m", *command], cwd=ROOT, check=True)


def main() -> int:
    install()
    settings = {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}", "OMP_NUM_THREADS": "1"}
    return subprocess.run([PYTHON, "-m", "pytest", *sys.argv[1:]], cwd=ROOT, env=os.environ | settings).returncode


if __name__ == "__main__":
    sys.exit(main())
