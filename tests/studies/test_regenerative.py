import pytest
from derivative_support import assert_audit, assert_exact, assert_methods_agree
from statistics_support import Z, assert_near

from estimators import IPA, EstimatorWarning, InvalidEstimatorWarning, MonteCarlo, Problem, estimate
from studies.regenerative import cycle, study


def test_exact_answers():
    assert_exact(study, 3.0, value=2 / 3, derivative=-4 / 9, digits=12)
    assert_near(estimate(study.problem, MonteCarlo(), 3.0, R=100_000), 2 / 3, sees=0.03)


def test_the_methods_agree():
    bias = 6 / 1.5**4 * 0.1**2 / 24  # of the central difference
    assert_methods_agree(study, 3.0, -4 / 9, R=150_000, h=0.1, rounding=bias, sees=0.1, but=["ipa"])


def test_ipa_is_right_for_the_ratio_but_unverified():
    with pytest.warns(EstimatorWarning, match="could not be verified"):
        assert_near(estimate(study.problem, IPA(), 3.0, R=100_000), -4 / 9, sees=0.04)
    assert_audit(study, ipa="unverified")


# A cycle has μ/(μ − λ) customers, who spend μ/(μ − λ)² in all.
@pytest.mark.parametrize(("output", "truth"), [(0, -4 / 3), (1, -2 / 3)])
def test_ipa_is_biased_for_both_means(output, truth):
    one = Problem(lambda theta, draw: cycle(theta, draw)[output])
    with pytest.warns(InvalidEstimatorWarning):
        found = estimate(one, IPA(), 3.0, R=20_000)
    assert abs(found.value - truth) > Z * found.stderr
