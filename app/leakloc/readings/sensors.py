"""The sensors file."""

from leakloc.hydraulics.network import Network
from leakloc.readings.reading import read_rows
from leakloc.readings.records import File, Sensor
from leakloc.readings.units import to_si


def read_sensors(source: File | None, network: Network) -> tuple[Sensor, ...]:
    """Read a sensors file. With None, every junction has a pressure sensor in metres."""
    if source is None:
        return tuple(Sensor(network.node_ids[n], "pressure", network.node_ids[n], "m") for n in network.junctions)
    _, (header, *rows) = read_rows(source)
    sensors = []
    for row in (dict(zip(header, row, strict=False)) for row in rows):
        kind = row.get("kind") or "pressure"
        unit = row.get("unit") or ("L/s" if kind == "flow" else "m")
        sigma = float(row["sigma"]) * to_si(unit, kind) if row.get("sigma") else None
        sensors.append(Sensor(row["tag"], kind, row.get("element") or row["tag"], unit, sigma))
    return tuple(sensors)
