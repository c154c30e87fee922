"""Find the columns of a table with a row per reading, or of one logger's table."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace

from leakloc.errors import ReadingsError
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.header import Header, column_kinds, has_value, header_at, may_hold_numbers, row_text
from leakloc.readings.tables.quality import are_verdicts, is_quality_heading
from leakloc.readings.tables.tags import Tags
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.channels import Channel, is_other_unit
from leakloc.readings.text.headings import cell_text, find_heading, heading_words, is_time_heading
from leakloc.readings.units import KINDS, standard_unit

TAG_HEADINGS = (
    "tag", "tagname", "tagid", "tags", "sensor", "sensorid", "sensorname", "sensortag", "point", "pointname", "pointid",
    "signal", "channel", "logger", "name", "id", "node", "nodeid", "junction", "junctionid", "variable",
)  # fmt: skip
UNIT_HEADINGS = ("unit", "units", "uom", "engunits", "unitofmeasure", "einheit", "unitsofmeasure", "engineeringunits")
_SITE_HEADINGS = (
    "site", "siteid", "sitename", "siteref", "loggerid", "station", "location", "device", "deviceid", "asset",
    "element", "tagpath", "path", "item", "varname", "field",
)  # fmt: skip
_CHANNEL_HEADINGS = (
    "channel", "channelname", "channeltype", "channelno", "channelnumber", "channelid", "ch", "chan", "kanal", "field",
    "parameter", "variable", "quantity", "metric", "attribute", "property", "statistic", "aggregate", "measurand",
)  # fmt: skip
_VALUE_HEADINGS = (
    "value", "val", "varvalue", "floatvalue", "datavalue", "tagvalue", "reading", "wert", "messwert", "valeur", "valor",
    "valore", "waarde", "measurement",
)  # fmt: skip
_COUNT_HEADINGS = (
    "no",
    "nr",
    "n",
    "id",
    "row",
    "rec",
    "recno",
    "sample",
    "serial",
    "serialno",
    "serialnumber",
    "table",
)
_WIDEST = 50
_MOST_CHANNELS = 12  # a column with more different values in the first rows does not name channels


@dataclass(frozen=True)
class Long:
    """A row per reading, a row per tag with a column per time, or a single logger's rows."""

    header: Header
    tag: int | None  # None where `logger` holds the tag
    values: list[int]
    quality: int | None
    unit: int | None
    channels: tuple[int, ...] = ()  # columns that say which of a site's quantities a row is of
    details: tuple[int, ...] = ()  # other columns, which matter only if one tag is read twice at one time
    logger: str = ""  # the title line or the name of the file or sheet
    times_across: bool = False
    written_once: tuple[int, ...] = ()  # the tag's column and those that go with it, if empty means "as above"
    is_value_chosen: bool = False  # by the user, so that its heading cannot rule it out
    sensors: set[int] = field(default_factory=set)  # seen in the first rows

    @property
    def has_times(self) -> bool:
        return self.times_across or bool(self.header.time_columns)


def find_long_by_headings(sheet: Sheet, choices: Choices) -> Long | None:
    tags = choices.tags
    for index, row in enumerate(sheet.head):
        if len(row) > _WIDEST or has_value(row):
            continue
        words = _words(row, tags)
        named = find_heading(words, (*TAG_HEADINGS, *_SITE_HEADINGS))
        value = find_heading(words, (*_VALUE_HEADINGS, "pressure", "pressures", "flow", "average", "avg", "mean"))
        if named is not None and value is not None:
            header = with_chosen_time(header_at(sheet, index), choices)
            found = column_with_tags(sheet, header, tags)
            return long_layout(sheet, header, named if found is None else found, choices)
    return None


def with_chosen_time(header: Header, choices: Choices) -> Header:
    chosen = choices.time_columns(header.cells)
    return replace(header, time_columns=chosen, other_times=()) if chosen else header


def _words(cells: Row, tags: Tags) -> list[str]:
    return ["" if cell_text(cell) in tags.exact else heading_words(cell) for cell in cells]


def column_with_tags(sheet: Sheet, header: Header, tags: Tags) -> int | None:
    """Return the column that holds the most tags, whatever its heading. Numbers count only under a tag's heading."""
    words = [word.replace(" ", "") for word in _words(header.cells[:_WIDEST], tags)]
    headings = (*TAG_HEADINGS, *_SITE_HEADINGS)
    scores = {}
    for column, word in enumerate(words):
        rows = [
            row for row in sheet.head[header.start :] if word in headings or kind_of(cell_at(row, column)) is Kind.TEXT
        ]
        cells = _texts(rows, column)
        if matches := [match for cell in cells if (match := tags.match(cell))]:
            sensors = len({match.sensor for match in matches})
            is_site = word in headings and word not in _CHANNEL_HEADINGS and word != "id"
            is_spelled = any(kind_of(cell) is Kind.TEXT for cell in cells)
            scores[column] = (is_spelled or is_site, sensors, any(not match.doubt for match in matches), is_site)
    return max(scores, key=scores.__getitem__, default=None)


