import numpy as np
from statistics_support import Z, assert_near

from estimators import Problem, estimate, estimate_variance
from harness import run, summarize
from studies.variance import study

EXPONENTIAL = Problem(lambda theta, draw: study.problem.model(theta, draw)[0])


def test_the_variance_and_the_joint_covariance():
    R = 2_000_000
    result = estimate_variance(EXPONENTIAL, 1.0, R=R)
    assert_near(result.variance, 1.0, sees=0.012)
    assert_near(result.mean, 1.0, sees=0.004)
    # The influence functions of σ², μ₃ and μ₄ − σ⁴ have these variances, from the central
    # moments 1, 2, 9, 44, 265, 1854 and 14833 of a standard exponential.
    errors = np.sqrt(np.array([[8, 216], [216, 13_184]]) / R)
    assert (abs(result.covariance * R - [[1, 2], [2, 8]]) <= Z * errors).all()


def test_the_study_agrees_with_estimate_variance():
    direct = estimate_variance(EXPONENTIAL, 1.0, R=1000).variance
    debiased = estimate(study.problem, study.methods["debiased"], 1.0, R=1000)
    assert np.isclose(debiased.value, direct.value, rtol=1e-12)
    assert np.isclose(debiased.stderr * 1000 / 999, direct.stderr, rtol=1e-9)


def test_dividing_by_r_is_biased_and_debiasing_is_exact():
    summary = summarize(run(study.replace(R=10, seed=range(100_000)), workers=1)).squeeze()
    for label, bias in {"plain": -1 / 10, "debiased": 0}.items():
        cell = summary.sel(estimator=label)
        assert abs(cell.bias - bias) <= Z * cell.bias_mcse < 0.02
