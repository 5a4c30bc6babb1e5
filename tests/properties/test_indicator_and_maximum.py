"""1{X₁ < θX₂} jumps and max(X₁, θX₂) only kinks, whatever the two lifetimes' laws."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from properties.support import ALPHA, check_unbiased, examples, seeds
from scipy import integrate, stats

from estimators import (
    IPA,
    Distribution,
    EstimatorWarning,
    Exponential,
    Gamma,
    InvalidEstimatorWarning,
    LikelihoodRatio,
    MonteCarlo,
    Problem,
    Smoothed,
    WeakDerivative,
    Weibull,
    estimate,
    sample_paths,
)
from harness.strategies import distributions
from harness.testing import CheckFailed, assert_lipschitz, assert_unbiased


def in_scipy(law):
    if isinstance(law, Weibull):
        return stats.weibull_min(law.shape, scale=law.scale)
    return stats.gamma(getattr(law, "shape", 1), scale=1 / law.rate)


def scaled(law, factor):
    if isinstance(law, Weibull):
        return replace(law, scale=law.scale * factor)
    return replace(law, rate=law.rate / factor)


@dataclass
class Pair:
    first: Distribution
    second: Distribution
    theta: float

    def over_second(self, function):
        """E function(X₂), by quadrature."""
        law = in_scipy(self.second)
        limit = law.isf(1e-16)
        found = integrate.tanhsinh(lambda x: function(x) * law.pdf(x), 0, limit, minlevel=7)
        return float(found.integral)

    def density_term(self, x2):
        return x2 * in_scipy(self.first).pdf(self.theta * x2)

    def race(self, theta, draw):
        return draw("x1", self.first) < theta * draw("x2", self.second)

    def race_with_theta_in_the_law(self, theta, draw):
        return draw("x1", self.first) < draw("x2", scaled(self.second, theta))

    def maximum(self, theta, draw):
        return np.maximum(draw("x1", self.first), theta * draw("x2", self.second))


lifetimes = distributions([Exponential, Gamma, Weibull])
pairs = st.builds(Pair, lifetimes, lifetimes, st.floats(0.5, 2))


def race(pair):
    slope = pair.over_second(pair.density_term)
    assume(slope >= 0.05)
    return Problem(pair.race, derivative=lambda theta: slope)


@examples(10)
@given(pairs, seeds)
def test_ipa_is_exactly_zero_and_biased_for_the_indicator(pair, seed):
    problem = race(pair)
    with pytest.warns(InvalidEstimatorWarning, match="jumps"):
        found = estimate(problem, IPA(), pair.theta, R=1000, seed=seed)
    assert (found.value, found.stderr) == (0, 0)
    with pytest.raises(CheckFailed, match="is biased"):
        assert_unbiased(problem, IPA(), pair.theta, alpha=ALPHA, seed=seed)


@examples(10)
@given(pairs)
def test_the_indicator_is_not_lipschitz(pair):
    with pytest.raises(CheckFailed, match=r"With x1 = .*, x2 = .* jumps by 1 "):
        assert_lipschitz(race(pair), pair.theta)


@examples(12)
@given(pairs, seeds)
def test_the_lipschitz_constant_has_a_tail_of_one_over_x(pair, seed):
    """M ≥ x where the path jumps within 1/x of θ, so x·P(M ≥ x) tends to 2z′."""
    problem, n = race(pair), 100_000
    x = np.array([40, 160, 640]) / pair.theta
    paths = sample_paths(problem, pair.theta + np.array([-1 / x, 1 / x]), n=n, seed=seed)
    limit = 2 * problem.derivative(pair.theta)
    for at, jumps in zip(x, (paths[3:] != paths[:3]).sum(axis=1), strict=True):
        low, high = stats.binomtest(int(jumps), n).proportion_ci(1 - ALPHA)
        # The limit is reached up to z‴/6z′x², which is below 3% for these laws.
        assert at * low <= 1.03 * limit
        assert at * high >= 0.97 * limit


@pytest.mark.parametrize("method", [LikelihoodRatio, WeakDerivative])
@examples(10)
@given(pairs, seeds)
def test_moving_theta_into_the_law_is_right_for_the_indicator(method, pair, seed):
    check_unbiased(race(pair), method(model=pair.race_with_theta_in_the_law), pair.theta, seed)


@examples(15)
@given(pairs, seeds)
def test_smoothing_gives_the_conditional_derivative_on_every_path(pair, seed):
    """The mean of X₂·f₁(θX₂) is z′, and matching it is far sharper than any test of a mean."""
    by_hand = Problem(lambda theta, draw: pair.density_term(draw("x2", pair.second)))
    # For laws that hardly overlap, 500 paths rightly draw a warning. The paths must still agree.
    with warnings.catch_warnings(action="ignore", category=EstimatorWarning):
        wanted = estimate(by_hand, MonteCarlo(), R=500, seed=seed)
        found = estimate(race(pair), Smoothed(over="x1"), pair.theta, R=500, seed=seed)
    assert (found.value, found.stderr) == pytest.approx((wanted.value, wanted.stderr), rel=1e-6)


@examples(2)
@given(pairs, seeds)
def test_smoothing_is_unbiased_for_the_indicator(pair, seed):
    check_unbiased(race(pair), Smoothed(over="x1"), pair.theta, seed)


@examples(40)
@given(pairs, st.floats(0.1, 4), seeds)
def test_the_second_draw_bounds_every_path_of_the_maximum(pair, other, seed):
    second = Problem(lambda theta, draw: draw("x2", pair.second))
    (bound,) = sample_paths(second, 0.0, n=1000, seed=seed)
    here, there = sample_paths(Problem(pair.maximum), [pair.theta, other], n=1000, seed=seed)
    rounding = 4 * np.spacing(np.maximum(here, there))
    assert np.all(abs(here - there) <= bound * abs(pair.theta - other) + rounding)


@examples(15)
@given(pairs, seeds)
def test_ipa_is_unbiased_for_the_maximum(pair, seed):
    slope = pair.over_second(lambda x2: x2 * in_scipy(pair.first).cdf(pair.theta * x2))
    assume(slope >= 0.05)
    problem = Problem(pair.maximum, derivative=lambda theta: slope)
    assert_lipschitz(problem, pair.theta)
    check_unbiased(problem, IPA(), pair.theta, seed)
