import numpy as np
import pytest
from scipy import stats

from estimators import (
    Bernoulli,
    Binomial,
    EstimatorWarning,
    Exponential,
    Gamma,
    Geometric,
    ImportanceSampling,
    InvalidEstimatorWarning,
    Normal,
    Poisson,
    Problem,
    Rejection,
    Tilting,
    Truncated,
    Uniform,
    audit,
    estimate,
)

STANDARD, UNIT = Normal(mean=0, sd=1), Uniform(low=0, high=1)
HOLLOW = Rejection(lambda x: 1.0 * (abs(x - 0.5) > 0.05), proposal=UNIT, bound=1)


def of(law, payoff, size=None):
    return Problem(lambda theta, draw: payoff(draw("x", law, size=size)))


def verdict(problem, proposal, **options):
    method = ImportanceSampling({"x": proposal}, **options)
    return audit(problem, None, methods={"is": method})["is"].verdict


def beyond(low):
    return Truncated(STANDARD, low=low)


HARMLESS = {
    "tail": (of(STANDARD, lambda x: x >= 3), beyond(3)),
    "far tail": (of(STANDARD, lambda x: x > 30), stats.expon(30, 1 / 30)),
    "call": (of(STANDARD, lambda x: np.maximum(np.exp(x) - 7, 0)), beyond(np.log(7))),
    "window": (of(STANDARD, lambda x: x * (abs(x) <= 5)), Uniform(low=-5, high=5)),
    "zero count": (of(Poisson(rate=2), lambda n: n), Geometric(p=0.3)),
    "all heads": (of(Bernoulli(p=0.5), lambda x: x.all(axis=-1), 30), Bernoulli(p=1)),
    "hole": (of(UNIT, lambda x: x > 0.6), HOLLOW),
}
HARMFUL = {
    "half": (of(STANDARD, np.square), Exponential(rate=1)),
    "sliver": (of(STANDARD, lambda x: x >= 3), beyond(3.001)),
    "far sliver": (of(STANDARD, lambda x: x >= 30), beyond(30.001)),
    "upper end": (of(STANDARD, lambda x: x >= 6), Uniform(low=6, high=7)),
    "other tail": (of(STANDARD, lambda x: abs(x) >= 6), beyond(6)),
    "one count": (of(Poisson(rate=2), lambda n: n >= 20), Truncated(Poisson(rate=20), low=21)),
    "large counts": (of(Poisson(rate=2), lambda n: n), Binomial(n=15, p=0.2)),
    "one term of a sum": (
        of(STANDARD, lambda x: x.sum(axis=-1) >= 40, 20),
        Truncated(Normal(mean=2, sd=1), low=0),
    ),
    "one tail among heads": (
        of(Bernoulli(p=0.5), lambda x: x.sum(axis=-1) >= 29, 30),
        Bernoulli(p=1),
    ),
    "hole": (of(UNIT, lambda x: x), HOLLOW),
}


@pytest.mark.parametrize(("problem", "proposal"), HARMLESS.values(), ids=HARMLESS)
def test_a_gap_where_the_payoff_vanishes_matters_only_when_self_normalized(problem, proposal):
    assert verdict(problem, proposal) == "ok"
    assert verdict(problem, proposal, self_normalized=True) == "invalid"


@pytest.mark.parametrize(("problem", "proposal"), HARMFUL.values(), ids=HARMFUL)
def test_a_gap_where_the_payoff_is_not_zero_is_invalid(problem, proposal):
    assert verdict(problem, proposal) == "invalid"


def test_estimate_returns_the_wrong_number_with_a_warning():
    with pytest.warns(InvalidEstimatorWarning, match=r"does not cover.*test_support.py"):
        result = estimate(of(STANDARD, np.square), ImportanceSampling({"x": beyond(0)}), R=10_000)
    assert result.interval(1 - 1e-7)[0] < 0.5 < result.interval(1 - 1e-7)[1] < 1


@pytest.mark.parametrize(
    ("law", "proposal", "log_target", "expected"),
    [
        (STANDARD, Uniform(low=-2, high=2), lambda x: -(x**4), "invalid"),
        (UNIT, UNIT, lambda x: -(x**2), "ok"),
        (UNIT, Uniform(low=-2, high=2), lambda x: -(x**2), "invalid"),
        (UNIT, Uniform(low=-2, high=2), lambda x: np.where(abs(x) < 2, -(x**2), -np.inf), "ok"),
        (UNIT, Exponential(rate=1), lambda x: -3 * x, "ok"),
        (Bernoulli(p=0.5), Bernoulli(p=0.4), lambda x: -x, "ok"),
        (UNIT, UNIT, lambda x: 3 * np.log(x) + np.log(1 - x), "ok"),
        (Exponential(rate=1), Exponential(rate=1), lambda x: -3 * x, "ok"),
        (STANDARD, Gamma(shape=2, rate=1), lambda x: np.log(x) - x, "ok"),
        (Poisson(rate=3), Poisson(rate=3), lambda n: -2.0 * n, "ok"),
    ],
)
def test_log_target_has_its_own_support(law, proposal, log_target, expected):
    options = {"self_normalized": True, "log_target": {"x": log_target}}
    assert verdict(of(law, np.sin), proposal, **options) == expected


def test_an_unknown_constant_does_not_cancel_over_a_random_number_of_draws():
    def model(theta, draw):
        return draw("x", STANDARD, where=draw("coin", Bernoulli(p=0.5)) == 1) ** 2

    method = ImportanceSampling(self_normalized=True, log_target={"x": lambda x: -(x**2) / 2})
    with pytest.warns(EstimatorWarning, match="varying number of times"):
        estimate(Problem(model), method, R=1000)


def test_a_model_that_overflows_far_out_is_still_judged():
    def model(theta, draw):
        x = draw("x", Normal(mean=0, sd=100))
        return (abs(x) < 3) * draw("y", Normal(mean=0, sd=np.exp(x))) ** 2

    assert verdict(Problem(model), Uniform(low=-3, high=3)) == "ok"
    assert verdict(Problem(model), Uniform(low=-3, high=2)) == "invalid"


def test_a_tilt_to_the_edge_loses_support():
    problem = of(Bernoulli(p=0.5), lambda x: 1 + x)
    assert audit(problem, None, methods={"t": Tilting("x", mean=1)})["t"].verdict == "invalid"
