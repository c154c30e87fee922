"""What each row of a long table is a reading of."""

from typing import Any, NamedTuple

from leakloc.readings.formats.sheets import Row, cell_at
from leakloc.readings.tables.long_layout import Long
from leakloc.readings.tables.tags import UNSUITED, Match, Tags
from leakloc.readings.text.cells import unit_in_cell
from leakloc.readings.text.channels import Channel, is_other_unit, unit_suits
from leakloc.readings.text.headings import cell_text, split_brackets
from leakloc.readings.units import KINDS, litres_in, looks_like_unit

# Databases call every value "pressure", a flow meter's too. Such a match stands only in a table that names no flow.
MISNAMED = UNSUITED + 1


class Label(NamedTuple):
    name: str  # as the user would know it
    column: int  # of the values
    match: Match | None
    unit: str | None
    quality: str
    details: tuple[str, ...]
    names_flow: bool


def label_of(row: Row, column: int, number: Any, layout: Long, tags: Tags) -> Label:
    """Describe the reading in one column of a row. `number` is such a reading, which may have its unit with it."""
    header = layout.header
    site = layout.logger if layout.tag is None else cell_text(row[layout.tag])
    parts = [_given(row[c]) for c in layout.channels]
    heading = "" if layout.times_across else cell_text(header.cells[column])
    channel, match = _channel_and_match(site, parts, heading, layout, tags)
    unit = unit_in_cell(number) or _given(cell_at(row, layout.unit)).strip("-") or (match and match.unit)
    unit = unit or Channel.of(heading).unit or header.unit_in_row(column) or _unknown_unit(heading)
    if match:
        kind = tags.sensors[match.sensor].kind
        unit = unit or header.unit_in_titles(column, kind)
        match = _ranked_by_unit(match, unit, kind)
    name = f"{site} {channel}".strip() if layout.tag is not None else channel or f"column {column + 1}"
    details = tuple(cell_text(row[c]) for c in layout.details)
    quality = _given(cell_at(row, layout.quality))
    return Label(name, column, match, unit or None, quality, details, Channel.of(channel).names_kind("flow"))


def _channel_and_match(site: str, parts: list[str], heading: str, layout: Long, tags: Tags) -> tuple[str, Match | None]:
    """`parts` are the row's cells in the columns that name channels, and `heading` is that of its value."""
    of_heading = Channel.of(heading)
    # The heading of the only column of values is about every tag, so it counts only if it names a quantity.
    is_telling = of_heading.is_described and any(Channel(of_heading.words).rank(kind) is None for kind in KINDS)
    is_part_of_name = layout.tag is None or len(layout.values) > 1
    channel = " ".join([*parts, heading if is_part_of_name else " ".join(of_heading.words) * is_telling]).strip()
    find = tags.match_logger if layout.tag is None else tags.match_channel
    match = find(site, channel)
    if match is None and layout.is_value_chosen:
        match = find(site, " ".join(parts))
    if match and layout.channels and not channel:
        match = match._replace(rank=min(match.rank, 0))  # an event, perhaps, among the named channels
    if match is None and not is_part_of_name:
        match = _misnamed(site, channel, tags)
    return channel, match


def _ranked_by_unit(match: Match, unit: str | None, kind: str) -> Match | None:
    if unit and not unit_suits(unit, kind):
        return None if is_other_unit(unit) or match.rank == MISNAMED else match._replace(rank=UNSUITED)
    if unit and litres_in(unit) and not match.channel.says_volume:
        return match._replace(rank=match.rank - 8)  # as `Channel.rank` has it
    return match


def _misnamed(site: str, channel: str, tags: Tags) -> Match | None:
    match, named = tags.match(site), Channel.of(channel)
    if match and tags.sensors[match.sensor].kind == "flow" and named.names_kind("pressure"):
        is_usable = named.rank("pressure") is not None and named.unit is None
        return match._replace(rank=MISNAMED, doubt="a flow meter, though named pressure") if is_usable else None
    return None


def _unknown_unit(heading: str) -> str | None:
    """Return what brackets hold as a unit, so that an unknown one is refused rather than taken for the sensor's."""
    brackets = split_brackets(heading)
    if not brackets or not (heading.endswith("]") or looks_like_unit(brackets[1])):
        return None
    return None if Channel.of(brackets[1]).is_described else brackets[1].strip("-")


def _given(cell: Any) -> str:
    text = cell_text(cell)
    return "" if text in ("null", "NaN") else text
