"""Which method this installation has. The release's number says too little: a checkout changes without it."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGES = ("api", "checking", "hydraulics", "inference", "locating", "readings", "surveying")


@cache
def method_digest() -> str:
    """Of the code that turns files into a model."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted((path for name in _PACKAGES for path in (root / name).rglob("*.py")), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
