"""Small TOML files that people write by hand."""

import codecs
import re
import tomllib
from typing import Any

from leakloc.errors import InputError

MAX_BYTES = 65536
_MAX_DOTS_IN_A_LINE = 50  # tomllib's time and memory grow with the square of a dotted key's depth


def parse_toml(name: str, data: bytes, noun: str, example: str) -> dict[str, Any]:
    """The keys, which may stand under the heading `[noun]`. `example` is a line of such a file."""
    remedy = f"A {noun} file has lines such as `{example}`, with a decimal point."
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: this is too long to be a {noun} file. {remedy}")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments and names can hold text outside ASCII, so a legacy code page does no harm.
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    lines = text.replace("\xa0", " ").rstrip("\0\x1a").splitlines()
    for number, line in enumerate(lines, 1):
        if len(re.findall(r"\.+", line)) > _MAX_DOTS_IN_A_LINE:
            raise InputError(f"{name}: line {number} has over {_MAX_DOTS_IN_A_LINE} parts joined by dots. {remedy}")
    try:
        keys = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid TOML: {str(error)[:200]}. {remedy}") from error
    return keys[noun] if list(keys) == [noun] and isinstance(keys[noun], dict) else keys
