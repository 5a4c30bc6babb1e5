import numpy as np
import pytest
from statistics_support import assert_near

from estimators import MonteCarlo, Problem, Rejection, Uniform, estimate
from studies.annuity import density_given_entry, rejection, study


@pytest.mark.parametrize(("case", "truth"), [(study, 0.5651899), (rejection, 0.5651881)])
def test_the_premium_by_inversion_and_by_rejection(case, truth):
    assert case.problem.value(None) == pytest.approx(truth, abs=5e-8)
    for method in case.methods.values():
        assert_near(estimate(case.problem, method, R=300_000), truth, rounding=5e-8, sees=0.004)


def test_a_bound_of_0_035_is_broken_given_survival_to_55():
    assert density_given_entry(np.linspace(55, 110, 5001)).max() == pytest.approx(0.03556, abs=5e-6)
    law = Rejection(density_given_entry, proposal=Uniform(low=55, high=110), bound=0.035 * 55)
    with pytest.raises(ValueError, match="bound is broken"):
        estimate(Problem(lambda theta, draw: draw("death", law)), MonteCarlo(), R=1000)
