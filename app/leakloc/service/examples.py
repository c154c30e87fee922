"""The bundled sample, for the examples in OpenAPI."""

from leakloc.bundled import bundled_file
from leakloc.readings import read_table


def example_snapshot() -> dict[str, float]:
    table = read_table(bundled_file("estate-readings.csv"))
    return dict(zip(table.columns, table.values[0].tolist(), strict=True))