def long_layout(sheet: Sheet, header: Header, tag: int | None, choices: Choices) -> Long:
    """Give each of the other columns its role."""
    rows = [row for row in sheet.head[header.start :] if not is_comment(row[0])]
    words = [heading_words(cell) for cell in header.cells]
    _refuse_a_sensors_file(sheet, header, words)

    def role(name: str, guess: int | None) -> int | None:
        chosen = choices.column(name, header.cells)
        return guess if chosen is None else chosen

    quality, unit = role("quality", _quality_column(words, rows, tag)), role("unit", find_heading(words, UNIT_HEADINGS))
    free = _without(range(len(words)), (tag, quality, unit, *header.time_columns))
    channels = _channel_columns(words, rows, free, choices.column("channel", header.cells))
    free = _without(free, channels)
    value = choices.column("value", header.cells)
    values = _value_columns(header, words, rows, free) if value is None else [value]
    layout = Long(header, tag, values, quality, unit, channels, sensors=_sensors_in(rows, tag, choices.tags))
    if across := _header_of_times(sheet, layout):
        return replace(layout, header=across, times_across=True)
    free = _without(free[:_WIDEST], values)
    layout = _with_unnamed_unit_and_quality(replace(layout, is_value_chosen=value is not None), rows, free)
    return _with_tags_written_once(_with_details(layout, rows, free), rows)


def _refuse_a_sensors_file(sheet: Sheet, header: Header, words: list[str]) -> None:
    if "sigma" in words or ("element" in words and not header.time_columns):
        raise ReadingsError(f"{sheet.name}: this looks like a sensors file. Give the file that holds the readings.")


def _without(columns: Iterable[int], taken: Container[int | None]) -> list[int]:
    return [column for column in columns if column not in taken]


def _quality_column(words: list[str], rows: list[Row], tag: int | None) -> int | None:
    """Prefer "Good" and "Bad" to codes, whose meaning must be guessed, and a quality to a status."""
    ranks = {
        column: (are_verdicts(_texts(rows, column)), is_quality_heading(heading), "qual" in heading)
        for column, heading in enumerate(words)
        if column != tag
        if is_quality_heading(heading) or (column < _WIDEST and not has_value([cell_at(r, column) for r in rows[:1]]))
    }
    return max((column for column, rank in ranks.items() if any(rank[:2])), key=ranks.__getitem__, default=None)


def _channel_columns(words: list[str], rows: list[Row], free: list[int], chosen: int | None) -> tuple[int, ...]:
    channels = [c for c in free[:_WIDEST] if c == chosen or _names_channels(words[c], rows, c)]
    if not any(may_hold_numbers(rows, column) for column in free if column != chosen):
        channels = _without(channels, [chosen])  # "channel=Ch1" has named the values
    return tuple(channels)


def _sensors_in(rows: list[Row], tag: int | None, tags: Tags) -> set[int]:
    return set() if tag is None else {match.sensor for match in map(tags.match, _texts(rows, tag)) if match}


def _header_of_times(sheet: Sheet, layout: Long) -> Header | None:
    """Return the row with a time above each column of values, in a table with a row per tag."""
    if layout.tag is None or not layout.values:
        return None
    for index, row in enumerate(sheet.head[: layout.header.start + 1]):
        if all(kind_of(cell_at(row, column)) is Kind.TIME for column in layout.values):
            return Header(row, index + 1, [], (), ())
    return None


def _with_unnamed_unit_and_quality(layout: Long, rows: list[Row], free: list[int]) -> Long:
    """Units are known by what they say. In a table without a header, the quality follows the value."""
    unit, quality, values = layout.unit, layout.quality, layout.values
    if unit is None:
        unit = next((column for column in free if _holds_units(rows, column)), None)
    if not layout.header.named and len(values) == 1 and values[0] + 1 in free and values[0] + 1 != unit:
        quality = values[0] + 1
    return replace(layout, unit=unit, quality=quality)


def _with_details(layout: Long, rows: list[Row], free: list[int]) -> Long:
    details = [c for c in _without(free, (layout.unit, layout.quality)) if _may_name_channels(rows, c)]
    if layout.tag is not None and not layout.sensors:  # the tags may come later, in any column
        return replace(layout, channels=(*layout.channels, *(c for c in details if not may_hold_numbers(rows, c))))
    return replace(layout, details=tuple(details))


def _with_tags_written_once(layout: Long, rows: list[Row]) -> Long:
    """Reports name a tag above its rows, or on the first of them. A few empty cells are only lost tags."""
    if layout.tag is None or sum(is_blank(cell_at(row, layout.tag)) for row in rows) < max(2, len(rows) / 4):
        return layout
    unit = () if layout.unit is None else (layout.unit,)
    return replace(layout, written_once=(layout.tag, *layout.channels, *unit))


def _texts(rows: list[Row], column: int) -> set[str]:
    return set(map(cell_text, {row[column] for row in rows if column < len(row)})) - {""}


