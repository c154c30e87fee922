#!/usr/bin/env python3
"""Write networks/utility/: five invented districts, as `leakloc run` takes them."""

import shutil

import numpy as np
import pandas as pd
from make_samples import METER_NOISE, NETWORKS, SURVEY_LOGGERS, Leak, simulate_series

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


def write_estate(noise: np.random.Generator) -> None:
    times = pd.date_range(END - pd.Timedelta(weeks=4), END, freq="30min", inclusive="left")
    pressures, flows = simulate_series(times, ESTATE_LEAKS, seed=6, meter=True)
    readings = pressures[list(SURVEY_LOGGERS)].assign(inlet=flows.inlet * noise.normal(1, METER_NOISE, len(times)))
    weeks = {
        f"readings/{week.index[0]:%Y-%m-%d}.csv": week.to_csv(float_format="%.2f") for _, week in readings.resample("W")
    }
    sensors, settings = (NETWORKS / "estate-survey-sensors.csv").read_text(), f"leak_lps = [0.3, 1.5]\n{PRICES}"
    write("estate", weeks | {"sensors.csv": sensors, "district.toml": settings, "operations.csv": ESTATE_OPERATIONS})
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
