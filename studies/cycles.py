"""Mean time to failure from independent cycles, each of which fails with probability θ."""

from typing import Any

from estimators import Bernoulli, Draw, Gamma, ImportanceSampling, MonteCarlo, Problem
from harness import Study

GOOD_MEAN, GOOD_VARIANCE = 20.2, 18.6
FAILED_MEAN, FAILED_VARIANCE = 5.4, 3.1


def with_moments(mean: float, variance: float) -> Gamma:
    return Gamma(shape=mean**2 / variance, rate=mean / variance)


def cycle(theta: Any, draw: Draw) -> Any:
    fails = draw("fails", Bernoulli(p=theta)) == 1
    good = draw("good", with_moments(GOOD_MEAN, GOOD_VARIANCE), where=~fails)
    failed = draw("failed", with_moments(FAILED_MEAN, FAILED_VARIANCE), where=fails)
    return good + failed, fails


study = Study(
    Problem(
        cycle,
        combine=lambda length, failures: length / failures,
        value=lambda theta: GOOD_MEAN * (1 - theta) / theta + FAILED_MEAN,
    ),
    methods={
        "plain": MonteCarlo(),
        "debiased": MonteCarlo(debias=True),
        "more-failures": ImportanceSampling({"fails": Bernoulli(p=0.5)}),
    },
    theta=[0.087],
    R=[300, 1000],
    seed=range(2000),
    # A ratio of means has a bias of order 1/R.
    expected={"plain": ["biased"]},
)
