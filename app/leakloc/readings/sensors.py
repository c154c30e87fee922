"""The sensors file: what each tag measures, where, and in which unit."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.hydraulics.network import JUNCTION, RESERVOIR, TANK, Network
from leakloc.readings import limits
from leakloc.readings.export import unprotect
from leakloc.readings.formats.bundles import is_tabular
from leakloc.readings.formats.files import open_sheets
from leakloc.readings.formats.json_tables import record_rows
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled
from leakloc.readings.records import Sensor
from leakloc.readings.tables.long_layout import TAG_HEADINGS, UNIT_HEADINGS
from leakloc.readings.tables.tags import Names
from leakloc.readings.text.cells import Kind, NumberReader, is_comment, kind_of, unit_in_cell
from leakloc.readings.text.headings import cell_text, find_heading, folded, heading_words, split_brackets, split_unit
from leakloc.readings.units import KINDS, litres_in, measures, standard_unit, to_si
from leakloc.readings.wording import listed, quoted

_ELEMENT_HEADINGS = ("element", "elementid", "node", "nodeid", "junction", "junctionid", "link", "linkid", "pipe")
_HEADINGS = {
    "tag": (*TAG_HEADINGS, *_ELEMENT_HEADINGS),
    "kind": ("kind", "type", "sensortype", "quantity"),
    "element": _ELEMENT_HEADINGS,
    "unit": UNIT_HEADINGS,
    "sigma": ("sigma", "noise", "std", "stdev", "stddev", "sd", "\u03c3"),
    "elevation_m": ("elevation", "elev", "sensorelevation", "loggerelevation"),
}
# Without a header. A sixth cell is more likely the rest of a sigma with a decimal comma than an elevation.
_POSITIONS = ("tag", "kind", "element", "unit", "sigma")
_KIND_WORDS = {kind: kind for kind in KINDS} | {
    "p": "pressure", "press": "pressure", "h": "head", "hgl": "head", "total head": "head", "hydraulic head": "head",
    "q": "flow", "flow rate": "flow", "flowrate": "flow", "flow meter": "flow", "flowmeter": "flow",
    "tank level": "level", "water level": "level",
}  # fmt: skip
_KIND_AT_NODE = {JUNCTION: "pressure", TANK: "level", RESERVOIR: "head"}


def read_sensors(source: Any, network: Network) -> tuple[Sensor, ...]:
    """Read a sensors file, a DataFrame, or a list of IDs, mappings or Sensors, and check it against the network.

    With None, every junction has a pressure sensor in metres, tagged with its ID.
    """
    if source is None:
        return tuple(Sensor(network.node_ids[n], "pressure", network.node_ids[n], "m") for n in network.junctions)
    elements = _Elements(network)
    if isinstance(source, Sequence) and not is_tabular(source):
        records = [_as_record(item) for item in source]
        return _read_sheet([Sheet("sensors", record_rows("sensors", lambda: records))], elements)
    with open_sheets(source, network.node_ids + network.link_ids) as sheets:
        return _read_sheet(sheets, elements)


def _as_record(item: Any) -> Mapping[str, Any]:
    if isinstance(item, Sensor):
        return vars(item if item.sigma is None else replace(item, sigma=item.sigma / to_si(item.unit, item.kind)))
    return item if isinstance(item, Mapping) else {"tag": item}


class _Elements:
    """The network's nodes and links, which may share an ID."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes, self.links = Names(network.node_ids), Names(network.link_ids)

    def find(self, text: str) -> tuple[int | None, int | None]:
        """Return the node and the link of this name."""
        node, link = self.nodes.find(text), self.links.find(text)
        if node is None and link is None:
            return self.nodes.find_without_zeros(text), self.links.find_without_zeros(text)
        return node, link

    def has(self, cell: Any) -> bool:
        return self.find(cell_text(cell)) != (None, None)

    def resolve(self, text: str, kind: str, unit: str) -> tuple[str, str]:
        """Return the sensor's kind, and its element as the network spells it."""
        node, link = self.find(text)
        if not kind and (node, link) != (None, None):
            only_link_is_exact = text in self.links.exact and text not in self.nodes.exact
            is_flow = node is None or only_link_is_exact if not unit else measures(unit, "flow")
            kind = "flow" if is_flow else "pressure" if node is None else _KIND_AT_NODE[self.network.node_kinds[node]]
        names, index, noun = (self.links, link, "link") if kind == "flow" else (self.nodes, node, "node")
        if index is None and (node, link) != (None, None):
            other = "node" if kind == "flow" else "link"
            raise ReadingsError(f"{quoted(text)} is a {other}, but a {kind} sensor needs a {noun}. Correct either.")
        if index is None:
            hint = names.suggest(text) or ("" if kind else self.links.suggest(text))
            raise ReadingsError(
                f"{self.network.name} has no {noun if kind else 'node or link'} {quoted(text)}.{hint} "
                "The column 'element' takes the ID that the network file has."
            )
        if kind == "level" and self.network.node_kinds[index] != TANK:
            raise ReadingsError(f"{quoted(text)} is not a tank, so it has no level. Use the kind pressure or head.")
        if kind == "pressure" and self.network.node_kinds[index] == RESERVOIR:
            raise ReadingsError(f"{quoted(text)} is a reservoir, which has no pressure. Use the kind head.")
        return kind, names.names[index]


