"""What a utility knows of its streets that the model does not: their names, the fittings, and isolation valves."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from leakloc.results.leak import SearchArea
from leakloc.street.renumbering import Renumbering


class Fitting(NamedTuple):
    """A hydrant or a valve, on which a crew can listen."""

    name: str  # with its kind, as "hydrant H12"
    pipe: str
    x: float  # in the network file's units
    y: float


class Valve(NamedTuple):
    """It parts a pipe from the node at one of its ends."""

    name: str
    pipe: str
    node: str


@dataclass(frozen=True)
class Layers:
    streets: Mapping[str, str] = field(default_factory=dict)  # by pipe
    fittings: Sequence[Fitting] = ()
    valves: Sequence[Valve] = ()

    def streets_of(self, pipes: Iterable[str]) -> list[str]:
        """Those with the most pipes first."""
        return [name for name, _ in Counter(self.streets[pipe] for pipe in pipes if pipe in self.streets).most_common()]

    def fittings_on(self, pipes: Iterable[str]) -> list[Fitting]:
        """In the order of the pipes."""
        order = {pipe: number for number, pipe in enumerate(pipes)}
        return sorted((each for each in self.fittings if each.pipe in order), key=lambda each: order[each.pipe])

    def with_streets(self, area: SearchArea) -> SearchArea:
        return area.divided(each._replace(streets=tuple(self.streets_of(each.pipes))) for each in area.sections)

    def named(self, leak: Mapping[str, Any]) -> dict[str, Any]:
        """The dictionary of a result or an alarm, with its sections' streets."""
        named = dict(leak)
        if self.streets and leak.get("search_area"):
            named["search_area"] = self.with_streets(SearchArea.from_dict(leak["search_area"])).to_dict()
        return named | ({"latest": self.named(leak["latest"])} if "latest" in leak else {})

    def renumbered(self, renumbering: Renumbering) -> Layers:
        if renumbering.shares is None:
            return self
        return Layers(
            {new: street for pipe, street in self.streets.items() for new in renumbering.pipes([pipe])},
            [each._replace(pipe=new) for each in self.fittings if (new := renumbering.pipe(each.pipe))],
            [each._replace(pipe=new) for each in self.valves if (new := renumbering.pipe(each.pipe))],
        )

    def to_json(self) -> bytes:
        return json.dumps(vars(self)).encode()

    @classmethod
    def from_json(cls, text: bytes) -> Layers:
        plain = json.loads(text)
        return cls(plain["streets"], [*map(Fitting._make, plain["fittings"])], [*map(Valve._make, plain["valves"])])


NO_LAYERS = Layers()
