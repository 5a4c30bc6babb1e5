"""Inputs on which other tools have given a wrong derivative."""

import numpy as np
import pytest
from statistics_support import Z, assert_near

from estimators import (
    IPA,
    Bernoulli,
    Binomial,
    Exponential,
    FiniteDifference,
    InvalidEstimatorWarning,
    LikelihoodRatio,
    Normal,
    NotApplicable,
    Poisson,
    Problem,
    Truncated,
    WeakDerivative,
    estimate,
    sample_paths,
)
from estimators.forward import Dual
from harness import Study, run, summarize
from studies import queue

HEADS = Problem(lambda theta, draw: draw("coin", Bernoulli(p=theta), size=100).sum(axis=-1))


def test_ipa_warns_on_a_sum_of_coins():
    with pytest.warns(InvalidEstimatorWarning, match="discrete draw"):
        assert estimate(HEADS, IPA(), 0.3, R=100).value == 0


@pytest.mark.parametrize(
    ("method", "R"),
    [
        (FiniteDifference(), 1000),
        (LikelihoodRatio(), 30_000),
        (LikelihoodRatio(baseline=True), 3000),
        (WeakDerivative(), 20),
        (WeakDerivative(draws="random"), 20),
    ],
)
def test_the_other_methods_give_100_on_a_sum_of_coins(method, R):
    assert_near(estimate(HEADS, method, 0.3, R=R, h=0.1), 100, sees=25)


def test_the_normal_score_has_the_right_power_of_sigma():
    problem = Problem(lambda theta, draw: draw("x", Normal(mean=theta, sd=3)))
    assert_near(estimate(problem, LikelihoodRatio(), 0.5, R=20_000), 1.0, sees=0.06)


@pytest.mark.parametrize("sample_at", [None, 0.8])
def test_a_baseline_is_not_halved_at_two_replications(sample_at):
    problem = Problem(lambda t, draw: draw("x", Normal(mean=t, sd=3)), value=lambda t: t)
    method = LikelihoodRatio(baseline=True, sample_at=sample_at)
    study = Study(problem, {"lr": method}, theta=0.5, R=2, seed=range(20_000))
    summary = summarize(run(study, workers=1, progress=False)).squeeze()
    assert abs(summary.bias) < Z * summary.bias_mcse < 0.1


def test_the_pathwise_derivative_builds_up_over_a_busy_period():
    found = estimate(queue.study.problem, IPA(), 3.0, R=20_000, params={"n": 150})
    assert_near(found, -4 / 9, rounding=1e-5, sees=0.03)


def test_a_certain_outcome_has_log_probability_zero():
    assert Poisson(rate=0).log_density(0) == 0
    assert Bernoulli(p=0).log_density(0) == Bernoulli(p=1).log_density(1) == 0
    assert Binomial(n=3, p=1).log_density(3) == 0
    assert Poisson(rate=0).log_density(1) == Bernoulli(p=1).log_density(0) == -np.inf


@pytest.mark.parametrize(
    ("law", "theta", "truth"),
    [
        (lambda theta: Poisson(rate=theta), 0.0, 1),
        (lambda theta: Bernoulli(p=theta), 0.0, 1),
        (lambda theta: Bernoulli(p=theta), 1.0, 1),
        (lambda theta: Binomial(n=4, p=theta), 1.0, 4),
    ],
)
def test_where_no_score_exists_there_is_a_reason_and_a_method_that_works(law, theta, truth):
    problem = Problem(lambda theta, draw: draw("x", law(theta)))
    with pytest.raises(NotApplicable, match=r"no score.*edge.*WeakDerivative\(\) works"):
        estimate(problem, LikelihoodRatio(), theta, R=100)
    assert estimate(problem, WeakDerivative(), theta, R=100).value == truth
    with pytest.warns(InvalidEstimatorWarning):
        estimate(problem, IPA(), theta, R=100)


@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_the_half_normal_score(sigma):
    law = Truncated(Normal(mean=0, sd=Dual(np.float64(sigma), np.float64(1))), low=0)
    truth = pytest.approx(1 / sigma**3 - 1 / sigma)
    assert law.log_density(1.0).tangent == law._score(1.0) == truth


@pytest.mark.parametrize("side", [1, -1])
def test_a_narrow_band_six_sd_out(side):
    low, high = sorted([6 * side, 6.01 * side])
    problem = Problem(
        lambda t, draw: draw("x", Truncated(Normal(mean=t, sd=1), low=low, high=high))
    )
    x = sample_paths(problem, 0.0, n=5000)
    assert ((low <= x) & (x <= high)).all()
    assert np.ptp(x) > 0.0099
    # The slope of the mean is the variance, within 0.02% of a uniform's.
    for method in IPA(), LikelihoodRatio(baseline=True):
        found = estimate(problem, method, 0.0, R=5000)
        assert_near(found, 0.01**2 / 12, rounding=2e-9, sees=1e-6)


def test_a_rate_shortens_the_draw():
    problem = Problem(lambda theta, draw: draw("x", Exponential(rate=theta)))
    mean = sample_paths(problem, 2.0, n=50).mean()
    assert estimate(problem, IPA(), 2.0, R=50).value == pytest.approx(-mean / 2)
