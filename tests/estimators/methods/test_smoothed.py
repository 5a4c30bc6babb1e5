import numpy as np
import pytest
from scipy import stats
from statistics_support import assert_near

from estimators import (
    Bernoulli,
    Exponential,
    Normal,
    NotApplicable,
    Problem,
    Smoothed,
    Uniform,
    estimate,
)

STANDARD, UNIT = Normal(mean=0, sd=1), Exponential(rate=1.0)
phi = stats.norm.pdf
K = np.arange(-60, 61)


def waves(theta):
    roots = np.append(np.arcsin(theta) + 2 * np.pi * K, np.pi - np.arcsin(theta) + 2 * np.pi * K)
    return phi(roots / 6).sum() / (6 * np.sqrt(1 - theta**2))


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        (lambda t, x: x < t, phi(0.7)),
        (lambda t, x: abs(x - 0.2) < t, phi(0.9) + phi(0.5)),
        (lambda t, x: x**2 < t, phi(np.sqrt(0.7)) / np.sqrt(0.7)),
        (lambda t, x: (x > t) & (x < 3 * t), 3 * phi(2.1) - phi(0.7)),
        (lambda t, x: (x > t) | (x > 3 * t), -phi(0.7)),
        (lambda t, x: 2.0 * (x < t) + 5 * (x < t), 7 * phi(0.7)),
        (lambda t, x: np.where(x < t, 0.0, np.exp(x)), -np.exp(0.7) * phi(0.7)),
        (lambda t, x: abs(x - 0.31) < t / 1000, (phi(0.3107) + phi(0.3093)) / 1000),
        (lambda t, x: np.maximum(x - t, 0) > 0, -phi(0.7)),
        (lambda t, x: np.floor(x + t), phi(K - 0.7).sum()),
        (lambda t, x: np.digitize(x - t, [0, 1]), -phi(0.7) - phi(1.7)),
        (lambda t, x: np.sin(6 * x) < t, waves(0.7)),
        (lambda t, x: x > 20 * t, -20 * phi(14)),
    ],
)
def test_with_one_draw_every_crossing_is_found_exactly(payoff, truth):
    problem = Problem(lambda theta, draw: payoff(theta, draw("x", STANDARD)))
    found = estimate(problem, Smoothed("x"), 0.7, R=10)
    assert found.value == pytest.approx(truth, rel=1e-6, abs=0)


def smooth_part_too(theta, draw):
    x = draw("x", UNIT)
    return theta * x * (x < theta)


def renewals(theta, draw):
    now = draw("x", Exponential(rate=theta))
    count = np.zeros(now.shape)
    while (active := now < 2).any():
        count += active
        now += draw("x", Exponential(rate=theta), where=active)
    return count


def total(theta, draw):
    return draw("x", UNIT, size=3).sum(axis=-1) < theta


def ranked_first(theta, draw):
    x = draw("x", STANDARD, size=3) + theta * np.array([1, 0, 0])
    return np.argsort(x, axis=-1)[:, 0] == 0


def in_a_later_coin(theta, draw):
    return draw("coin", Bernoulli(p=theta * draw("x", Uniform(low=0, high=1))))


@pytest.mark.parametrize(
    ("model", "theta", "truth"),
    [
        (smooth_part_too, 0.7, stats.gamma.cdf(0.7, 2) + 0.7**2 * np.exp(-0.7)),
        (renewals, 0.7, 2.0),
        (total, 1.7, stats.gamma.pdf(1.7, 3)),
        (ranked_first, 0.0, -0.5 / np.sqrt(np.pi)),
        (in_a_later_coin, 0.7, 0.5),
    ],
)
def test_with_other_draws(model, theta, truth):
    assert_near(estimate(Problem(model), Smoothed("x"), theta, R=6000), truth, sees=abs(truth) / 8)


@pytest.mark.parametrize(
    ("payoff", "reason"),
    [
        (lambda t, x, y: 1.0 * (x < t) + (y < t), "leaves a jump"),
        (lambda t, x, y: np.maximum(x, y) < t, "leaves a jump"),
        (lambda t, x, y: np.floor(x) + y < t, "leaves a jump"),
        (lambda t, x, y: (x - t) / abs(x - t), "no comparison flips"),
        (lambda t, x, y: np.sin(1e5 * x) < t, "flips too"),
    ],
)
def test_a_jump_that_it_cannot_account_for_is_refused(payoff, reason):
    problem = Problem(lambda t, draw: payoff(t, draw("x", STANDARD), draw("y", STANDARD)))
    with pytest.raises(NotApplicable, match=reason):
        estimate(problem, Smoothed("x"), 0.7, R=100)


def test_an_unknown_name_lists_the_draws():
    with pytest.raises(NotApplicable, match="no draw called 'z'; it draws 'x'"):
        estimate(Problem(total), Smoothed("z"), 1.0, R=10)


def test_a_crossing_that_does_not_move_adds_nothing():
    sign = Problem(lambda theta, draw: theta * draw("x", Normal(mean=0.85, sd=1.01)) > 0)
    assert estimate(sign, Smoothed(over="x"), 1.0, R=100).value == pytest.approx(0, abs=1e-9)
