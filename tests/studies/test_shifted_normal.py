import numpy as np
import pytest
from scipy import stats
from statistics_support import assert_near
from value_support import assert_variance, quiet_sweep, raw_moments

from estimators import EstimatorWarning, estimate
from harness import run, verdicts
from studies.shifted_normal import study

TRUTH = 0.9610507


def test_exact_answer():
    assert study.problem.value(3.0) == pytest.approx(TRUTH, abs=5e-8)


@pytest.mark.parametrize(
    ("label", "mean", "variance"),
    [("plain", 3, 2.06625e-3), ("shifted", 3 + np.exp(-3) / 2, 9.38102e-4)],
)
def test_estimates_and_their_variances(label, mean, variance):
    def replicate(x):
        return np.exp(-np.exp(-x) / 2 + (x - mean) ** 2 / 2 - (x - 3) ** 2 / 2)

    result = estimate(study.problem, study.methods[label], 3.0, R=1_000_000)
    assert_near(result, TRUTH, rounding=5e-8, sees=3e-4)
    assert_variance(result, variance, raw_moments(replicate, stats.norm(mean).pdf, -6, 14))


def test_the_faulty_proposal_looks_precise_is_wrong_and_warns():
    with pytest.warns(EstimatorWarning, match="A few of the 10,000 replications carry"):
        result = estimate(study.problem, study.methods["faulty"], 3.0, R=10_000)
    assert result.interval(0.9999)[1] < TRUTH / 2


def test_the_faulty_proposal_warns_on_every_seed_and_is_caught():
    methods = {"faulty": study.methods["faulty"]}
    results = run(study.replace(methods=methods, R=10_000, seed=range(200)), workers=1)
    assert (results.warning != 0).all()
    assert verdicts(results).under_covers.all()


def test_no_sound_proposal_draws_a_warning():
    quiet_sweep(study, ["plain", "shifted"])
