"""The report's readings are no kinder than the model expects."""

from dataclasses import replace

import numpy as np
import pytest

from leakloc.evaluation.cases import exact_cases, field_cases
from leakloc.evaluation.simulator import SimulatedLeak
from leakloc.inference.hypotheses import rival_count
from leakloc.inference.learning.baseline import Baseline
from leakloc.locating.locator import Locator
from reporting_support import BRANCHED, SENSORS, field_model, rows_by_pipe, train, trial_of


def test_exact_readings_have_the_noise_that_the_sensors_declare():
    site = train(BRANCHED, sensors=SENSORS, exact=True).trained.site
    readings, _ = exact_cases(site, [None] * 500, np.random.default_rng(0))
    assert readings.values.std(axis=0) == pytest.approx([0.02] * 4, rel=0.15)


@pytest.mark.parametrize("with_reference", [True, False])
def test_leak_free_readings_scatter_as_the_baseline_states_in_every_direction(with_reference):
    trial = trial_of(field_model())
    baseline = replace(trial.baseline if with_reference else Baseline.assumed(trial.site.as_drawn), row_degrees=10.0)
    values = field_cases(baseline, trial.usual, [None] * 1500, np.random.default_rng(0))[0].values
    locator, no_rivals = Locator(baseline, field_model().trained.signatures), np.zeros((1500, rival_count(trial.site)))
    whitened = np.vstack([c.innovations @ f.whitening for _, f, c in locator.cases(values, None, no_rivals > 0)])
    _, *variances = np.linalg.eigvalsh(whitened.T @ whitened / 1500)  # the least is the level's, which is left free
    # A Student-t with 10 degrees of freedom has this variance, which a learned covariance includes already.
    shares = np.array(variances) / (1 if with_reference else 10 / 8)
    assert shares.min() > 0.8
    assert shares.max() < 2  # head loss is not linear in the demand


def test_a_leak_acts_on_a_network_that_differs_from_the_model():
    trial, drops = trial_of(field_model()), []
    for seed in range(40):
        sound, leaking = (
            field_cases(trial.baseline, trial.usual, [leak], np.random.default_rng(seed))[0].values[0, 0]
            for leak in (None, SimulatedLeak("top", 0.5, 2.0))
        )
        drops.append(sound - leaking)
    assert 0.15 < np.std(drops) / np.mean(drops) < 0.3  # the main's resistance is unsure by a fifth


def test_the_smallest_detectable_leak_is_mostly_found_and_a_third_of_it_is_not():
    model, rng = field_model(), np.random.default_rng(1)
    trial, rows = trial_of(model), [row for row in rows_by_pipe(model).values() if row["smallest_leak_lps"]]

    def found(share):
        leaks = [SimulatedLeak(row["pipe"], 0.5, share * row["smallest_leak_lps"]) for row in rows] * 3
        batches = [field_cases(trial.baseline, trial.usual, leaks, rng)[0] for _ in range(15)]
        return np.mean([r.verdict != "no_leak" for readings in batches for r in model.locate(readings, verify=False)])

    assert 0.8 < found(1.0) < 0.97
    assert found(1 / 3) < 0.4
