import numpy as np
import pytest
from scipy import stats
from statistics_support import FALSE_ALARM

from harness.testing.limits import mean_limits, share_limits
from harness.testing.sampling import doubling


@pytest.mark.parametrize("hits", [0, 1, 37, 99, 100])
def test_binomial_limits_are_scipys_exact_ones(hits):
    limits = share_limits(hits, 100, 1e-4)
    wanted = stats.binomtest(hits, 100).proportion_ci(1 - 1e-4, method="exact")
    assert (limits.low, limits.high) == pytest.approx(wanted, abs=1e-9)


def test_a_symmetric_sample_gets_students_limits():
    sample = stats.norm.ppf(np.linspace(0.005, 0.995, 100), 3, 2)
    limits = mean_limits(sample, 1e-3)
    wanted = stats.ttest_1samp(sample, 0).confidence_interval(1 - 1e-3)
    assert (limits.low, limits.high) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    "law", [stats.gamma(2), stats.lognorm(1), stats.poisson(0.2)], ids=lambda law: law.dist.name
)
def test_skewed_samples_miss_on_the_long_side_no_more_often_than_allowed(law):
    alpha, trials = 0.01, 4000
    samples = law.rvs((trials, 100), random_state=np.random.default_rng(0)).astype(float)
    mean, every = law.mean(), [mean_limits(sample, alpha) for sample in samples]
    misses = sum(limits.doubt is None and limits.high < mean for limits in every)
    assert misses <= stats.binom.isf(FALSE_ALARM, trials, alpha / 2)


@pytest.mark.parametrize("most", [1, 127, 128, 130, 161, 256, 10**8])
def test_looks_add_up_to_the_budget(most):
    steps = doubling(128, most)
    assert sum(steps) == most
    assert min(steps) >= min(most, 32)
    assert len(steps) <= 2 + np.log2(max(most / 128, 1))
