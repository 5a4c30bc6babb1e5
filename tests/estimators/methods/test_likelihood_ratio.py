import numpy as np
import pytest
from scipy import stats
from statistics_support import FALSE_ALARM, Z, assert_near

from estimators import (
    Bernoulli,
    Binomial,
    EstimatorWarning,
    Exponential,
    LikelihoodRatio,
    Normal,
    NotApplicable,
    Poisson,
    Problem,
    Uniform,
    estimate,
)
from harness import Study, run, summarize


def in_law_and_payoff(theta, draw):
    return theta * draw("x", Exponential(rate=theta)) ** 2


def random_sum(theta, draw):
    count = draw("n", Poisson(rate=theta))
    used = np.arange(count.max()) < count[:, None]
    return draw("x", Exponential(rate=1 / theta), size=count.max(), where=used).sum(axis=-1)


def successes_in_a_row(theta, draw):
    going = draw("coin", Bernoulli(p=theta)) == 1
    count = np.zeros(going.shape)
    while going.any():
        count += going
        going &= draw("coin", Bernoulli(p=theta), where=going) == 1
    return count


def branching(theta, draw):
    size = 1
    for _ in range(3):
        size = draw("children", Poisson(rate=theta * size))
    return size


def thinning(theta, draw):
    return draw("kept", Binomial(n=draw("kept", Binomial(n=5, p=theta)), p=theta))


@pytest.mark.parametrize(
    "method",
    [LikelihoodRatio(), LikelihoodRatio(baseline=True), LikelihoodRatio(sample_at=0.62)],
    ids=repr,
)
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (in_law_and_payoff, -2 / 0.6**2),
        (random_sum, 2 * 0.6),
        (successes_in_a_row, 1 / 0.4**2),
        (branching, 3 * 0.6**2),
        (thinning, 10 * 0.6),
    ],
)
def test_many_draws(model, truth, method):
    assert_near(estimate(Problem(model), method, 0.6, R=100_000), truth, sees=abs(truth) / 5)


def test_a_baseline_removes_the_noise_of_a_large_constant():
    problem = Problem(lambda theta, draw: 1e9 + draw("x", Normal(mean=theta, sd=2)))
    assert_near(estimate(problem, LikelihoodRatio(baseline=True), 0.5, R=10_000), 1.0, sees=0.1)


def test_a_baselines_error_bar_matches_the_spread_over_seeds():
    problem = Problem(lambda theta, draw: 5 + np.sin(draw("x", Normal(mean=theta, sd=0.7))))
    study = Study(problem, {"lr": LikelihoodRatio(True)}, theta=0.5, R=200, seed=range(4000))
    summary = summarize(run(study, workers=1, progress=False)).squeeze()
    assert abs(summary.model_se_error) < Z * summary.model_se_error_mcse < 7


def test_one_sample_serves_every_theta_of_a_sweep():
    seen = []

    def model(theta, draw):
        seen.append(x := draw("x", Exponential(rate=theta)))
        return x

    samples = []
    for theta in (1.5, 2.5):
        found = estimate(Problem(model), LikelihoodRatio(sample_at=2.0), theta, R=40_000)
        assert_near(found, -1 / theta**2, sees=0.15)
        samples.append(seen[-1])
    np.testing.assert_array_equal(*samples)
    assert stats.kstest(samples[0], stats.expon(scale=0.5).cdf).pvalue > FALSE_ALARM
    # E w² = θ²/(τ(2θ − τ)), and the weights are bounded.
    assert found.ess / found.R == pytest.approx(2 * 3 / 2.5**2, rel=0.01)


def test_sampling_far_away_warns():
    problem = Problem(lambda theta, draw: draw("x", Normal(mean=theta, sd=1)))
    with pytest.warns(EstimatorWarning, match="carry the estimate"):
        estimate(problem, LikelihoodRatio(sample_at=0.0), 6.0, R=10_000)


def test_sampling_where_some_outcomes_are_impossible_is_refused():
    problem = Problem(lambda theta, draw: draw("x", Bernoulli(p=theta)))
    with pytest.raises(NotApplicable, match="cannot take all its values"):
        estimate(problem, LikelihoodRatio(sample_at=1.0), 0.5, R=100)


def test_sampling_elsewhere_is_refused_if_theta_decides_what_is_drawn():
    def model(theta, draw):
        return draw("x", Normal(mean=theta, sd=1), where=draw("u", Uniform(low=0, high=1)) < theta)

    with pytest.raises(NotApplicable, match="same draws"):
        estimate(Problem(model), LikelihoodRatio(sample_at=0.4), 0.5, R=100)


def test_a_loop_without_where_is_pointed_out():
    def model(theta, draw):
        count = draw("n", Poisson(rate=2.0))
        return sum((k < count) * draw("x", Exponential(rate=theta)) for k in range(count.max()))

    with pytest.warns(EstimatorWarning, match="pass where="):
        estimate(Problem(model), LikelihoodRatio(), 1.0, R=100)
