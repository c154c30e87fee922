"""The report's figures: what they are measured on, and how they are summed."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest

import leakloc
from hydraulics_support import NETWORKS
from leakloc.api.train import train_bundled
from leakloc.bundled import bundled_file
from leakloc.evaluation import trial
from leakloc.evaluation.outcomes import ESTIMATES
from reporting_support import BRANCHED, exact_model, field_model, report_of, rows_by_pipe, train


def test_the_elms_alone_beat_the_paper_on_the_bundled_network():
    model = leakloc.train(bundled_file("estate.inp"), exact=True)
    assert model.describe()["emitters"] == [0.0005, 0.01]
    figures = model.report().to_dict()
    assert {row["pipe"]: row["undetermined"] for row in figures["pipes"] if row["undetermined"]} == {"P1": "feed"}
    determined = figures["determined"]
    assert determined["elm"]["leaks"] > 500
    assert determined["elm"]["position_nrmse"] < 0.0518
    assert determined["elm"]["flow_nrmse"] < 0.0679
    assert determined["top1"] > 0.98
    # Without the ELM step the reported answer would be the linear one.
    assert determined["refined"]["position_m"] < 0.25 * determined["linear"]["position_m"]
    assert determined["refined"]["flow_lps"] < 0.1 * determined["linear"]["flow_lps"]
    positions = np.array([leak["truth"]["position_m"] for leak in figures["leaks"]])
    assert np.mean(np.abs(positions % 4 - 2) < 0.1) < 0.1  # the training points lie at 2, 6, 10 m and so on


def test_with_field_noise_the_elms_improve_on_the_linear_estimate_and_nearly_match_the_likelihood(monkeypatch):
    monkeypatch.setattr(trial, "MOST_PER_PIPE", 8)
    figures = train_bundled().report().to_dict()
    every, determined = figures["all"], figures["determined"]
    assert every["elm"]["flow_lps"] < 0.97 * every["linear"]["flow_lps"]
    assert every["elm"]["position_m"] < 1.02 * every["linear"]["position_m"]
    for quantity in ("position_m", "flow_lps"):  # over all pipes, a few leaks in the unseen inlet would decide this
        assert determined["elm"][quantity] < 1.1 * determined["likelihood"][quantity]
    named = [leak for leak in figures["leaks"] if leak["refined"]]
    assert np.mean([leak["refined"] == pytest.approx(leak["elm"], abs=0.002) for leak in named]) > 0.9
    assert figures["field"]["area_coverage"] > 0.85


def test_the_figures_follow_from_the_listed_leaks():
    figures, pipes = report_of(field_model()).to_dict(), rows_by_pipe(field_model())
    determined = [leak for leak in figures["leaks"] if pipes[leak["pipe"]]["undetermined"] is None]
    assert 0 < len(determined) < len(figures["leaks"])
    for group, leaks in ((figures["all"], figures["leaks"]), (figures["determined"], determined)):
        assert group["top1"] == pytest.approx(np.mean([leak["named"] == leak["pipe"] for leak in leaks]), abs=1e-4)
        for answer in ESTIMATES:
            given = [leak for leak in leaks if leak[answer]]
            metres, flows = (
                np.array([leak[answer][name] - leak["truth"][name] for leak in given])
                for name in ("position_m", "flow_lps")
            )
            lengths = np.array([pipes[leak["pipe"]]["length_m"] for leak in given])
            expected = [np.sqrt(np.mean(errors**2)) for errors in (metres, metres / lengths, flows, flows / 2.5)]
            assert list(group[answer].values()) == pytest.approx([len(given), *expected], rel=1e-3)


def test_damaged_elms_show_in_the_reported_errors_and_in_nothing_else():
    sound, damaged = exact_model(), copy.copy(exact_model())
    elms = replace(sound.trained.elms, intercept=sound.trained.elms.intercept + np.array([2.0, 0.0]))
    damaged.trained = replace(sound.trained, elms=elms)  # which now put every leak at the end of its pipe
    before, after = report_of(sound).to_dict(), damaged.report().to_dict()
    for answer in ("elm", "refined"):
        assert before["determined"][answer]["position_nrmse"] < 0.01
        assert after["determined"][answer]["position_nrmse"] == pytest.approx(3**-0.5, abs=0.02)
    for answer in ("linear", "likelihood", "cross_check"):
        assert after["determined"][answer] == before["determined"][answer]
    assert [row["undetermined"] for row in after["pipes"]] == [row["undetermined"] for row in before["pipes"]]


def test_a_stored_model_gives_the_same_report_while_its_lock_is_held(tmp_path):
    field_model().save(tmp_path / "town")
    loaded = leakloc.load(tmp_path / "town")
    with loaded.caches.in_use():
        assert loaded.report().to_dict() == report_of(field_model()).to_dict()


def test_another_seed_draws_other_leaks():
    other = train(BRANCHED, sensors=list("ABCD"), exact=True, emitters=(0.01, 0.1), seed=1).report().to_dict()
    usual = report_of(exact_model()).to_dict()
    assert all(a["truth"] != b["truth"] for a, b in zip(other["leaks"], usual["leaks"], strict=True))


def test_a_network_with_more_pipes_than_leaks_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr(trial, "MOST_LEAKS", 4)
    report = field_model().report()
    figures = report.to_dict()
    assert sum(row["accuracy"] is not None for row in figures["pipes"]) == figures["cases"]["leaks"] == 4
    assert all(row["smallest_leak_lps"] for row in figures["pipes"])
    assert "a random sample of 4 pipes" in report.to_text()
    assert "a random sample of 4 pipes" in report.to_html()


def test_leaks_that_cannot_be_delivered_are_counted_and_not_scored():
    report = train(BRANCHED, leak_lps=(2, 12)).report()
    cases = report.to_dict()["cases"]
    assert cases["left_out"] > 5
    assert cases["leaks"] + cases["left_out"] == 7 * trial.MOST_PER_PIPE
    assert "Left out" in report.to_text()


def test_one_leak_size_has_no_range_to_normalise_by():
    errors = train(BRANCHED, leak_lps=(1, 1)).report().to_dict()["all"]["elm"]
    assert errors["flow_nrmse"] is None
    assert errors["flow_lps"] is not None


@pytest.mark.parametrize("name", ["us-darcy-weisbach", "tank", "patterns"])
def test_other_kinds_of_network_are_reported_on(name):
    report = train(NETWORKS[name], leak_lps=(0.5, 2)).report()
    figures = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert figures["cases"]["leaks"] > 60
    assert figures["field"]["area_coverage"] > 0.75
    assert figures["false_alarms"] < 0.15
    assert "assumed without a reference" in report.to_html()


def test_a_very_large_network_is_judged_at_known_points_and_says_so(monkeypatch):
    monkeypatch.setattr(trial, "MOST_LEAKS", 80)
    whole = field_model().report().to_dict()
    monkeypatch.setattr(trial, "BUDGET_S", 0.0)
    report = field_model().report()
    quick = report.to_dict()
    assert (whole["cases"]["thorough"], quick["cases"]["thorough"]) == (True, False)
    assert "taken as known" in " ".join(report.to_text().split())
    assert quick["all"]["top5"] == pytest.approx(whole["all"]["top5"], abs=0.1)
    assert quick["false_alarms"] < 0.1
