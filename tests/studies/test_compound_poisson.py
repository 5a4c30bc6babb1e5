import pytest
from derivative_support import assert_audit, assert_exact, assert_methods_agree, forced
from statistics_support import assert_near

from estimators import MonteCarlo, estimate
from studies.compound_poisson import claims, study

both = pytest.mark.parametrize(
    ("case", "theta", "h", "slope"),
    [(study, 3.0, 0.2, 0.1131321689), (claims, 1.0, 0.04, -0.4088112045)],
    ids=["count", "claims"],
)


@both
def test_exact_answers(case, theta, h, slope):
    assert_exact(case, theta, value=0.1850612275, derivative=slope, digits=10)
    assert_near(estimate(case.problem, MonteCarlo(), theta, R=100_000), 0.1850612275, sees=0.007)


@both
def test_every_method_but_ipa_agrees(case, theta, h, slope):
    assert_methods_agree(case, theta, slope, R=60_000, h=h, sees=abs(slope) / 5, but=["ipa"])


@both
def test_ipa_gives_zero_and_is_flagged(case, theta, h, slope):
    assert forced(case, "ipa", theta).value == 0
    assert_audit(case, ipa="invalid")
