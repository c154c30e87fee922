"""Post what waits in the store, and tell the service how the feed is doing."""

import secrets
import time
from collections.abc import Sequence
from typing import Any

from leakloc.errors import InputError
from leakloc.feeds import clocks
from leakloc.feeds.aside import LONGEST
from leakloc.feeds.client import Client, ServiceError
from leakloc.feeds.districts import District, Districts
from leakloc.feeds.intake import Intake
from leakloc.feeds.spool import Count
from leakloc.feeds.values import Reading
from leakloc.logs import log_event
from leakloc.readings.wording import listed

ALL = "*"
NAMED_ASIDE = 20
RETRY_S = 15.0  # for a district that takes no readings, while the others do
_BAD_READINGS, _TOO_LARGE = 422, 413


class Delivery:
    def __init__(self, client: Client, intake: Intake, source: str, wanted: Sequence[str]) -> None:
        self._client, self._intake, self._spool = client, intake, intake.spool
        self._source, self._wanted = source, wanted
        self.problems, self._retry_at = dict[str, str](), dict[str, float]()  # by district
        self._gone = set[str]()  # districts that the service had, and no longer has
        self._id = self._spool.recall("feed", source) or secrets.token_hex(8)
        self._spool.note("feed", source, self._id)
        self._use_known_setups()

    def waiting(self) -> dict[str, int]:
        served = self._intake.districts.served if self._intake.districts else ()
        return {name: count.waiting for name, count in self._spool.counts().items() if count.waiting and name in served}

    def status(self) -> dict[str, Any]:
        intake, counts, aside = self._intake, self._spool.counts(), self._intake.aside.recent()
        full = f"Its store is full, at {intake.most_waiting:,} readings, so it takes no more." * intake.is_full()
        full += f" The service refuses those of {listed(self.problems)}." * bool(full and self.problems)
        names = list(intake.districts.served if intake.districts else ())
        if ALL in self._wanted:  # the others have feeds of their own
            names = [name for name in names if name in counts] or names
        return {
            "source": self._source,
            "keeps_running": not intake.once,
            "problem": (intake.problem or intake.delay() or full)[:LONGEST] or None,
            "set_aside": aside[:NAMED_ASIDE],
            "set_aside_count": sum(each["times"] for each in aside),
            "districts": {
                name: counts.get(name, Count())._asdict() | {"problem": self.problems.get(name)} for name in names
            },
        }

    def report(self) -> None:
        """And learn of the districts that are new or have changed."""
        setups = self._client.report(self._id, self.status())
        known = self._spool.notes("setup")
        self._gone = known.keys() - setups.keys()
        names = list(setups) if ALL in self._wanted else self._wanted
        if unknown := [name for name in names if name not in setups and name not in known]:
            has = f"It has {listed(setups)}." if setups else "Add it first."
            raise InputError(f"The service has no district {listed(map(repr, unknown))}. {has}")
        changed = [name for name in names if name in setups and known.get(name, {}).get("as_of") != setups[name]]
        for name in changed:
            try:
                self._spool.note("setup", name, self._client.setup(name) | {"as_of": setups[name]})
            except ServiceError as error:
                if error.status is None or not (ALL in self._wanted or name in known):
                    raise
                self._intake.warn([f"{name}: {error}"])
        if changed or self._spool.recall("service", "districts") != list(setups):
            self._spool.note("service", "districts", list(setups))
            self._use_known_setups()

    def _use_known_setups(self) -> None:
        """They are stored, so that a collector which starts while the service is down can read its source."""
        known, names = self._spool.notes("setup"), self._spool.recall("service", "districts")
        served = [name for name in names or () if name in known] if ALL in self._wanted else self._wanted
        if names is not None and known.keys() >= set(served):
            others = set(names) - set(served)
            self._intake.districts = Districts((District.of(name, known[name]) for name in served), others)

    def post_some(self) -> bool:
        """One batch for each district. Returns whether any went."""
        went = False
        for name in self.waiting():
            is_in_the_way = name in self._gone and self._intake.is_full()
            is_due = is_in_the_way or time.monotonic() >= self._retry_at.get(name, 0.0)
            if not is_due or self._intake.stopping.is_set():
                continue
            try:
                self._post(name, self._spool.oldest(name))
            except ServiceError as error:
                if error.status in (None, 401, 403, 502, 503, 504):
                    raise
                self.problems[name], self._retry_at[name] = str(error)[:LONGEST], time.monotonic() + RETRY_S
                self._intake.warn([f"{name} takes no readings now, so they are kept: {error}"])
                if is_in_the_way:
                    self._make_room(name)
            else:
                went = True
                self.problems.pop(name, None)
        return went

    def _make_room(self, name: str) -> None:
        """A district that was deleted must not fill the store for good."""
        readings = self._spool.oldest(name)
        lost = f"the store is full, so its readings up to {readings[-1].time.isoformat()} were dropped."
        self._intake.aside.add(f"district {name}", f"the service no longer has it, and {lost}")
        self._spool.remove(readings, delivered=False)

    def _post(self, name: str, readings: list[Reading]) -> None:
        """A batch that is refused is halved, until the reading at fault is alone."""
        assert self._intake.districts is not None
        district, times = self._intake.districts.served[name], [reading.time for reading in readings]
        written = clocks.written_alike(times, district)
        rows = [{"time": at, "tag": each.tag, "value": each.value} for at, each in zip(written, readings, strict=True)]
        try:
            receipt = self._client.post(name, rows)
        except ServiceError as error:
            if error.status not in (_BAD_READINGS, _TOO_LARGE):
                raise
            if len(readings) == 1:
                self._intake.aside.add(f"tag {readings[0].tag} of {name}", str(error), rows[0])
                return self._spool.remove(readings, delivered=False)
            if self._has_changed(district):
                return self._post(name, readings)
            self._post(name, readings[: len(readings) // 2])
            return self._post(name, readings[len(readings) // 2 :])
        self._spool.remove(readings, delivered=True)
        log_event("delivered", district=name, readings=len(readings), latest=written[-1])
        guessed = [f"its times are put on this machine's clock, {time.tzname[0]}. Give the district its time zone."]
        texts = receipt["warnings"] + guessed * clocks.is_guessed(times, district)
        self._intake.warn(f"{name}: {text}" for text in texts)
        return None

    def _has_changed(self, district: District) -> bool:
        """Its first readings settle how its times are written."""
        known = self._spool.recall("setup", district.name)
        self._spool.note("setup", district.name, known | self._client.setup(district.name))
        self._use_known_setups()
        return self._intake.districts is not None and self._intake.districts.served[district.name] != district
