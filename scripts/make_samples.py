#!/usr/bin/env python3
"""Write the sample sensors and readings in networks/.

WNTR's own simulator makes them, not leakloc's solver, from a network that differs a little from
estate.inp, as a real one differs from its model.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import wntr

NETWORKS = Path(__file__).resolve().parents[1] / "networks"

# How the simulated estate departs from its model. Each is fixed for all time, and uniform within these bounds.
ESTATE_SEED = 1
ROUGHNESS_ERROR = 0.05
BASE_DEMAND_ERROR = 0.10
SENSOR_OFFSET_M = 0.05

# Standard deviations of what changes from one reading to the next.
DEMAND_LEVEL_NOISE = 0.03
JUNCTION_DEMAND_NOISE = 0.10
SENSOR_NOISE_M = 0.01


@dataclass(frozen=True)
class Leak:
    pipe: str
    position_m: float  # from the pipe's start node
    emitter: float  # L/s per m^0.5
    start: pd.Timestamp
    growth_days: float = 0.0  # its bore grows steadily for this long, in steps of three hours
    end: pd.Timestamp = pd.Timestamp.max

    def emitter_at(self, time: pd.Timestamp) -> float:
        if not self.start <= time < self.end:
            return 0.0
        age_days = (time - self.start).floor("3h") / pd.Timedelta(days=1)
        return self.emitter * (min(age_days / self.growth_days, 1.0) ** 2 if self.growth_days else 1.0)


SAMPLE_LEAK = Leak("P23", position_m=30.0, emitter=0.2, start=pd.Timestamp("2025-03-10 10:00"))
SERIES_LEAKS = (
    Leak(
        "P23",
        position_m=30.0,
        emitter=0.2,
        start=pd.Timestamp("2025-03-11 14:20"),
        end=pd.Timestamp("2025-03-18 09:20"),
    ),
    Leak("P16", position_m=40.0, emitter=0.12, start=pd.Timestamp("2025-03-12"), growth_days=8),
)

# The surveyed week: old leaks at the middles of pipes, and other faults that the model does not know.
SURVEY_EMITTERS = {"P17": 0.2, "P6": 0.12}
SURVEY_BACKGROUND_EMITTER = 0.0015  # at every junction
SURVEY_SHUT_PIPE = "P19"
SURVEY_LOGGERS = ("J3", "J7", "J9", "J12", "J15", "J17", "J20", "J23", "J27", "J32")
SURVEY_OFFSETS_M = {"J12": 1.8}
SURVEY_METER, METER_NOISE = "P1", 0.005  # as a share of the flow


def simulate_series(
    times: pd.DatetimeIndex, leaks: Sequence[Leak] = (), *, seed: int, meter: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the logged pressures in m, a column per junction, and the true leak flows in L/s, a column per pipe.

    A pipe takes one leak at most. `seed` draws the noise; the estate and its sensors' offsets are always the same.
    With `meter`, the flows have the true inflow too, as "inlet".
    """
    noise = np.random.default_rng(seed)
    estate, offsets_m = _true_estate()
    junctions = estate.junction_name_list
    _set_demands(estate, times, noise)
    for leak in leaks:
        fraction = leak.position_m / estate.get_link(leak.pipe).length
        wntr.morph.split_pipe(
            estate, leak.pipe, f"{leak.pipe}-rest", f"{leak.pipe}-leak", split_at_point=fraction, return_copy=False
        )

    pressures = pd.DataFrame(np.nan, index=times.rename("time"), columns=junctions)
    flows = pd.DataFrame(0.0, index=pressures.index, columns=[leak.pipe for leak in leaks])
    # EPANET cannot change an emitter during a run, so each change takes a run of its own.
    emitters = [tuple(leak.emitter_at(time) for leak in leaks) for time in times]
    for sizes in set(emitters):
        for leak, emitter in zip(leaks, sizes, strict=True):
            estate.get_node(f"{leak.pipe}-leak").emitter_coefficient = emitter / 1000
        with tempfile.TemporaryDirectory() as folder:
            run = wntr.sim.EpanetSimulator(estate).run_sim(f"{folder}/estate", convergence_error=True)
        nodes, rows = run.node, np.array([row == sizes for row in emitters])
        if meter:
            flows.loc[rows, "inlet"] = 1000 * run.link["flowrate"][SURVEY_METER].to_numpy(float)[rows]
        pressures.loc[rows] = nodes["pressure"][junctions].to_numpy(float)[rows]
        for leak in leaks:
            flows.loc[rows, leak.pipe] = 1000 * nodes["demand"][f"{leak.pipe}-leak"].to_numpy(float)[rows]
    return (pressures + offsets_m + noise.normal(0, SENSOR_NOISE_M, pressures.shape)).round(3), flows


