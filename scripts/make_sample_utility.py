#!/usr/bin/env python3
"""Write networks/utility/: five invented districts, as `leakloc run` takes them."""

import json
import shutil

import numpy as np
import pandas as pd
from make_samples import METER_NOISE, NETWORKS, SURVEY_LOGGERS, Leak, simulate_series

from leakloc.hydraulics.epanet.loading import load_network
from leakloc.street.geography import Geography

UTILITY, END, at = NETWORKS / "utility", pd.Timestamp("2025-06-30"), pd.Timestamp
PRICES = "water_price = 0.9\nsearch_cost_per_km = 250\n"

ESTATE_LEAKS = (
    Leak("P17", position_m=40.0, emitter=0.15, start=at("2025-01-01")),
    Leak("P36", position_m=78.0, emitter=0.25, start=at("2025-06-11 01:00"), end=at("2025-06-11 04:00")),  # a hydrant
    Leak("P23", position_m=30.0, emitter=0.2, start=at("2025-06-13 14:20"), end=at("2025-06-18 10:00")),
    Leak("P12", position_m=50.0, emitter=0.18, start=at("2025-06-25 21:10")),
)
ESTATE_OPERATIONS = """from,to,kind,element,flow_lps,note
2025-06-11 00:50,2025-06-11 04:00,test,J7,1.0,Hydrant test
2025-06-18 09:00,2025-06-18 11:00,repair,P23,,Split collar
"""
ESTATE_STREETS = {  # by the numbers of their pipes
    "Reservoir Road": (1, 2, 3, 4, 5, 6, 7, 34, 51),
    "North Avenue": (37, 9, 10, 11, 12, 31),
    "South Avenue": (45, 20, 21, 22, 23, 35, 50),
    "West Street": (47, 19, 8, 39),
    "Middle Street": (24, 13),
    "East Street": (25, 14, 43, 44),
    "Hill Crescent": (15, 16, 17, 18),
    "Summit Close": (40, 41, 42),
    "Meadow Crescent": (26, 27, 28, 29, 30),
    "Brook Lane": (36, 33, 32, 52),
}
# Households' use in each hour, as a multiple of the mean.
DAY = (
    np.array(
        [45, 33, 26, 24, 28, 50, 110, 170, 165, 135, 115, 110, 115, 110, 100, 100, 115, 140, 160, 150, 135, 115, 90, 60]
    )
    / 100
)


def write(district: str, files: dict[str, str]) -> None:
    (UTILITY / district / "readings").mkdir(parents=True)
    for name, text in files.items():
        (UTILITY / district / name).write_text(text)


def estate_layers() -> dict[str, str]:
    """A street beside most pipes, a valve on each pipe that leaves a fork, and a hydrant on every other long pipe."""
    network = load_network(NETWORKS / "estate.inp")
    geography, forks = Geography(network), np.bincount(network.link_nodes.ravel()) > 2
    streets = [
        ("LineString", geography.line(network.link_index[f"P{number}"]) + 3, {"name": name})
        for name, numbers in ESTATE_STREETS.items()
        for number in numbers
    ]
    valves, fittings = ["valve,pipe,node"], []
    for link, pipe in enumerate(network.pipe_ids):
        (start, end), length_m = network.link_nodes[link], network.length_m[link]
        for node, position_m in [(start, 5.0), (end, length_m - 5)]:
            if forks[node]:
                valves.append(f"{(name := f'V{len(valves)}')},{pipe},{network.node_ids[node]}")
                fittings.append(("Point", geography.place(pipe, position_m), {"kind": "valve", "name": name}))
        if link % 2 == 0 and length_m > 70:
            fittings.append(("Point", geography.place(pipe), {"kind": "hydrant", "name": f"H{link // 2 + 1}"}))
    return {
        "valves.csv": "\n".join([*valves, ""]),
        "streets.geojson": geojson(streets),
        "fittings.geojson": geojson(fittings),
    }


def geojson(shapes: list[tuple[str, np.ndarray, dict[str, str]]]) -> str:
    features = (
        {"type": "Feature", "properties": about, "geometry": {"type": kind, "coordinates": points.round(1).tolist()}}
        for kind, points, about in shapes
    )
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(map(json.dumps, features)) + "\n]}\n"


def write_estate(noise: np.random.Generator) -> None:
    times = pd.date_range(END - pd.Timedelta(weeks=4), END, freq="30min", inclusive="left")
    pressures, flows = simulate_series(times, ESTATE_LEAKS, seed=6, meter=True)
    readings = pressures[list(SURVEY_LOGGERS)].assign(inlet=flows.inlet * noise.normal(1, METER_NOISE, len(times)))
    weeks = {
        f"readings/{week.index[0]:%Y-%m-%d}.csv": week.to_csv(float_format="%.2f") for _, week in readings.resample("W")
    }
    sensors, settings = (NETWORKS / "estate-survey-sensors.csv").read_text(), f"leak_lps = [0.3, 1.5]\n{PRICES}"
    write(
        "estate",
        weeks
        | estate_layers()
        | {"sensors.csv": sensors, "district.toml": settings, "operations.csv": ESTATE_OPERATIONS},
    )
    shutil.copy(NETWORKS / "estate.inp", UTILITY / "estate")
    print("The estate's leaks, in L/s:", flows.where(flows > 0.01).mean().round(2).to_dict())


def write_metered(district: str, meters: pd.DataFrame, roles: dict[str, str], connections: int, mains_km: int) -> None:
    sensors = "tag,kind,unit,role\n" + "".join(f"{tag},flow,L/s,{roles.get(tag, 'inlet')}\n" for tag in meters)
    settings = f"connections = {connections}\nmains_km = {mains_km}\n{PRICES}"
    files = {
        "readings/flows.csv": meters.to_csv(float_format="%.2f"),
        "sensors.csv": sensors,
        "district.toml": settings,
    }
    write(district, files)


def main() -> None:
    shutil.rmtree(UTILITY, ignore_errors=True)
    noise = np.random.default_rng(7)
    write_estate(noise)
    times = pd.date_range(END - pd.Timedelta(weeks=12), END, freq="h", inclusive="left", name="time")

    def use(mean_lps: float) -> pd.Series:
        by_day = np.repeat(noise.normal(1, 0.03, len(times) // 24), 24)
        return pd.Series(mean_lps * DAY[times.hour] * by_day * noise.normal(1, 0.06, len(times)), times)

    export, dairy = use(2.0), pd.Series(np.where(times.day_of_week < 5, 1.5, 0.2), times)
    hillside = use(9.0) + 1.0 + 1.8 * (times >= at("2025-06-19 15:00")) + export + dairy
    meters = pd.DataFrame({"hill_in": hillside, "farm_out": export, "dairy": dairy})
    write_metered("hillside", meters, {"farm_out": "outlet", "dairy": "consumer"}, 2100, 19)
    write_metered("old-town", (use(14.0) + np.linspace(3.0, 4.6, len(times))).to_frame("town_in"), {}, 3300, 24)
    through_valve = (1.2 + use(0.8)) * (times >= at("2025-06-16 11:00"))
    write_metered("harbour", (use(7.0) + 0.8 + through_valve).to_frame("harbour_in"), {}, 1600, 12)
    write_metered("quayside", (use(8.0) + 2.5 - through_valve).to_frame("quay_in"), {}, 1900, 14)


if __name__ == "__main__":
    main()
