"""Historians' marks of quality."""

import re
from collections import Counter

QUALITY_HEADINGS = (
    "quality",
    "opcquality",
    "qualitycode",
    "dataquality",
    "qual",
    "status",
    "statuscode",
    "flag",
    "validity",
    "dataintegrity",
)
# An alarm is a true reading, and may be the leak. 192 to 219 are the good codes of OPC DA.
_GOOD = re.compile(r"(?:good|ok|valid|normal|true|yes|gut|low|high).*|.*alarm.*|g|19[2-9]|2[01]\d", re.IGNORECASE)
_BAD = re.compile(r"bad|uncertain|question|suspect|invalid|fail|fault|err|false|stale|offline|missing", re.IGNORECASE)


def says_bad(mark: str) -> bool:
    return bool(_BAD.search(mark))


def bad_marks(counts: Counter[str]) -> list[str]:
    """Given how often each mark occurs in a column, return those of readings not to use."""
    usable = [mark for mark, _ in counts.most_common() if not says_bad(mark)]
    # 0 is good in one historian and bad in the next, so among unknown codes the commonest is taken as good.
    good = {mark for mark in usable if _GOOD.fullmatch(mark)} or set(usable[:1])
    return [mark for mark in counts if mark and mark not in good]
