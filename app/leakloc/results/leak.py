"""A leak, whichever command found it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Section(NamedTuple):
    """A connected stretch of main, likeliest pipe first."""

    pipes: tuple[str, ...]
    length_m: float
    probability: float  # that it holds the leak, if there is one
    streets: tuple[str, ...] = ()  # where the district has a layer of them

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"pipes": list(self.pipes), "streets": list(self.streets)}


class _Pipes(NamedTuple):
    pipes: tuple[str, ...]
    length_m: float


class SearchArea(_Pipes):
    """The shortest length of main that holds the leak with 90 % probability, likeliest pipe first.

    It was released as a pair, so `sections` is an attribute and no item.
    """

    sections: tuple[Section, ...] = ()  # in the order to search them

    def divided(self, sections: Iterable[Section]) -> SearchArea:
        area = SearchArea(*self)
        area.sections = tuple(sections)
        return area

    def to_dict(self) -> dict[str, Any]:
        sections = [section.to_dict() for section in self.sections]
        return {"pipes": list(self.pipes), "length_m": self.length_m, "sections": sections}

    @staticmethod
    def from_dict(plain: Mapping[str, Any]) -> SearchArea:
        """Earlier releases gave no sections."""
        return SearchArea(tuple(plain["pipes"]), plain.get("length_m", 0.0)).divided(
            Section(tuple(each["pipes"]), each["length_m"], each["probability"], tuple(each.get("streets", ())))
            for each in plain.get("sections", ())
        )

    def where_to_search(self) -> str:
        listed = ", ".join(self.pipes[:8]) + (", ..." if len(self.pipes) > 8 else "")
        where = f"pipe {listed}" if len(self.pipes) == 1 else f"{len(self.pipes)} pipes ({listed})"
        return f"Search {where}, {self.length_m:,.0f} m in all."


@dataclass(frozen=True, kw_only=True)
class Leak:
    """Where it is and how large, given that it exists."""

    pipe: str  # to send a crew to
    flow_lps: float
    search_area: SearchArea
    candidates: Mapping[str, float] = field(repr=False, hash=False)  # each pipe's probability, likeliest first

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and dictionaries, ready for JSON."""
        candidates = [{"pipe": pipe, "probability": chance} for pipe, chance in self.candidates.items()]
        return vars(self) | {"search_area": self.search_area.to_dict(), "candidates": candidates}

    @staticmethod
    def from_dict(plain: Mapping[str, Any]) -> Leak:
        """The leak in any result's dictionary. Earlier releases listed few candidates, or none."""
        area, candidates = plain["search_area"], plain.get("candidates") or []
        return Leak(
            pipe=plain.get("pipe") or (candidates[0]["pipe"] if candidates else area["pipes"][0]),
            flow_lps=float(plain.get("flow_lps") or 0.0),
            search_area=SearchArea.from_dict(area),
            candidates={candidate["pipe"]: float(candidate["probability"]) for candidate in candidates},
        )
