"""The sensors file: what each tag measures, where, and in which unit."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.hydraulics.network import JUNCTION, RESERVOIR, TANK, Network
from leakloc.readings import limits
from leakloc.readings.export import unprotect
from leakloc.readings.formats.bundles import is_tabular, name_of
from leakloc.readings.formats.files import open_sheets
from leakloc.readings.formats.json_tables import record_rows
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled
from leakloc.readings.records import Sensor
from leakloc.readings.sensor_entries import Entry, optional, unused_warnings
from leakloc.readings.sensor_table import POSITIONS, SensorTable, columns_of, find_table
from leakloc.readings.tables.tags import Names
from leakloc.readings.text.cells import Kind, NumberReader, is_comment, kind_of, unit_in_cell
from leakloc.readings.text.channels import is_unit
from leakloc.readings.text.headings import cell_text, folded, split_brackets, split_unit
from leakloc.readings.units import KINDS, litres_in, measures, standard_unit, to_si
from leakloc.readings.wording import listed, quoted

_KIND_WORDS = {kind: kind for kind in KINDS} | {
    "p": "pressure", "press": "pressure", "h": "head", "hgl": "head", "total head": "head", "hydraulic head": "head",
    "q": "flow", "flow rate": "flow", "flowrate": "flow", "flow meter": "flow", "flowmeter": "flow",
    "tank level": "level", "water level": "level",
}  # fmt: skip
_ROLES = dict.fromkeys(("", "inlet", "in", "import"), 1) | dict.fromkeys(("outlet", "out", "export", "consumer"), -1)
_KIND_AT_NODE = {JUNCTION: "pressure", TANK: "level", RESERVOIR: "head"}


def read_sensors(source: Any, network: Network) -> tuple[Sensor, ...]:
    """Read a sensors file, a DataFrame, or a list of IDs, mappings or Sensors, and check it against the network.

    With None, every junction has a pressure sensor in metres, tagged with its ID.
    """
    return read_sensors_with_warnings(source, network)[0]


def read_sensors_with_warnings(source: Any, network: Network) -> tuple[tuple[Sensor, ...], list[str]]:
    """As `read_sensors`, and name the sheets and columns that were not used but seem to matter."""
    if source is None:
        return tuple(Sensor(network.node_ids[n], "pressure", network.node_ids[n], "m") for n in network.junctions), []
    elements = _Elements(network)
    if isinstance(source, Sequence) and not is_tabular(source):
        records = [_as_record(item) for item in source]
        return _read_sheets([Sheet("sensors", record_rows("sensors", lambda: records))], elements)
    with open_sheets(source, network.node_ids + network.link_ids) as sheets:
        return _read_sheets(sheets, elements)


def read_meters(source: Any) -> tuple[tuple[Sensor, ...], dict[str, int], list[str]]:
    """A sensors file of a district without a network: its sensors, each flow meter's sign, and warnings."""
    roles: dict[str, str] = {}
    with open_sheets(source) as sheets:
        sensors, warnings = _read_sheets(sheets, _NoNetwork(), roles)
    signs = {}
    for sensor in (sensor for sensor in sensors if sensor.kind == "flow"):
        if (role := folded(roles[sensor.tag])) not in _ROLES:
            remedy = "Use inlet, outlet or consumer."
            raise ReadingsError(f"{name_of(source)}: {quoted(role)} is no role for {quoted(sensor.tag)}. {remedy}")
        signs[sensor.tag] = _ROLES[role]
    if 1 not in signs.values():
        raise ReadingsError(
            f"{name_of(source)}: it lists no inlet meter, and without a network that is all there is to go by. "
            "Add a sensor of the kind flow, or the district's .inp file."
        )
    return sensors, signs, warnings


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


class _NoNetwork(_Elements):
    def __init__(self) -> None:
        self.nodes = self.links = Names(())

    def resolve(self, text: str, kind: str, unit: str) -> tuple[str, str]:
        return kind or ("pressure" if measures(unit, "pressure") else "flow"), ""


def _read_sheets(
    sheets: list[Sheet], elements: _Elements, roles: dict[str, str] | None = None
) -> tuple[tuple[Sensor, ...], list[str]]:
    """The sheet that is most like a sensors file must be sound. Each other is read whole, or is named as not read."""
    main = find_table(sheets, elements.has)
    sensors, warnings = _read_table(main, elements, (), roles)
    found = {main.sheet: sensors}
    for sheet in sheets:
        if sheet is main.sheet:
            continue
        taken = {sensor.tag for listed_sensors in found.values() for sensor in listed_sensors}
        try:
            found[sheet], more = _read_table(find_table([sheet], elements.has), elements, taken, roles)
            warnings += [f"{sheet.name}: its sensors are read too: {listed(s.tag for s in found[sheet])}.", *more]
        except ReadingsError as error:
            if _is_about_sensors(sheet, taken, elements):
                warnings.append(f"The sheet is not read: {error}")
    return tuple(sensor for sheet in sheets for sensor in found.get(sheet, ())), warnings


def _is_about_sensors(sheet: Sheet, tags: Collection[str], elements: _Elements) -> bool:
    """Tell a list of sensors, elements or units from a sheet of notes."""
    texts = {cell_text(cell) for row in sheet.head for cell in row[:100] if kind_of(cell) is Kind.TEXT}
    return any(text in tags or elements.has(text) or is_unit(text) or folded(text) in KINDS for text in texts) or (
        len(sheet.head) > 1 and any(len(columns_of(row)) > 1 for row in sheet.head)
    )