def _names_channels(heading: str, rows: list[Row], column: int) -> bool:
    if heading.replace(" ", "") in _CHANNEL_HEADINGS:
        return len(_texts(rows, column)) <= _MOST_CHANNELS or not may_hold_numbers(rows, column)
    texts = _texts([row for row in rows if kind_of(cell_at(row, column)) is Kind.TEXT], column)
    channels = [Channel.of(text) for text in texts][:_MOST_CHANNELS]
    measured = any(channel.is_described and channel.names_kind(kind) for channel in channels for kind in KINDS)
    return measured or (len(channels) > 1 and all(channel.is_described for channel in channels))


def _holds_units(rows: list[Row], column: int) -> bool:
    texts = _texts(rows, column)
    return any(map(standard_unit, texts)) and all(standard_unit(text) or is_other_unit(text) for text in texts)


def _may_name_channels(rows: list[Row], column: int) -> bool:
    texts = _texts(rows, column)
    if Kind.TIME in column_kinds(rows, column) or not texts:
        return False
    if may_hold_numbers(rows, column):
        return all(text.isdigit() for text in texts) and len(texts) <= min(_MOST_CHANNELS, len(rows) / 2)
    return len(texts) <= max(_MOST_CHANNELS, len(rows) / 2)


def _value_columns(header: Header, words: list[str], rows: list[Row], free: list[int]) -> list[int]:
    """Return the column named as the value, or else every column that may hold readings."""
    named = find_heading([words[column] for column in free], _VALUE_HEADINGS)
    if named is not None:
        same = [column for column in free if words[column] == words[free[named]]]
        if words[same[0]] != "measurement" or may_hold_numbers(rows, same[0]):
            return same
    numeric = [column for column in free if may_hold_numbers(rows, column) or _is_headed_as_a_reading(header, column)]
    return [column for column in numeric if not _counts_rows(header, words[column], rows, column)] or numeric


def _counts_rows(header: Header, heading: str, rows: list[Row], column: int) -> bool:
    """Say whether a column numbers the rows, or gives the seconds since the first."""
    if heading.replace(" ", "") in _COUNT_HEADINGS or cell_text(header.cells[column]) == "#":
        return True
    if is_time_heading(header.cells[column]) and len(heading) > 2:
        return True
    cells = [cell_text(cell_at(row, column)) for row in rows[:20]]
    is_sequence = len(cells) > 2 and cells[0].isdecimal() and len(cells[0]) < 10
    is_sequence = is_sequence and cells == [str(int(cells[0]) + n) for n in range(len(cells))]
    return is_sequence and not _is_headed_as_a_reading(header, column)


def _is_headed_as_a_reading(header: Header, column: int) -> bool:
    channel = Channel.of(cell_text(header.cells[column]))
    return channel.is_described and any(channel.names_kind(kind) and channel.rank(kind) is not None for kind in KINDS)


def find_logger(sheet: Sheet, header: Header, choices: Choices) -> Long | None:
    """Return the layout of a single logger's table, whose tag is in a title line, or the sheet's or file's name."""
    layout = long_layout(sheet, header, None, choices)
    rows = sheet.head[header.start :]
    in_rows = {" ".join(cell_text(cell_at(row, column)) for column in layout.channels) for row in rows}
    channels = [
        f"{text} {cell_text(header.cells[c])}".strip()
        for text in list(in_rows)[:_MOST_CHANNELS]
        for c in layout.values[:_WIDEST]
    ]
    about = _channel_in_titles(header)

    def sensors_of(name: str) -> frozenset[int]:
        matches = (choices.tags.match_logger(name, channel) for channel in ["", *channels])
        return frozenset(match.sensor for match in matches if match)

    without_name = sensors_of("")
    titles = [text for row in header.titles for text in title_texts(row)]
    for names in (titles, *([label] for label in sheet.labels)):
        found = {sensors: name for name in reversed(names) if (sensors := sensors_of(name) - without_name)}
        if len(found) == 1:
            ((sensors, name),) = found.items()
            return replace(layout, logger=f"{name} {about}".strip(), sensors=set(sensors))
    return None


def title_texts(row: Row) -> list[str]:
    """Return a title line's cells. A number has the cell before it, which says whether it is a tag."""
    cells = [cell_text(row[column]) for column in filled(row[:20])]
    return [
        f"{before} {cell}" if kind_of(cell) is Kind.NUMBER else cell
        for before, cell in zip(["", *cells], cells, strict=False)
        if kind_of(cell) is Kind.TEXT or (kind_of(cell) is Kind.NUMBER and not is_blank(before))
    ]


def _channel_in_titles(header: Header) -> str:
    """Return what a line such as "Channel: Battery" says, if there is just one."""
    lines = (Channel.of(row_text(row)).words for row in header.titles)
    found = [words[1:] for words in lines if words[1:] and words[0] in _CHANNEL_HEADINGS]
    return " ".join(found[0]) if len(found) == 1 and Channel(found[0]).is_described else ""
