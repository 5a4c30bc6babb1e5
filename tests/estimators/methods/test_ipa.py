import numpy as np
from statistics_support import assert_near

from estimators import IPA, Exponential, Gamma, Normal, Problem, Uniform, estimate


def test_an_array_of_rates_along_size():
    def first(theta, draw):
        return draw("x", Exponential(rate=theta * np.array([1, 2, 3.0])), size=3).min(axis=-1)

    assert_near(estimate(Problem(first), IPA(), 0.5, R=20_000), -1 / (6 * 0.25), sees=0.03)


def test_parameters_that_depend_on_earlier_draws():
    def nested(theta, draw):
        return draw("y", Uniform(low=0, high=draw("x", Gamma(shape=theta, rate=2.0)))) ** 2

    assert_near(estimate(Problem(nested), IPA(), 1.5, R=20_000), (2 * 1.5 + 1) / 12, sees=0.03)


def test_a_loop_whose_length_moves_with_theta_but_whose_output_does_not_jump():
    def time_left(theta, draw):
        now = draw("gap", Exponential(rate=theta))
        total = np.zeros(now.shape)
        while (active := now < 2).any():
            total += active * (2 - now)
            now += draw("gap", Exponential(rate=theta), where=active)
        return total

    assert_near(estimate(Problem(time_left), IPA(), 1.3, R=20_000), 2.0, sees=0.1)


def test_a_correlation_through_its_cholesky_factor():
    def larger(theta, draw):
        factor = np.linalg.cholesky(np.eye(2) + theta * (1 - np.eye(2)))
        return (draw("z", Normal(mean=0, sd=1), size=2) @ factor.T).max(axis=-1)

    truth = -0.5 / np.sqrt(np.pi * 0.6)  # E max = √((1 − θ)/π)
    assert_near(estimate(Problem(larger), IPA(), 0.4, R=20_000), truth, sees=0.04)


def test_a_conditional_expectation_stands_in_for_a_model_that_jumps():
    def race(theta, draw):
        return draw("x1", Exponential(rate=1.0)) < theta * draw("x2", Exponential(rate=1.0))

    def given_x2(theta, draw):
        return 1 - np.exp(-theta * draw("x2", Exponential(rate=1.0)))

    assert_near(estimate(Problem(race), IPA(model=given_x2), 2.0, R=10_000), 1 / 9, sees=0.005)