def _read_table(
    table: SensorTable, elements: _Elements, taken: Collection[str], roles: dict[str, str] | None
) -> tuple[list[Sensor], list[str]]:
    """`roles` gains each sensor's cell in the column of that name."""
    sheet, header = table.sheet, table.header
    sensors: dict[str, Sensor] = {}
    entries = []
    for line, row in sheet.rows(table.start):
        entry = Entry(table, row)
        if is_comment(row[0]) or row == header or _is_aside(entry, elements):
            continue
        limits.check_shape(sheet.name, 1, len(taken) + len(sensors) + 1)
        try:
            if sheet.is_text and filled(row[len(header) or len(POSITIONS) :]):
                raise ReadingsError("there are more cells than columns. Write sigma with a decimal point.")
            sensor = _sensor(entry, elements)
            if sensor.tag in sensors or sensor.tag in taken:
                raise ReadingsError(f"the tag {quoted(sensor.tag)} is used twice. Give each sensor its own.")
        except ReadingsError as error:
            raise ReadingsError(f"{sheet.place(line)}: {error}") from None
        sensors[sensor.tag] = sensor
        entries.append((entry, sensor))
    if not sensors:
        raise ReadingsError(f"{sheet.name}: it lists no sensors. Add a row for each under the header.")
    if roles is not None:
        column = _role_column(table, [entry.row for entry, _ in entries])
        roles |= {sensor.tag: optional(cell_at(entry.row, column)) for entry, sensor in entries}
    return list(sensors.values()), [*sheet.notes, *unused_warnings(table, entries)]


def _role_column(table: SensorTable, rows: list[Row]) -> int | None:
    """By its heading, or else by its cells: an outlet that passed for an inlet would spoil every figure."""
    named = (at for at, words in enumerate(table.words) if "role" in words)
    cells = ({folded(optional(cell_at(row, at))) for row in rows} for at in range(len(table.words)))
    alike = (
        at
        for at, texts in enumerate(cells)
        if at not in table.columns.values() and texts - {""} and texts <= _ROLES.keys()
    )
    return next(named, next(alike, None))


def _is_aside(entry: Entry, elements: _Elements) -> bool:
    """Say whether this is a row of totals or of units, or has nothing in the known columns."""
    tag = folded(cell_text(entry["tag"]))
    if not tag.strip("[]()- "):
        return not any(cell_text(entry[field]).strip("[]()- ") for field in ("kind", "element"))
    return tag.strip(":") in ("total", "totals", "sum") and not filled([entry["kind"]]) and not elements.has(tag)


def _sensor(entry: Entry, elements: _Elements) -> Sensor:
    tag = unprotect(cell_text(entry["tag"]))
    element = cell_text(entry["element"]) if elements.has(entry["element"]) else optional(entry["element"])
    if not tag or tag in ("null", "NaN"):
        raise ReadingsError("the tag is empty. Give each sensor the name that its readings have.")
    written_kind, unit = folded(optional(entry["kind"]).replace("_", " ")), optional(entry["unit"])
    if written_kind and written_kind not in _KIND_WORDS:
        raise ReadingsError(f"{quoted(entry['kind'])} is not a kind of sensor. Use pressure, head, flow or level.")
    kind = _KIND_WORDS.get(written_kind, "")
    if not (kind or unit) and None not in elements.find(element or tag):  # a node and a link share the ID
        unit = entry.other_unit("pressure") or entry.other_unit("flow")
    kind, element = elements.resolve(element or tag, kind, unit)
    if element and not isinstance(entry["tag"], str) and elements.find(tag) == elements.find(element):
        tag = element  # Excel has made a number of an ID such as 007
    unit = unit or entry.other_unit(kind) or ("L/s" if kind == "flow" else "m")
    if kind == "flow" and litres_in(unit):
        raise ReadingsError(
            f"{quoted(unit)} is a volume. Give a unit of flow here, such as L/s, and head the meter's column in the "
            f"readings '{tag} total [{unit}]'."
        )
    to_si(unit, kind)  # refuses a unit that does not suit
    unit = standard_unit(unit) or unit
    elevation_m = _elevation(*entry.elevation()) if kind == "pressure" else None
    sigma = _sigma(*entry.sigma(kind), unit, kind)
    address = unprotect(optional(cell_at(entry.row, entry.table.address_column)))
    return Sensor(tag, kind, element, unit, sigma, elevation_m, address or None)


def _sigma(cell: Any, stated_unit: str | None, sensor_unit: str, kind: str) -> float | None:
    """Return m or L/s, from the unit in the cell, else the one that the table states for sigma, else the sensor's."""
    if not optional(cell):
        return None
    unit = unit_in_cell(cell) or stated_unit or sensor_unit
    sigma = NumberReader(lambda _: "sigma").read([cell])[0] if kind_of(cell) is Kind.NUMBER else math.nan
    if not sigma >= 0:
        raise ReadingsError(f"sigma is {quoted(cell)}. Give the noise in {unit}, 0 or more, or leave it empty.")
    return float(sigma) * to_si(unit, kind)


def _elevation(cell: Any, heading: str, stated_unit: str | None) -> float | None:
    """Return metres, from the unit in the cell, else the one that the table states, else the heading's."""
    if not optional(cell):
        return None
    brackets = split_brackets(heading)
    in_heading = split_unit(heading)[1] or (re.split(r"[ ,]", brackets[1])[0] if brackets else "m")  # "(ft AMSL)"
    unit = standard_unit(unit_in_cell(cell) or stated_unit or in_heading)
    if unit not in ("m", "cm", "mm", "ft"):
        raise ReadingsError(f"{quoted(heading)} is not in m or ft. Name the column elevation_m or elevation_ft.")
    number = NumberReader(lambda _: "elevation").read([cell])[0] if kind_of(cell) is Kind.NUMBER else math.nan
    if math.isnan(number):
        raise ReadingsError(f"the elevation is {quoted(cell)}. Give the height in {unit}, or leave it empty.")
    return float(number) * to_si(unit, "head")