def write_survey() -> None:
    noise, times = np.random.default_rng(5), pd.date_range("2025-04-07", periods=7 * 96, freq="15min", name="time")
    estate, offsets_m = _true_estate()
    offsets_m = pd.Series(offsets_m, estate.junction_name_list).add(pd.Series(SURVEY_OFFSETS_M), fill_value=0)
    _set_demands(estate, times, noise)
    for _, junction in estate.junctions():
        junction.emitter_coefficient = SURVEY_BACKGROUND_EMITTER / 1000
    estate.get_link(SURVEY_SHUT_PIPE).initial_status = wntr.network.LinkStatus.Closed
    for pipe, emitter in SURVEY_EMITTERS.items():
        wntr.morph.split_pipe(estate, pipe, f"{pipe}-rest", f"{pipe}-leak", return_copy=False)
        estate.get_node(f"{pipe}-leak").emitter_coefficient = emitter / 1000
    with tempfile.TemporaryDirectory() as folder:
        run = wntr.sim.EpanetSimulator(estate).run_sim(f"{folder}/estate", convergence_error=True)

    loggers = list(SURVEY_LOGGERS)
    readings = (run.node["pressure"][loggers] + offsets_m[loggers]).set_axis(times)
    readings += noise.normal(0, SENSOR_NOISE_M, readings.shape)
    readings["inlet"] = 1000 * run.link["flowrate"][SURVEY_METER].to_numpy() * noise.normal(1, METER_NOISE, len(times))
    readings.to_csv(NETWORKS / "estate-survey.csv", float_format="%.2f")
    sensors = [(tag, "pressure", tag, "m") for tag in loggers] + [("inlet", "flow", SURVEY_METER, "L/s")]
    pd.DataFrame(sensors, columns=["tag", "kind", "element", "unit"]).to_csv(
        NETWORKS / "estate-survey-sensors.csv", index=False
    )
    leaks = {pipe: round(1000 * float(run.node["demand"][f"{pipe}-leak"].mean()), 2) for pipe in SURVEY_EMITTERS}
    background = SURVEY_BACKGROUND_EMITTER * np.sqrt(run.node["pressure"][offsets_m.index]).sum(axis=1).mean()
    print(f"Survey leaks: {leaks} L/s, and {background:.2f} L/s of background leakage")


def _true_estate() -> tuple[wntr.network.WaterNetworkModel, np.ndarray]:
    errors = np.random.default_rng(ESTATE_SEED)
    estate = wntr.network.WaterNetworkModel(str(NETWORKS / "estate.inp"))
    for _, pipe in estate.pipes():
        pipe.roughness *= 1 + errors.uniform(-ROUGHNESS_ERROR, ROUGHNESS_ERROR)
    for _, junction in estate.junctions():
        junction.demand_timeseries_list[0].base_value *= 1 + errors.uniform(-BASE_DEMAND_ERROR, BASE_DEMAND_ERROR)
    return estate, errors.uniform(-SENSOR_OFFSET_M, SENSOR_OFFSET_M, estate.num_junctions)


def _set_demands(estate: wntr.network.WaterNetworkModel, times: pd.DatetimeIndex, noise: np.random.Generator) -> None:
    """Give each junction a noisy pattern with one step per reading. With no tank, a step's length does not matter."""
    clock = estate.options.time
    daily = estate.get_pattern("residential").multipliers
    seconds = (times - times.normalize()).total_seconds().to_numpy() - clock.start_clocktime
    level = daily[(seconds // clock.pattern_timestep).astype(int) % len(daily)]
    level = level * noise.normal(1, DEMAND_LEVEL_NOISE, len(times))
    for name, junction in estate.junctions():
        estate.add_pattern(name, level * noise.normal(1, JUNCTION_DEMAND_NOISE, len(times)))
        junction.demand_timeseries_list[0].pattern_name = name
    clock.duration = (len(times) - 1) * clock.pattern_timestep


def main() -> None:
    reference, _ = simulate_series(pd.date_range("2025-03-03", periods=7 * 48, freq="30min"), seed=2)
    reference.to_csv(NETWORKS / "estate-reference.csv", float_format="%.3f")

    tags = reference.columns
    sensors = pd.DataFrame({"tag": tags, "kind": "pressure", "element": tags, "unit": "m", "sigma": SENSOR_NOISE_M})
    sensors.to_csv(NETWORKS / "estate-sensors.csv", index=False)

    snapshot, flows = simulate_series(pd.DatetimeIndex([SAMPLE_LEAK.start]), [SAMPLE_LEAK], seed=3)
    snapshot.to_csv(NETWORKS / "estate-readings.csv", float_format="%.3f")
    with pd.ExcelWriter(NETWORKS / "estate-readings.xlsx", engine="openpyxl") as workbook:
        snapshot.to_excel(workbook, sheet_name="Pressures")
        workbook.sheets["Pressures"].column_dimensions["A"].width = 20  # or Excel shows the time as ####
    print(f"Sample leak: {flows.iloc[0, 0]:.2f} L/s in {SAMPLE_LEAK.pipe}, at {SAMPLE_LEAK.position_m:g} m")

    series, flows = simulate_series(pd.date_range("2025-03-10", periods=12 * 48, freq="30min"), SERIES_LEAKS, seed=4)
    series.loc["2025-03-19 06:00":"2025-03-19 18:00", "J7"] = 0.0  # a logger without power
    series.to_csv(NETWORKS / "estate-series.csv", float_format="%.2f")
    print(f"Series leaks, at their largest day's mean: {flows.resample('D').mean().max().round(2).to_dict()} L/s")
    write_survey()


if __name__ == "__main__":
    main()
