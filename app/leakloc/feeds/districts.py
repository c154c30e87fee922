"""What the collector knows of its districts, and whose sensor a tag or a topic names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.feeds.spool import fingerprint
from leakloc.feeds.values import Reading, time_of, value_of
from leakloc.readings import Sensor
from leakloc.readings.wording import listed, quoted


@dataclass(frozen=True)
class District:
    name: str
    sensors: tuple[Sensor, ...]
    timezone: str | None
    has_offsets: bool | None  # None until it has readings
    dayfirst: bool | None
    columns: str | None

    @classmethod
    def of(cls, name: str, setup: Mapping[str, Any]) -> District:
        """From the service's answer."""
        sensors = tuple(
            Sensor(each["tag"], each["kind"], each["element"], each["unit"], address=each["address"])
            for each in setup["sensors"]
        )
        settings = setup["settings"] or {}
        return cls(
            name, sensors, setup["timezone"], setup["has_offsets"], settings.get("dayfirst"), settings.get("columns")
        )

    @cached_property
    def digest(self) -> int:
        """Of all that decides what a file's readings are."""
        sensors = [(sensor.tag, sensor.kind, sensor.unit, sensor.address) for sensor in self.sensors]
        return fingerprint(self.name, sensors, self.dayfirst, self.columns)


Target = tuple[District, Sensor]


class Districts:
    """Those that are served. `others` are the service's other districts, whose readings are passed over."""

    def __init__(self, served: Iterable[District], others: Collection[str]) -> None:
        self.served, self.others = {district.name: district for district in served}, frozenset(others)
        self._by_tag, self._by_address = defaultdict[str, list[Target]](list), defaultdict[str, list[Target]](list)
        for district in self.served.values():
            for sensor in district.sensors:
                self._by_tag[sensor.tag].append((district, sensor))
                if sensor.address:
                    self._by_address[sensor.address].append((district, sensor))

    def named_in(self, parts: Iterable[str]) -> str | None:
        """The last of a topic's levels, or of a path's folders, that is a district's name."""
        return next((part for part in reversed(list(parts)) if part in self.served or part in self.others), None)

    def has_address(self, topic: str) -> bool:
        return topic in self._by_address

    def is_ambiguous(self, tag: str) -> bool:
        """Two districts may each have an "inlet". A meter between them has one address in both."""
        addresses = [sensor.address for _, sensor in self._by_tag.get(tag, ())]
        return len(addresses) > 1 and (None in addresses or len(set(addresses)) > 1)

    def of_tag(self, tag: str, district: str | None) -> list[Target]:
        if district in self.others:
            return []
        found = self._by_address.get(tag) or self._by_tag.get(tag, [])
        if not (found := [target for target in found if district in (None, target[0].name)]):
            raise ReadingsError(
                f"no sensor of {district or listed(self.served)} has the tag or the address {quoted(tag)}."
            )
        if district is None and tag not in self._by_address and self.is_ambiguous(tag):
            raise ReadingsError(
                f"{listed(each.name for each, _ in found)} each have a sensor {quoted(tag)}. Name the district, or "
                "give each sensor an address in its sensors file."
            )
        return found

    def of_topic(self, topic: str, tag: str | None) -> list[Target]:
        *levels, last = topic.split("/")
        at_address = self._by_address.get(topic, [])
        if tag is not None:
            # One device may send several tags on its topic.
            tagged = [target for target in at_address if target[1].tag == tag]
            return tagged or self.of_tag(tag, self.named_in([*levels, last]))
        if at_address:
            return at_address
        found = self.of_tag(last, self.named_in(levels))
        if elsewhere := [sensor.address for _, sensor in found if (sensor.address or "").endswith(f"/{last}")]:
            raise ReadingsError(f"the sensor {quoted(last)} has another topic as its address: {quoted(elsewhere[0])}.")
        return found


def readings_for(
    targets: Iterable[Target], fields: Mapping[str, Any], bad_marks: Collection[str], now: datetime | None = None
) -> list[Reading]:
    """`now` stands in for a time that is not given."""
    readings = []
    for district, sensor in targets:
        if (value := value_of(fields, sensor, bad_marks)) is not None:
            time = now if now and fields.get("time") is None else time_of(fields.get("time"), district.dayfirst)
            readings.append(Reading(district.name, sensor.tag, time, value))
    return readings
