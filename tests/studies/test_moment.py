import numpy as np
import pytest
from derivative_support import assert_audit, assert_exact, over_seeds, sweep, variance
from statistics_support import Z, assert_near

from harness import summarize
from studies.moment import study


@pytest.fixture(scope="module")
def results():
    return sweep(study, study.methods, theta=2.0, h=0.2, R=20_000, seed=range(200))


def test_exact_answers():
    assert_exact(study, 2.0, value=0.5, derivative=-0.5, digits=12, params={"p": 2})
    assert_exact(study, 2.0, value=0.75, derivative=-1.125, digits=12, params={"p": 3})


@pytest.mark.parametrize(
    ("label", "mean", "spread"),
    [
        ("ipa", -0.5, 1.25),
        ("lr", -0.5, 7.625),
        ("weak", -0.5, 0.75),
        ("fd", -0.5025094, 1.262579),
        ("fd-independent", -0.5025094, 64.07625),
    ],
)
def test_means_and_variances(results, label, mean, spread):
    assert_near(over_seeds(results.estimate.sel(estimator=label)), mean, sees=0.025)
    assert_near(variance(results, label), spread, sees=0.15 * spread)


def test_the_central_differences_bias(results):
    bias = results.estimate.sel(estimator="fd") - results.estimate.sel(estimator="ipa")
    assert_near(over_seeds(bias), -0.0025094, sees=2e-5)


def test_likelihood_ratio_intervals_fall_short():
    results = sweep(study, ["lr"], theta=2.0, h=None, R=[10, 100, 1000], seed=range(5000))
    # The figures are rounded, and were simulated on 20,000 seeds.
    figures = np.array([0.53, 0.785, 0.90])
    error = np.sqrt(figures * (1 - figures) * (1 / 5000 + 1 / 20_000))
    assert (abs(summarize(results).coverage.values.ravel() - figures) < Z * error + 0.005).all()


def test_every_method_is_valid():
    assert_audit(study)
