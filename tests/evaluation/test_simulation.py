"""The simulated readings are right, and no kinder than the model expects."""

from dataclasses import replace

import numpy as np
import pytest

from hydraulics_support import load, wntr_leak
from leakloc.evaluation.simulation import Field, Leak, Operation, simulate_exact, usual_operation
from leakloc.locating.locator import Locator
from leakloc.locating.site import UNIT_RUNG
from reporting_support import BRANCHED, SENSORS, exact_model, field_model, rows_by_pipe, train


def test_an_exact_leak_matches_wntr():
    pipe = load(BRANCHED).pipe_ids.index("bottom")
    cases = simulate_exact(exact_model()._locator, [Leak(pipe, 0.37, 0.08)], np.random.default_rng(0))
    heads, outflows, _ = wntr_leak(BRANCHED, "bottom", 0.37, 0.08)
    assert cases.values[0] == pytest.approx(heads[list("ABCD")].to_numpy() - (10, 14, 8, 12), abs=1e-3)
    assert cases.flow_lps[0] == pytest.approx(outflows["leak"], rel=1e-3)


def test_exact_readings_have_the_noise_that_the_sensors_declare():
    locator = train(BRANCHED, sensors=SENSORS, exact=True)._locator
    cases = simulate_exact(locator, [None] * 500, np.random.default_rng(0))
    assert cases.values.std(axis=0) == pytest.approx([0.02] * 4, rel=0.15)


@pytest.mark.parametrize("with_reference", [True, False])
def test_leak_free_readings_scatter_as_the_baseline_states_in_every_direction(with_reference):
    trained = field_model()._locator
    site, baseline = trained.site, trained.baseline if with_reference else trained.baseline.assumed(trained.site)
    locator = Locator(site, trained.signatures, replace(baseline, tail=8.0))
    field, usual = Field(locator, np.random.default_rng(0)), Operation(site.regimes[0], 1.0)
    values = np.vstack([field.simulate([None] * 100, [usual] * 100).values for _ in range(15)])
    residual = values - locator.normaliser.expected(usual.regime, np.array([float(UNIT_RUNG)]))
    rung = site.rung(usual.regime, UNIT_RUNG)
    stated = baseline.noise_covariance(site, rung, True) + baseline.bias_covariance(site, [rung])
    whitened = np.linalg.solve(np.linalg.cholesky(stated), residual.T)
    variances = np.linalg.eigvalsh(whitened @ whitened.T / len(values))
    shares = variances / (8 / 6)  # of the variance of a Student-t with 8 degrees of freedom
    assert shares.min() > 0.8
    assert shares.max() < 2  # wrong bores carry the demand noise in directions that the model does not expect


def test_a_leak_acts_on_a_network_that_differs_from_the_model():
    locator = field_model()._locator
    usual, drops = usual_operation(locator), []
    for seed in range(40):
        sound, leaking = (
            Field(locator, np.random.default_rng(seed)).simulate([leak], [usual]).values[0, 0]
            for leak in (None, Leak(1, 0.5, 2.0))
        )
        drops.append(sound - leaking)
    assert 0.15 < np.std(drops) / np.mean(drops) < 0.3  # the main's resistance is unsure by a fifth


def test_the_smallest_detectable_leak_is_mostly_found_and_a_third_of_it_is_not():
    model = field_model()
    field, usual = Field(model._locator, np.random.default_rng(1)), usual_operation(model._locator)
    smallest = [row["smallest_leak_lps"] for row in rows_by_pipe(model).values()]

    def found(share):
        leaks = [Leak(pipe, 0.5, share * flow) for pipe, flow in enumerate(smallest)] * 3
        batches = [field.simulate(leaks, [usual] * len(leaks)).readings() for _ in range(15)]
        return np.mean([r.verdict != "no_leak" for readings in batches for r in model.locate(readings, verify=False)])

    assert 0.8 < found(1.0) < 0.97
    assert found(1 / 3) < 0.4
