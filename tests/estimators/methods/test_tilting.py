import numpy as np
import pytest
from scipy import special, stats
from statistics_support import assert_near

from estimators import (
    Bernoulli,
    Binomial,
    Exponential,
    Gamma,
    Geometric,
    LogNormal,
    Normal,
    NotApplicable,
    Poisson,
    Problem,
    Tilting,
    Uniform,
    Weibull,
    estimate,
)


def sum_reaches(law, n):
    return Problem(lambda theta, draw: draw("x", law, size=n).sum(axis=-1) >= theta)


# A law, a mean, the t that gives it, and P(X₁ + … + X₁₀ ≥ 10 × mean).
FAMILIES = [
    (Normal(mean=1, sd=3), 10, 1.0, stats.norm.sf(100, 10, 3 * np.sqrt(10))),
    (Exponential(rate=2), 5, 1.8, stats.gamma.sf(50, 10, scale=1 / 2)),
    (Gamma(shape=2.5, rate=3), 5, 2.5, stats.gamma.sf(50, 25, scale=1 / 3)),
    (Poisson(rate=2), 9, np.log(4.5), stats.poisson.sf(89, 20)),
    (Bernoulli(p=0.01), 0.8, np.log(4 * 99), stats.binom.sf(7, 10, 0.01)),
    (Binomial(n=20, p=0.2), 15, np.log(12), stats.binom.sf(149, 200, 0.2)),
    (Geometric(p=0.4), 20, np.log(0.95 / 0.6), stats.nbinom.sf(189, 10, 0.4)),
]


@pytest.mark.parametrize(("law", "mean", "t", "truth"), FAMILIES, ids=lambda x: f"{x!r:.12}")
def test_the_tail_of_a_sum_by_mean_and_by_t(law, mean, t, truth):
    by_mean, by_t = (
        estimate(sum_reaches(law, 10), Tilting("x", **amount), 10 * mean, R=30_000)
        for amount in ({"mean": lambda theta: theta / 10}, {"t": t})
    )
    assert_near(by_mean, truth, sees=truth / 4)
    assert by_t.value == pytest.approx(by_mean.value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "law",
    [
        *(stats.norm(1, 3), stats.expon(scale=2), stats.gamma(2.5, scale=3)),
        *(stats.poisson(2), stats.geom(0.4), stats.binom(40, 0.2), stats.bernoulli(1e-9)),
    ],
    ids=lambda law: law.dist.name,
)
def test_the_same_families_from_scipy(law):
    level = law.isf(1e-12)
    truth = law.sf(level - 1e-9)
    result = estimate(sum_reaches(law, 1), Tilting("x", mean=level), level, R=10_000)
    assert_near(result, truth, rounding=1e-6 * truth, sees=truth / 2)


def test_a_lower_tail_takes_a_negative_tilt():
    problem = Problem(lambda theta, draw: draw("x", Exponential(rate=2)) <= 1e-30)
    assert_near(estimate(problem, Tilting("x", mean=1e-30), R=10_000), 2e-30, sees=2e-31)


def test_ruin_in_a_loop_of_random_length():
    def ruined(theta, draw):
        walk = 2 * draw("up", Bernoulli(p=0.3)) - 1
        while (active := (walk > -5) & (walk < theta)).any():
            walk = walk + active * (2 * draw("up", Bernoulli(p=0.3), where=active) - 1)
        return walk >= theta

    odds = 0.7 / 0.3
    truth = (odds**5 - 1) / (odds**45 - 1)
    result = estimate(Problem(ruined), Tilting("up", t=2 * np.log(odds)), 40, R=5000)
    assert_near(result, truth, sees=truth / 50)


def test_one_t_tilts_laws_that_differ_along_size_and_by_replication():
    def model(theta, draw):
        centre = draw("centre", Normal(mean=0, sd=0.1))
        return draw("x", Normal(mean=centre, sd=np.array([1, 2, 2])), size=3).sum(axis=-1) >= 18

    truth = special.ndtr(-18 / np.sqrt(9.09))
    assert_near(estimate(Problem(model), Tilting("x", t=2), R=20_000), truth, sees=truth / 5)


def test_a_gamma_whose_draws_round_to_its_pole():
    problem = sum_reaches(Gamma(shape=0.002, rate=1), 1)
    truth = stats.gamma.sf(0.5, 0.002)
    assert_near(estimate(problem, Tilting("x", t=0.5), 0.5, R=100_000), truth, sees=truth)


def test_a_sum_of_bounded_draws():
    truth = 0.5**10 / special.factorial(10)
    result = estimate(sum_reaches(Uniform(low=0, high=1), 10), Tilting("x", mean=0.95), 9.5, R=5000)
    assert_near(result, truth, sees=truth / 5)


@pytest.mark.parametrize(
    ("law", "amount", "text"),
    [
        (Exponential(rate=2), {"t": 2}, "outside the domain"),
        (Exponential(rate=2), {"mean": 0}, "outside the domain"),
        (Gamma(shape=2, rate=1), {"t": 1.5}, "outside the domain"),
        (Geometric(p=0.5), {"t": np.log(2.1)}, "outside the domain"),
        (Geometric(p=0.5), {"mean": 0.5}, "outside the domain"),
        (Poisson(rate=1), {"mean": -1}, "outside the domain"),
        (Binomial(n=3, p=0.5), {"mean": 4}, "outside the domain"),
        (Uniform(low=0, high=1), {"mean": 1}, "between 0 and 1"),
        (LogNormal(mu=0, sigma=1), {"t": 0.1}, "no known moment generating function"),
        (Weibull(shape=0.5, scale=1), {"mean": 9}, "no known moment generating function"),
        (stats.t(3), {"t": 0.1}, "scipy.stats.t has no known"),
    ],
)
def test_a_tilt_that_does_not_exist_is_not_applicable(law, amount, text):
    with pytest.raises(NotApplicable, match=text):
        estimate(sum_reaches(law, 1), Tilting("x", **amount), 1.0, R=100)


@pytest.mark.parametrize(
    ("amount", "text"),
    [({}, "either"), ({"mean": 1, "t": 1}, "either"), ({"t": np.inf}, "t must be finite")],
)
def test_bad_options_are_named(amount, text):
    with pytest.raises(ValueError, match=text):
        Tilting("x", **amount)
