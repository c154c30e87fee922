"""Historians' marks of quality."""

import re
from collections import Counter
from collections.abc import Collection

# "Status" and "flag" are of quality only on their own, or as in "StatusText": "Pump status" is not.
_HEADING = (
    r"(?:(?:opc|data|value|tag|reading)[\W_]?)?"
    r"(?:qual(?:ity|it[äa]e?t|it[éeà]|idade)?|calidad|kwaliteit"
    r"|validity|(?:is ?)?(?:valid|good)|status|flags?|integrity)"
    r"(?:[\W_]?(?:code|desc|description|text|string|str|name|flag|status|detail|id))?"
)
_VERDICT = re.compile(r"(?i)good(?![a-z]).*|bad|uncertain|questionable|suspect|(?:in)?valid")
# An alarm is a true reading, and may be the leak. 192 to 219 are the good codes of OPC DA.
_GOOD = re.compile(r"(?:good|ok|valid|normal|true|yes|gut|low|high).*|.*alarm.*|g|19[2-9]|2[01]\d", re.IGNORECASE)
_BAD = re.compile(r"bad|uncertain|question|suspect|invalid|fail|fault|err|false|stale|offline|missing", re.IGNORECASE)


def is_quality_heading(words: str) -> bool:
    return bool(re.fullmatch(_HEADING, words))


def before_quality(heading: str) -> str | None:
    """Return the "P1" of a heading such as "P1 quality" or "P1.StatusText"."""
    match = re.fullmatch(rf"(?i)(.+?)[\W_]+{_HEADING}\W*", heading[:200])
    return match[1] if match else None


def are_verdicts(marks: Collection[str]) -> bool:
    """Say whether a column holds words such as "Good" and "Bad", and is therefore of quality under any heading."""
    verdicts = set(filter(_VERDICT.fullmatch, marks))
    return bool(verdicts) and all(mark in verdicts or says_bad(mark) for mark in marks)


def says_bad(mark: str) -> bool:
    return bool(_BAD.search(mark))


def bad_marks(counts: Counter[str]) -> list[str]:
    """Given how often each mark occurs in a column, return those of readings not to use."""
    usable = [mark for mark, _ in counts.most_common() if not says_bad(mark)]
    # 0 is good in one historian and bad in the next, so among unknown codes the commonest is taken as good.
    good = {mark for mark in usable if _GOOD.fullmatch(mark)} or set(usable[:1])
    return [mark for mark in counts if mark and mark not in good]