def _read_sheet(sheets: list[Sheet], elements: _Elements) -> tuple[Sensor, ...]:
    sheet, header, start, columns = _find_table(sheets, elements)
    sigma_unit = split_unit(cell_text(cell_at(header, columns.get("sigma"))))[1]
    elevation_heading = cell_text(cell_at(header, columns.get("elevation_m")))
    sensors: dict[str, Sensor] = {}
    for line, row in sheet.rows(start):
        if is_comment(row[0]) or row == header:
            continue
        cells = {field: cell_at(row, columns.get(field)) for field in _HEADINGS}
        if _is_aside(cells, elements):
            continue
        limits.check_shape(sheet.name, 1, len(sensors) + 1)
        try:
            if sheet.is_text and filled(row[len(header) or len(_POSITIONS) :]):
                raise ReadingsError("there are more cells than columns. Write sigma with a decimal point.")
            sensor = _sensor(cells, sigma_unit, elevation_heading, elements)
            if sensor.tag in sensors:
                raise ReadingsError(f"the tag {quoted(sensor.tag)} is used twice. Give each sensor its own.")
        except ReadingsError as error:
            raise ReadingsError(f"{sheet.place(line)}: {error}") from None
        sensors[sensor.tag] = sensor
    if not sensors:
        raise ReadingsError(f"{sheet.name}: it lists no sensors. Add a row for each under the header.")
    return tuple(sensors.values())


def _find_table(sheets: list[Sheet], elements: _Elements) -> tuple[Sheet, Row, int, dict[str, int]]:
    """Return the sheet, its header if any, the row where the sensors begin, and the column of each field."""
    headers = [
        (sheet, index, columns)
        for sheet in sheets
        for index, row in enumerate(sheet.head)
        if "tag" in (columns := _columns(row)) and not any(map(elements.has, row))
    ]
    if headers:
        # Details above the table, such as "Name: north zone", have fewer of the known headings.
        sheet, index, columns = max(headers, key=lambda found: (len(found[2]), "tag" in _words(found[0], found[1])))
        _refuse_misspelt_headings(sheet, index, columns)
        return sheet, sheet.head[index], index + 1, columns
    for sheet in sheets:
        rows = [row for row in sheet.head if not is_comment(row[0])]
        for row in rows[:2]:
            first = filled(row)[0]
            is_id_alone = len(filled(row)) == 1 and elements.has(row[first])
            if is_id_alone or folded(cell_text(cell_at(row, first + 1))) in KINDS:
                # A row above is a title, unless it could be a mistyped ID.
                start = 0 if re.fullmatch(r"\S*\d\S*", cell_text(cell_at(rows[0], first))) else sheet.head.index(row)
                return sheet, [], start, {field: first + offset for offset, field in enumerate(_POSITIONS)}
    name = sheets[0].name if sheets else "sensors"
    found = listed(quoted(cell) for sheet in sheets[:1] for row in sheet.head[:1] for cell in row) or "nothing"
    raise ReadingsError(
        f"{name}: there is no column named 'tag'; it starts with {found}. "
        "Give it the header tag,kind,element,unit,sigma, of which only tag is required."
    )


def _words(sheet: Sheet, index: int) -> list[str]:
    return [heading_words(cell) for cell in sheet.head[index]]


def _columns(row: Row) -> dict[str, int]:
    words = [heading_words(cell) for cell in row[:100]]
    found = {field: find_heading(words, names) for field, names in _HEADINGS.items()}
    return {field: column for field, column in found.items() if column is not None}


