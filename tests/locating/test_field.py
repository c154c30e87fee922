"""Readings from a network that differs from its model."""

from functools import cache

import numpy as np
import pytest

import leakloc
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import State
from leakloc.inference import settings
from leakloc.inference.signatures import sweep as signature_sweep
from locating_support import ESTATE, LEAK_LPS, SENSORS, Field, field_model, share


@cache
def trial():
    truth, rows = Field(seed=2).leaks(400)
    return truth, rows, field_model().locate(rows)


def covered(truth, results):
    return share(pipe in result.search_area.pipes for (pipe, _, _), result in zip(truth, results, strict=True))


def test_names_the_pipe_as_often_as_it_claims():
    truth, _, results = trial()
    right = share(result.candidates[0].pipe == pipe for (pipe, _, _), result in zip(truth, results, strict=True))
    assert right > 0.8
    assert right == pytest.approx(share(result.candidates[0].probability for result in results), abs=0.06)
    assert share(result.verdict == "leak" for result in results) > 0.9
    assert covered(truth, results) > 0.9


def test_intervals_hold_about_nine_leaks_in_ten():
    truth, _, results = trial()
    right = [(leak, result) for leak, result in zip(truth, results, strict=True) if result.pipe == leak[0]]
    assert 0.85 < share(r.position_interval_m[0] <= leak[1] <= r.position_interval_m[1] for leak, r in right) < 0.99
    assert share(r.flow_interval_lps[0] <= leak[2] <= r.flow_interval_lps[1] for leak, r in right) > 0.85
    assert np.median([np.ptp(r.flow_interval_lps) / leak[2] for leak, r in right]) < 0.45


def test_a_temperature_that_sharpens_the_choice_of_pipe_narrows_no_interval(monkeypatch, tmp_path):
    field_model().save(tmp_path / "model")

    def width_m():
        results = leakloc.load(tmp_path / "model").locate(trial()[1][:60])
        return np.median([np.ptp(result.position_interval_m) for result in results if result.pipe])

    sharpened = width_m()
    monkeypatch.setitem(settings.TEMPERATURES, "row", 1.0)
    assert sharpened > 0.98 * width_m()


def test_results_are_consistent_in_themselves():
    network = field_model().network
    for result in field_model().locate(trial()[1][:40], top=len(network.pipes)):
        chances = [candidate.probability for candidate in result.candidates]
        size = len(result.search_area.pipes)
        assert chances == sorted(chances, reverse=True)
        assert sum(chances) == pytest.approx(1, abs=1e-4)
        assert sum(chances[: size - 1]) < 0.9 <= sum(chances[:size])
        lengths = {name: network.length_m[link] for name, link in network.link_index.items()}
        assert result.search_area.length_m == pytest.approx(sum(map(lengths.get, result.search_area.pipes)), abs=0.01)
        assert all(0 <= c.position_m <= lengths[c.pipe] and c.flow_lps > 0 for c in result.candidates)


def test_a_row_gets_the_same_answer_alone_as_in_a_batch():
    _, rows, results = trial()
    for row in range(0, 60, 6):
        (alone,) = field_model().locate(rows[row])
        assert (alone.verdict, alone.search_area) == (results[row].verdict, results[row].search_area)
        assert alone.candidates[0].position_m == pytest.approx(results[row].candidates[0].position_m, abs=0.05)


def test_a_large_unverified_batch_equals_its_rows_one_by_one():
    field = Field(seed=5)
    rows = np.concatenate([field.rows(10, pipe, 0.4, 1.0, state=(1.0,)) for pipe in field.network.pipe_ids] * 3)
    batch = field_model().locate(rows, verify=False)
    for row in range(0, len(rows), 31):
        (alone,) = field_model().locate(rows[row], verify=False)
        assert (alone.verdict, alone.search_area) == (batch[row].verdict, batch[row].search_area)
        assert alone.candidates[0].flow_lps == pytest.approx(batch[row].candidates[0].flow_lps, rel=1e-3)


def test_ordinary_days_have_no_leak():
    assert share(result.verdict == "no_leak" for result in field_model().locate(Field(seed=3).rows(300))) > 0.97


def test_a_leak_that_passes_for_demand_is_sized_right():
    field = Field(seed=4)
    results = field_model().locate(field.rows(30, "P23", 0.4, 1.2, state=(0.6,)))
    assert np.median([result.flow_lps for result in results]) == pytest.approx(1.2, rel=0.06)
    assert np.median([result.demand_level for result in results]) == pytest.approx(0.6, abs=0.06)


def test_missing_sensors_widen_the_answer_without_retraining():
    truth, rows, whole = trial()
    rows = rows[:150].copy()
    rows[:, np.arange(44) % 4 > 0] = np.nan
    results = field_model().locate(rows)
    assert covered(truth[:150], results) > 0.88
    assert share(len(r.search_area.pipes) for r in results) > 1.5 * share(len(r.search_area.pipes) for r in whole)


