import numpy as np
import pytest
from statistics_support import assert_near
from value_support import quiet_sweep

from estimators import ImportanceSampling, Normal, estimate
from studies.marginal_likelihood import study

TRUTH = 0.2196956


def test_exact_answer():
    assert study.problem.value(1.0) == pytest.approx(TRUTH, abs=5e-8)


@pytest.mark.parametrize("label", study.methods)
def test_each_method_reaches_it(label):
    result = estimate(study.problem, study.methods[label], 1.0, R=300_000)
    assert_near(result, TRUTH, rounding=5e-8, sees=2e-3)


def test_the_posterior_as_proposal_leaves_no_variance():
    posterior = ImportanceSampling({"x": Normal(mean=0.5, sd=np.sqrt(0.5))})
    result = estimate(study.problem, posterior, 1.0, R=100)
    assert result.value == pytest.approx(TRUTH, abs=5e-8)
    assert result.stderr < 1e-15


def test_no_sound_proposal_draws_a_warning():
    quiet_sweep(study)
