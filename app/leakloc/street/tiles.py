"""A street map's tiles. Only browsers fetch them; leakloc itself never does."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from leakloc.errors import InputError

TILE_PX = 256
# Strict, since the origin goes into a header. A content security policy cannot name an IPv6 address.
_ADDRESS = re.compile(r"(https?://[a-z0-9.-]+(?::\d{1,5})?)[/?][!-~]*", re.IGNORECASE | re.ASCII)
_EXAMPLE = "https://tiles.example.org/{z}/{x}/{y}.png"


@dataclass(frozen=True)
class Tiles:
    url: str = field(repr=False)  # such addresses often hold a token
    attribution: str
    max_zoom: int = 19  # the deepest level of most street maps

    @property
    def origin(self) -> str:
        return re.split(r"(?<!/)[/?](?!/)", self.url, maxsplit=1)[0]

    def covering(
        self, left: float, top: float, width: float, height: float, world_px: float
    ) -> Iterator[tuple[str, float, float, float]]:
        """Yield the address, x, y and size of each tile under a frame, on a map of the world `world_px` wide."""
        zoom = min(max(math.ceil(math.log2(world_px / TILE_PX)), 0), self.max_zoom)
        size = world_px / 2**zoom
        for row in range(max(int(top // size), 0), min(int((top + height) // size) + 1, 2**zoom)):
            for column in range(int(left // size), int((left + width) // size) + 1):
                yield self.url.format(z=zoom, x=column % 2**zoom, y=row), column * size - left, row * size - top, size


def configured_tiles(url: str | None = None, attribution: str | None = None) -> Tiles | None:
    """Return the tiles that the arguments or else the environment name. There are none by default."""
    url = url or os.environ.get("LEAKLOC_TILES", "").strip()
    attribution = attribution or os.environ.get("LEAKLOC_TILES_ATTRIBUTION", "").strip()
    max_zoom = os.environ.get("LEAKLOC_TILES_MAX_ZOOM", "").strip() or str(Tiles.max_zoom)
    if not url:
        return None
    if not _ADDRESS.fullmatch(url) or set(re.findall(r"\{\w*\}|[{}]", url)) != {"{z}", "{x}", "{y}"}:
        raise InputError(f"The tile address needs one host, and {{z}}, {{x}} and {{y}} alone in braces: {_EXAMPLE}")
    if not attribution:
        raise InputError(
            "A street map must name its source. Set LEAKLOC_TILES_ATTRIBUTION, or give `serve` --tiles-attribution, "
            "with the text that the tiles' provider asks for."
        )
    if max_zoom not in map(str, range(25)):
        raise InputError(f"LEAKLOC_TILES_MAX_ZOOM is {max_zoom[:20]!r}. Give the tiles' deepest level, from 0 to 24.")
    return Tiles(url, attribution, int(max_zoom))
