import re

import numpy as np
import pytest

from estimators import Bernoulli, LogNormal, Normal, Problem, Uniform
from harness.testing import CheckFailed, Inconclusive, assert_lipschitz
from studies import indicator

STANDARD = Normal(mean=0, sd=1)


def of(payoff, law=STANDARD, **options):
    return Problem(lambda theta, draw: payoff(theta, draw("x", law)), **options)


@pytest.mark.parametrize(
    "problem",
    [
        of(np.maximum),
        of(lambda theta, x: np.where(x < theta, x, theta)),
        of(lambda theta, x: x),
        of(lambda theta, x: np.tanh(100 * (theta - x))),
        of(lambda theta, x: theta * x, LogNormal(mu=0, sigma=2)),
        of(lambda theta, x: np.sqrt(theta - 0.999) * x),
        of(lambda theta, x: np.sqrt(abs(theta - x)), Uniform(low=1.003, high=1.005)),
    ],
    ids=["kink", "kink by where", "flat", "steep", "skewed", "near an edge", "poles nearby"],
)
def test_lipschitz_paths_pass(problem):
    assert_lipschitz(problem, 1.0)


def test_a_jump_fails_with_a_witness_that_is_one():
    with pytest.raises(CheckFailed, match=r"assert_lipschitz\(problem, 1\.0\)") as caught:
        assert_lipschitz(indicator.study.problem, 1.0)
    x1, x2, theta = map(float, re.findall(r"(?:x1|x2|at theta) = (\d+\.\d+)", str(caught.value)))
    assert x1 == pytest.approx(theta * x2, rel=1e-4)


def test_a_discrete_draw_that_moves_fails():
    with pytest.raises(CheckFailed, match="discrete draw"):
        assert_lipschitz(Problem(lambda theta, draw: draw("x", Bernoulli(p=theta))), 0.3)


def test_a_jump_in_any_output_fails_even_under_combine():
    assert_lipschitz(of(lambda theta, x: (theta * x, 2.0), combine=np.divide), 1.0)
    with pytest.raises(CheckFailed, match="jumps"):
        assert_lipschitz(of(lambda theta, x: (theta * x, x < theta), combine=np.divide), 1.0)


@pytest.mark.parametrize("theta", [1.0, 0.0, 1e-6, -0.3])
@pytest.mark.parametrize(
    "payoff",
    [lambda theta, x: np.sqrt(abs(theta - x)), lambda theta, x: np.maximum(theta - x, 0) ** 0.7],
    ids=["both sides", "one side"],
)
def test_a_continuous_path_with_an_unbounded_slope_fails(payoff, theta):
    with pytest.raises(CheckFailed, match="without bound"):
        assert_lipschitz(of(payoff), theta)


def test_an_unbounded_slope_at_theta_itself_fails():
    with pytest.raises(CheckFailed, match=r"witness .* at theta = 1\b"):
        assert_lipschitz(of(lambda theta, x: x * np.sqrt(abs(theta - 1))), 1.0)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (of(lambda theta, x: theta / x), "E M may be infinite"),
        (of(lambda theta, x: x > 8 * theta), "rare jump"),
        (of(lambda theta, x: theta * np.log(x)), "not finite"),
        (Problem.from_simulator(lambda theta, rng: theta * rng.random()), "black box"),
    ],
)
def test_what_cannot_be_verified_is_inconclusive(problem, reason):
    with pytest.raises(Inconclusive, match=reason):
        assert_lipschitz(problem, 1.0)


def test_params_reach_the_model():
    problem = Problem(lambda theta, draw, jump: theta + jump * (draw("x", STANDARD) < theta))
    assert_lipschitz(problem, 1.0, params={"jump": 0})
    with pytest.raises(CheckFailed, match=r"params=\{'jump': 2\}"):
        assert_lipschitz(problem, 1.0, params={"jump": 2})


def test_an_error_in_the_model_is_raised_as_itself():
    with pytest.raises(KeyError):
        assert_lipschitz(of(lambda theta, x: {}["missing"]), 1.0)
