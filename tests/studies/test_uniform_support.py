from derivative_support import assert_audit, assert_exact, assert_methods_agree, forced
from statistics_support import assert_near

from studies.uniform_support import study


def test_exact_answers():
    assert_exact(study, 1.5, value=0.75, derivative=1.0, digits=12)


def test_the_other_methods_give_two_thirds_of_theta():
    assert_methods_agree(study, 1.5, 1.0, R=100_000, h=0.5, sees=0.02, but=["lr"])


def test_the_likelihood_ratio_gives_minus_a_third_and_is_flagged():
    assert_near(forced(study, "lr", 1.5, R=100_000), -0.5, sees=0.01)
    assert_audit(study, lr="invalid")
