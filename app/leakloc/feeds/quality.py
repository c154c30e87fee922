"""Which of a source's marks of quality are bad. The rule is that of a file, on all that the source has given."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from leakloc.feeds.spool import Spool
from leakloc.feeds.values import mark_of
from leakloc.readings.tables.quality import bad_marks

MOST_MARKS = 100  # that are remembered


class Quality:
    def __init__(self, spool: Spool, good_marks: Collection[str] = ()) -> None:
        """If the user states `good_marks`, all others are bad."""
        self._spool, self._good = spool, {mark.casefold() for mark in good_marks}

    def bad_among(self, source: str, records: Iterable[Mapping[str, Any]]) -> set[str]:
        """It learns from them too."""
        counts = Counter(filter(None, map(mark_of, records)))
        if self._good or not counts:
            return {mark for mark in counts if mark.casefold() not in self._good}
        counts = Counter(self._spool.recall("quality", source)) + counts
        self._spool.note("quality", source, dict(counts.most_common(MOST_MARKS)))
        return set(bad_marks(counts))
