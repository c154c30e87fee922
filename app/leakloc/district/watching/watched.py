"""What the streams need to know of a district."""

from __future__ import annotations

import hashlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

from leakloc import Model
from leakloc.readings import Sensor
from leakloc.readings.enclosure import enclosure

# Each takes as long as a tenth of a post.
_meters: WeakKeyDictionary[Model, dict[str, int]] = WeakKeyDictionary()
_digests: WeakKeyDictionary[Model, str] = WeakKeyDictionary()


class Watched(NamedTuple):
    name: str
    sensors: tuple[Sensor, ...]
    meters: dict[str, int]
    timezone: str | None
    has_network: bool = True
    model: Model | None = None  # without one, readings are stored, and only their night flow is known

    @classmethod
    def of(cls, name: str, model: Model) -> Watched:
        if model not in _meters:
            _meters[model] = enclosure(model.network, model.sensors).meters
        return cls(name, model.sensors, _meters[model], model.timezone, model=model)

    @property
    def tags(self) -> list[str]:
        return [sensor.tag for sensor in self.sensors]

    @property
    def version(self) -> str | None:
        return self.model.version if self.model else None


def site_digest(model: Model) -> str:
    """Versions that agree in this can share a monitor's checkpoints."""
    if model not in _digests:
        trained = model.trained
        switches = [regime[: trained.site.switch_count] for regime in trained.site.regimes]
        facts = trained.site.sensors, switches, trained.site.exact, trained.signatures.shape.leak_lps
        known = [model.surveyed.to_dict()] if model.surveyed else []
        _digests[model] = hashlib.sha256(repr((model.network.text, facts, *known)).encode()).hexdigest()
    return _digests[model]
