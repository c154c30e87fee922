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
from survey_support import DAY, ESTATE, READINGS, SENSORS, sample_survey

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


def run_in_epanet(data, folder):
    """Pressures and flows by the hour, from the EPANET library on these very bytes."""
    from wntr.epanet.io import BinFile
    from wntr.epanet.toolkit import runepanet

    (folder / "run.inp").write_bytes(data)
    runepanet(*(str(folder / f"run.{suffix}") for suffix in ("inp", "rpt", "bin")))
    results = BinFile().read(str(folder / "run.bin"))
    return (table.set_axis(table.index / 3600) for table in (results.node["pressure"], results.link["flowrate"]))


LOGGERS = [Sensor(node, "pressure", node, "m") for node in "BCDE"]
INLET = Sensor("main", "flow", "main", "L/s")


def measured_days(text, folder):
    pressure, flow = run_in_epanet(text.encode(), folder)
    days = pressure[list("BCDE")].assign(main=1000 * flow["main"]).iloc[:72]
    days += np.random.default_rng(0).normal(0, 0.005, days.shape)
    return days.set_axis(pd.date_range("2025-03-10", periods=72, freq="h", name="time"))


@pytest.mark.parametrize(
    "drawn",
    [
        {},
        {"times": "Duration 0 ; a snapshot", "patterns": DAY},
        {"times": "Duration 1 DAY\nPattern Timestep 24:00\nHydraulic Timestep 24\nReport Timestep 1 DAY"},
        {"times": "Duration 24\nPattern Timestep 90 MIN", "patterns": "day" + " 0.5" * 4 + " 1.2" * 12},
        {"times": "Duration 24", "turbines": "; none", "project": "Surveyed in spring"},
    ],
    ids=["no-times", "snapshot", "daily-step", "odd-step", "other-programs-sections"],
)
def test_epanet_runs_the_file_to_the_reported_day_whatever_its_times(drawn, tmp_path):
    readings = measured_days(inp(patterns=DAY, options="PATTERN day", times="Duration 72"), tmp_path)
    (path := tmp_path / "drawn.inp").write_text(inp(**{"options": "PATTERN day", "patterns": "day 1"} | drawn))
    survey = leakloc.survey(path, readings, sensors=[*LOGGERS, INLET])
    pressure, _ = run_in_epanet(survey.calibrated_inp()[0], tmp_path)
    for logger in survey.sensors[:-1]:
        reported = np.array(logger.hourly["after"]) - logger.offset_m
        assert np.ptp(reported) > 3
        assert pressure[logger.tag].loc[list(range(24))].to_numpy() == pytest.approx(reported, abs=0.15)
    assert not [warning for warning in survey.warnings if "calibrated model" in warning]


def test_a_shorter_pattern_step_leaves_the_files_own_patterns_as_they_ran(tmp_path):
    times, week = "Duration 0\nPattern Timestep 24\nPattern Start 36:00", "1 1.1 0.9 1.05 1 0.95 1.02"
    text = inp(times=times, patterns=f"week {week} ;tide\n1 {week}").replace("R 60", "R 60 week")
    corrections = Corrections(daily_factors=(np.ones(96),), daily_factor_of=dict.fromkeys("ABC", 0))
    written, changes = corrected_inp(text.encode(), load(text), corrections)
    before, _ = run_in_epanet(text.replace("Duration 0", "Duration 168").encode(), tmp_path)
    assert next(run_in_epanet(written, tmp_path)).to_numpy() == pytest.approx(before.to_numpy(), abs=0.01)
    assert b";tide" in written and ("time Duration", "value", "0:00", "168:00") in changes


@pytest.mark.parametrize(
    "opener",
    [
        {"controls": "LINK 7 OPEN AT TIME 2\nLINK top CLOSED AT TIME 3"},
        {"controls": "LINK 7 1 IF NODE D BELOW 90\nLINK top CLOSED AT TIME 3"},
        {"rules": "RULE a\nIF SYSTEM TIME >= 2\nTHEN PIPE 7 STATUS IS OPEN\nAND PIPE top STATUS IS CLOSED"},
        {"rules": "RULE a\nIF LINK 7 STATUS IS OPEN\nTHEN PIPE top STATUS IS OPEN\nELSE PIPE 7 SETTING IS 1\n"
                  "AND PIPE top STATUS IS CLOSED"},
        {"status": "5 9 OPEN\ntop CLOSED"},
    ],
    ids=["timer", "pressure", "rule", "else", "range"],
)  # fmt: skip
def test_nothing_opens_a_pipe_that_the_survey_closed_and_other_controls_still_act(opener, tmp_path):
    text = inp(pipes="7 A D 600 80 120", times="Duration 6", **opener)
    _, flow = run_in_epanet(corrected_inp(text.encode(), load(text), Corrections(closed=("7",)))[0], tmp_path)
    assert not flow["7"].any() and flow["top"].iloc[-1] == 0


def test_a_supply_that_the_file_cannot_follow_is_said(tmp_path):
    usual = {"patterns": f"{DAY}\nlevel{' 0.95' * 6}{' 1' * 18}", "options": "PATTERN day", "times": "Duration 72"}
    readings = measured_days(inp(**usual).replace("R 60", "R 60 level"), tmp_path)
    readings["R"] = np.where(readings.index.hour < 6, 57.0, 60.0)
    survey = leakloc.survey(load(inp(**usual)), readings, sensors=[*LOGGERS, Sensor("R", "head", "R", "m"), INLET])
    (warning,) = [warning for warning in survey.warnings if "calibrated model" in warning]
    assert "is 1.3" in warning  # the spread of the reservoir's level about its mean
