"""The calibrated `.inp`: it solves as the fit does, and is otherwise the user's own file."""

import numpy as np
import pandas as pd
import pytest

import leakloc
from hydraulics_support import ALL_NETWORKS, heads, inp, load, wntr_model
from leakloc.hydraulics.inp.correcting import Corrections, corrected_inp
from leakloc.inference.model.site import Site
from leakloc.readings import Sensor
from leakloc.surveying.calibrated import corrections_of
from leakloc.surveying.consumption import DailyUse
from leakloc.surveying.fit import Valve
from leakloc.surveying.start import first_fit
from survey_support import ESTATE, READINGS, SENSORS, sample_survey

KINDS = (
    "hazen-williams darcy-weisbach chezy-manning us-units us-darcy-weisbach cubic-metres-an-hour minor-losses prv "
    "prv-us-units valve-set-by-control own-emitters-us-units kilopascals heavy-fluid other-exponent two-reservoirs"
)
METRIC_23 = inp(options="UNITS CMS\nDEMAND MULTIPLIER 0.001\nPRESSURE BAR", emitters="E 0.0001")


@pytest.mark.parametrize(
    "text", [*(ALL_NETWORKS[kind] for kind in KINDS.split()), METRIC_23], ids=[*KINDS.split(), "2.3"]
)
@pytest.mark.parametrize("valve", [Valve(3), Valve(3, 3.0)], ids=["shut", "throttled"])
def test_the_file_solves_as_the_fit_does(text, valve):
    network, random = load(text), np.random.default_rng(0)
    site = Site(network, tuple(Sensor(node, "head", node, "m") for node in "ABCDE"))
    times = np.arange("2025-03-10T00", "2025-03-11T00", dtype="datetime64[h]").astype("datetime64[ms]")
    fit = first_fit(site, np.tile(site.usual.values, (24, 1)), times, DailyUse.of(site, None), (1, 2))
    vector = fit.centre((valve,)) + 0.5 * site.parameters.spread * random.normal(size=site.parameters.size)
    vector[site.parameters.blocks["outflow"]] = 0.0  # a survey has leaks in its place
    fit = fit.moved(vector, random.uniform(0, 0.3, len(network.junctions)), (valve,), fit.rows)
    boundaries = fit.rows.boundaries(site).mean(axis=0)
    fit.rows.states[:] = fit.rows.states.mean(axis=0)

    solved = heads(corrected_inp(text.encode(), network, corrections_of(fit))[0])
    assert [solved[node] for node in "ABCDE"] == pytest.approx(
        fit.hydraulics.simulate(site.usual.regime, boundaries), abs=0.05
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_all_else_stays_byte_for_byte(encoding):
    text = inp(title="Süd €", pipes='"Straße 1"\tA  D 600 80 120 CV ;seit 1950', tags="NODE A Kirche")
    data = text.replace("\n", "\r\n").encode(encoding)
    assert corrected_inp(data, load(data), Corrections()) == (data, [])

    corrections = Corrections(roughness={"Straße 1": 95.5}, closed=("Straße 1",), more_emitter={"E": 0.1})
    written, changes = corrected_inp(data, load(data), corrections)
    expected = text.replace("120 CV ;", "95.5 0  Closed ;").replace("[END]", "[EMITTERS]\n E  0.1\n\n[END]")
    assert written == expected.replace("\n", "\r\n").encode(encoding)
    assert [change[1:] for change in changes] == [
        ("roughness", "120", "95.5"),
        ("status", "CV", "Closed"),
        ("emitter", "", "0.1"),
    ]


def test_a_fitted_pattern_follows_the_clock_and_spares_other_users_of_the_old_one():
    text = inp(demands="B 2 day\nB -1 day", patterns="day 1 2", times="PATTERN TIMESTEP 6:00\nSTART CLOCKTIME 6 AM")
    corrections = Corrections(daily_factors=(np.array([0.1, 0.2, 0.3, 0.4]),), daily_factor_of={"B": 0})
    network = load(corrected_inp(text.encode(), load(text), corrections)[0])
    demands = network.multipliers_at(np.arange(4) * 6 * 3600) @ network.base_demand_lps[:, network.node_index["B"]]
    assert demands == pytest.approx(2 * np.array([0.2, 0.6, 0.4, 0.2]) - [1, 2, 1, 2])


def test_wntr_runs_the_calibrated_sample_to_the_loggers_mean_day_and_train_takes_it(tmp_path):
    import wntr

    listing = sample_survey().save_calibrated(path := tmp_path / "calibrated.inp")
    assert ";25 houses" in path.read_text() and "roughness" in listing.read_text()
    measured = pd.read_csv(READINGS, index_col=0, parse_dates=True).drop(columns="inlet")
    measured = measured.groupby(measured.index.hour).mean()
    offsets_m = pd.Series({sensor.tag: sensor.offset_m for sensor in sample_survey().sensors[:-1]})

    def rmse_m(source):
        pressure = (
            wntr.sim.EpanetSimulator(wntr_model(source.read_bytes())).run_sim(str(tmp_path / "run")).node["pressure"]
        )
        by_hour = pressure[measured.columns].iloc[:24].set_axis((np.arange(24) + 10) % 24)
        return np.sqrt(((measured - offsets_m - by_hour) ** 2).to_numpy().mean())

    assert rmse_m(path) < 0.06 < 0.5 < rmse_m(ESTATE)
    assert leakloc.train(path, sensors=SENSORS).describe()["pipes"] == 52
