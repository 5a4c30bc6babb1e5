from derivative_support import assert_audit, assert_exact, assert_methods_agree
from statistics_support import assert_near

from estimators import estimate
from studies.markov import study


def test_exact_answers():
    assert_exact(study, 0.5, value=(1 - 0.25**10) / 0.75, derivative=1.7777252197, digits=10)


def test_every_method_agrees():
    assert_methods_agree(study, 0.5, 1.7777252197, R=150_000, h=0.01, sees=0.2)


def test_the_sample_at_one_half_serves_another_theta():
    found = estimate(study.problem, study.methods["lr-one-sample"], 0.3, R=100_000)
    assert_near(found, 0.6 / 0.91**2, sees=0.15)


def test_every_method_is_valid():
    assert_audit(study)