def test_a_row_without_readings_is_unexplained():
    rows = Field().rows(2)
    rows[0] = np.nan
    empty, ordinary = field_model().locate(rows)
    assert (empty.verdict, ordinary.verdict) == ("unexplained", "no_leak")
    assert "No sensor" in empty.warnings[0]


@pytest.mark.parametrize("count", [1, 7])
def test_a_short_reference_replaces_the_trained_one(count):
    field = Field(seed=5)
    field.offsets[::3] += 0.5  # sensors that were moved since training
    truth, rows = field.leaks(100)
    results = field_model().locate(np.vstack([rows, field.rows(100)]), reference=field.rows(count))
    assert covered(truth, results[:100]) > 0.88
    assert share(result.verdict == "no_leak" for result in results[100:]) > 0.93


def test_without_a_reference_it_answers_widely_and_says_what_would_help():
    truth, rows, known = trial()
    results = leakloc.train(ESTATE, sensors=SENSORS, leak_lps=LEAK_LPS).locate(np.vstack([rows, Field().rows(50)]))
    assert covered(truth, results[:400]) > 0.88
    assert share(len(r.search_area.pipes) for r in results[:400]) > 2 * share(len(r.search_area.pipes) for r in known)
    assert all(result.verdict == "no_leak" for result in results[400:])
    assert "--reference" in results[0].warnings[-1]


def test_noise_is_learned_from_the_reference():
    baseline = field_model().trained.baseline
    disturbances, by_row = baseline.disturbances, baseline.variances[0]
    assert np.median(disturbances.sensor_noise(by_row)) == pytest.approx(0.01, rel=0.1)
    assert np.sqrt(by_row[disturbances.kind == "junction"]) == pytest.approx([0.1], rel=0.2)
    assert field_model().describe()["elm_noise_level"] > 0


def test_calibration_moves_the_signatures_towards_the_real_network():
    field, calibrated = Field(), field_model().trained.baseline.hydraulics
    site = calibrated.site

    def drops(solver, state):
        solver.set_state(state)
        assert solver.solve_flow(0.0)
        sound, changes = solver.read(), []
        for link in field.network.pipes:
            solver.place(link, 0.5)
            assert solver.solve_flow(1.0)
            changes.append(solver.read() - sound)
        return np.array(changes)

    def error(hydraulics):
        solver = LeakSolver(hydraulics.network, field.sensors)
        state = hydraulics.state((), site.space.mean)
        # Without a meter, a factor on all resistances reads as one on the demand, so no reference can show it.
        modelled, true = drops(solver, state).ravel(), drops(field.solver, true_state).ravel()
        return np.linalg.norm(modelled * (modelled @ true) / (modelled @ modelled) - true)

    true_state = State.scaled(field.network, field.demands, [pattern.mean() for pattern in field.network.patterns])
    before, after = error(site.as_drawn), error(calibrated)
    assert after < 0.6 * before


def test_a_network_too_large_to_sweep_whole_is_swept_at_some_junctions(monkeypatch):
    monkeypatch.setattr(signature_sweep, "MOST_ENTRIES", 11 * 16 * 25)  # sensors, levels times sizes, junctions
    sensors = field_model().sensors[::4]
    model = leakloc.train(ESTATE, sensors=sensors, reference=Field(seed=1).rows(100)[:, ::4], leak_lps=LEAK_LPS)
    truth, rows, _ = trial()
    results = model.locate(rows[:200, ::4])
    assert model.describe()["swept_junctions"] == 25
    assert share(result.verdict == "unexplained" for result in results) < 0.03
    assert covered(truth[:200], results) > 0.855  # two standard errors below 0.9


class TestWindow:
    def test_finds_a_leak_that_single_readings_miss(self):
        rows = Field(seed=6).rows(60, "P23", 0.4, 0.08)
        (result,) = field_model().locate(rows, window=True)
        assert share(single.verdict == "leak" for single in field_model().locate(rows)) < 0.5
        assert result.verdict == "leak"
        assert "P23" in result.search_area.pipes

    def test_errors_that_do_not_average_out_raise_no_alarm(self):
        field = Field(seed=7)
        for _ in range(5):
            assert field_model().locate(field.rows(200), reference=field.rows(7), window=True)[0].verdict == "no_leak"

    def test_long_windows_do_not_grow_falsely_sure(self):
        field, pipes = Field(seed=8), [f"P{number}" for number in range(2, 52, 2)]
        results = [field_model().locate(field.rows(60, p, field.rng.random(), 1.2), window=True)[0] for p in pipes]
        assert share(pipe in result.search_area.pipes for pipe, result in zip(pipes, results, strict=True)) > 0.87
        assert all(result.verdict == "leak" and not result.set_aside for result in results)
