from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, special, stats
from statistics_support import assert_near

from estimators import (
    Beta,
    Distribution,
    Exponential,
    Normal,
    Poisson,
    Problem,
    Rejection,
    Tilting,
    Truncated,
    Uniform,
    estimate,
)
from estimators.distributions.tilted import tilt

UNIT = Uniform(low=0, high=1)


@dataclass(frozen=True)
class RampWithoutCdf(Distribution):
    def quantile(self, u):
        return np.sqrt(u)

    def log_density(self, x):
        return np.log(2 * x)


CASES = {
    "uniform": (UNIT, 0.99, 0.01),
    "a millionth from the end": (UNIT, 1 - 1e-6, 1e-6),
    "far from zero": (Uniform(low=1e9, high=1e9 + 100), 1e9 + 99, 0.01),
    "tiny": (Uniform(low=0, high=1e-20), 0.999e-20, 1e-3),
    "huge": (Uniform(low=0, high=1e20), 0.999e20, 1e-3),
    "beta": (Beta(a=2, b=30), 0.8, stats.beta.sf(0.8, 2, 30)),
    "poles": (Beta(a=0.2, b=0.2), 0.999, stats.beta.sf(0.999, 0.2, 0.2)),
    "wide": (Truncated(Normal(mean=0, sd=1), low=-1e6, high=1e6), 9, special.ndtr(-9)),
    "wide on one side": (Truncated(Exponential(rate=1), high=1e5), 20, np.exp(-20)),
    "discrete": (Truncated(Poisson(rate=2), high=60), 25, stats.poisson.sf(24, 2)),
    "many integers": (stats.randint(0, 10**6), 10**6 - 20, 2e-5),
    "scipy": (stats.triang(0.3), 0.99, stats.triang.sf(0.99, 0.3)),
    "no cdf": (RampWithoutCdf(), 0.999, 1 - 0.999**2),
    "rejection": (Rejection(lambda x: 1 - x, proposal=UNIT, bound=1), 0.99, 1e-4),
}


@pytest.mark.parametrize(("law", "level", "truth"), CASES.values(), ids=CASES)
def test_a_bounded_law_is_tilted_to_its_tail(law, level, truth):
    problem = Problem(lambda theta, draw: draw("x", law) >= level)
    result = estimate(problem, Tilting("x", mean=level), R=10_000)
    assert_near(result, truth, sees=truth / 3)


@pytest.mark.parametrize("mean", [1e-7, 0.02, 0.5, 0.9])
def test_the_tilted_uniform_has_the_mean_and_the_density_asked_for(mean):
    def exact_mean(t):
        return 0.5 + 0.5 / np.tanh(t / 2) - 1 / t

    t = optimize.brentq(lambda t: exact_mean(t) - mean, -1e9, 99) if mean != 0.5 else 1e-9
    u = (np.arange(100_000) + 0.5) / 100_000
    for law in (tilt(UNIT, None, mean=mean), tilt(UNIT, None, t=t)):
        x = law.quantile(u)
        assert x.mean() == pytest.approx(mean, rel=2e-3)
        exact = t * x + np.log(t / np.expm1(t))
        assert np.abs(law.log_density(x) - exact).mean() < 0.02
