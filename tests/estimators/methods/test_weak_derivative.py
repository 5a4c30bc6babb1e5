import numpy as np
import pytest
from scipy import stats
from statistics_support import assert_near

from estimators import (
    Bernoulli,
    Binomial,
    Exponential,
    Normal,
    Poisson,
    Problem,
    WeakDerivative,
    estimate,
)


def in_both_parameters_and_the_payoff(theta, draw):
    return theta * draw("x", Normal(mean=2 * theta, sd=theta)) ** 2


def all_below(theta, draw):
    return draw("x", Exponential(rate=theta), size=3).max(axis=-1) < 2


def renewals(theta, draw):
    now = draw("gap", Exponential(rate=theta))
    count = np.zeros(now.shape)
    while (active := now < 2).any():
        count += active
        now += draw("gap", Exponential(rate=theta), where=active)
    return count


def padded_sum(theta, draw):
    used = np.arange(4) < draw("n", Binomial(n=4, p=theta))[:, None]
    return draw("x", Exponential(rate=1 / theta), size=4, where=used).sum(axis=-1)


def mixture_under_one_name(theta, draw):
    first = draw("pick", Bernoulli(p=theta)) == 1
    normal = draw("x", Normal(mean=theta, sd=2), where=first)
    return normal + draw("x", Poisson(rate=3 * theta), where=~first)


@pytest.mark.parametrize("draws", ["all", "random"])
@pytest.mark.parametrize("coupled", [True, False])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (in_both_parameters_and_the_payoff, 15 * 0.6**2),
        (all_below, 6 * np.exp(-1.2) * (1 - np.exp(-1.2)) ** 2),
        (renewals, 2.0),
        (padded_sum, 8 * 0.6),
        (mixture_under_one_name, 3 - 4 * 0.6),
    ],
)
def test_many_draws(model, truth, coupled, draws):
    found = estimate(Problem(model), WeakDerivative(coupled=coupled, draws=draws), 0.6, R=60_000)
    assert_near(found, truth, sees=truth / 4)


def test_coupling_cancels_what_the_two_sides_share():
    problem = Problem(lambda theta, draw: draw("n", Poisson(rate=theta)))
    assert estimate(problem, WeakDerivative(), 4.0, R=1000).stderr == 0
    apart = estimate(problem, WeakDerivative(coupled=False), 4.0, R=40_000)
    # The kurtosis is about 3, so the relative error is 1/√(2R) = 0.0036.
    assert apart.stderr * 200 == pytest.approx(np.sqrt(8), rel=0.02)


@pytest.mark.parametrize("x", [0.1, 0.4, 0.9, 2.0])
def test_hahn_jordan_parts_have_the_right_laws(x):
    problem = Problem(lambda theta, draw: draw("x", Exponential(rate=theta)) < x)
    found = estimate(problem, WeakDerivative("hahn-jordan"), 2.5, R=40_000)
    assert_near(found, x * stats.expon.sf(2.5 * x), sees=0.003)


def test_hahn_jordan_sides_lie_either_side_of_the_mean():
    problem = Problem(lambda theta, draw: draw("x", Exponential(rate=theta)) <= 0.4)
    found = estimate(problem, WeakDerivative("hahn-jordan", coupled=False), 2.5, R=1000)
    assert (found.value, found.stderr) == pytest.approx((1 / (2.5 * np.e), 0))


@pytest.mark.parametrize("option", ["decomposition", "coupled", "draws"])
def test_bad_options(option):
    with pytest.raises(ValueError, match=option):
        WeakDerivative(**{option: "other"})