def _refuse_misspelt_headings(sheet: Sheet, index: int, columns: dict[str, int]) -> None:
    """Other columns are ignored, but ignoring "unti" would read bar as metres."""
    words = _words(sheet, index)
    for column, word in enumerate(words):
        if word in _HEADINGS and words.index(word) != column:
            raise ReadingsError(f"{sheet.place(sheet.lines[index])}: two columns are named {word!r}. Remove one.")
        meant = difflib.get_close_matches(word, set(_HEADINGS) - set(columns), n=1, cutoff=0.75)
        if meant and column not in columns.values():
            place = sheet.place(sheet.lines[index])
            raise ReadingsError(f"{place}: the column {quoted(word)} is not known. Did you mean {meant[0]!r}?")


def _is_aside(cells: dict[str, Any], elements: _Elements) -> bool:
    """Say whether this is a row of totals or of units, or has nothing in the known columns."""
    tag = folded(cell_text(cells["tag"]))
    if not tag.strip("[]()- "):
        return not any(cell_text(cells[field]).strip("[]()- ") for field in ("kind", "element"))
    return tag.strip(":") in ("total", "totals", "sum") and not filled([cells["kind"]]) and not elements.has(tag)


def _optional(cell: Any) -> str:
    return "" if kind_of(cell) is Kind.MISSING else cell_text(cell)


def _sensor(cells: dict[str, Any], sigma_unit: str | None, elevation_heading: str, elements: _Elements) -> Sensor:
    tag = unprotect(cell_text(cells["tag"]))
    element = cell_text(cells["element"]) if elements.has(cells["element"]) else _optional(cells["element"])
    if not tag or tag in ("null", "NaN"):
        raise ReadingsError("the tag is empty. Give each sensor the name that its readings have.")
    written_kind, unit = folded(_optional(cells["kind"]).replace("_", " ")), _optional(cells["unit"])
    if written_kind and written_kind not in _KIND_WORDS:
        raise ReadingsError(f"{quoted(cells['kind'])} is not a kind of sensor. Use pressure, head, flow or level.")
    kind, element = elements.resolve(element or tag, _KIND_WORDS.get(written_kind, ""), unit)
    if not isinstance(cells["tag"], str) and elements.find(tag) == elements.find(element):
        tag = element  # Excel has made a number of an ID such as 007
    unit = unit or ("L/s" if kind == "flow" else "m")
    if kind == "flow" and litres_in(unit):
        raise ReadingsError(
            f"{quoted(unit)} is a volume. Give a unit of flow here, such as L/s, and head the meter's column in the "
            f"readings '{tag} total [{unit}]'."
        )
    factor = to_si(unit, kind)
    unit = standard_unit(unit) or unit
    elevation_m = _elevation(cells["elevation_m"], elevation_heading) if kind == "pressure" else None
    if not _optional(cells["sigma"]):
        return Sensor(tag, kind, element, unit, None, elevation_m)
    sigma = math.nan
    if kind_of(cells["sigma"]) is Kind.NUMBER:
        sigma = NumberReader(lambda _: "sigma", lambda _: sigma_unit or unit).read([cells["sigma"]])[0]
    if not sigma >= 0:
        raise ReadingsError(
            f"sigma is {quoted(cells['sigma'])}. Give the noise in {unit}, 0 or more, or leave it empty."
        )
    sigma *= to_si(sigma_unit, kind) if sigma_unit else factor
    return Sensor(tag, kind, element, unit, float(sigma), elevation_m)


def _elevation(cell: Any, heading: str) -> float | None:
    """Return metres, from the unit in the cell or else in the heading."""
    if not _optional(cell):
        return None
    brackets = split_brackets(heading)
    in_heading = split_unit(heading)[1] or (re.split(r"[ ,]", brackets[1])[0] if brackets else "m")  # "(ft AMSL)"
    unit = standard_unit(unit_in_cell(cell) or in_heading)
    if unit not in ("m", "cm", "mm", "ft"):
        raise ReadingsError(f"{quoted(heading)} is not in m or ft. Name the column elevation_m or elevation_ft.")
    number = NumberReader(lambda _: "elevation").read([cell])[0] if kind_of(cell) is Kind.NUMBER else math.nan
    if math.isnan(number):
        raise ReadingsError(f"the elevation is {quoted(cell)}. Give the height in {unit}, or leave it empty.")
    return float(number) * to_si(unit, "head")
