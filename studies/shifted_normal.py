"""E exp(−e^(−X)/2) for X ~ Normal(θ, 1): a good shift, and one that looks precise and is wrong."""

from typing import Any

import numpy as np
from scipy import integrate, stats

from estimators import Draw, ImportanceSampling, MonteCarlo, Normal, Problem
from harness import Study


def payoff(x: Any) -> Any:
    return np.exp(-np.exp(-x) / 2)


def model(theta: Any, draw: Draw) -> Any:
    return payoff(draw("x", Normal(mean=theta, sd=1.0)))


def integral(theta: float) -> Any:
    return integrate.quad(lambda z: payoff(theta + z) * stats.norm.pdf(z), -12, 12)[0]


def shifted(theta: float) -> Normal:
    """One step from θ towards the mode of payoff × density."""
    return Normal(mean=theta + np.exp(-theta) / 2, sd=1.0)


def overshot(theta: float) -> Normal:
    """The same with a slip of sign, which lands ten standard deviations out at θ = 3."""
    return Normal(mean=theta + np.exp(theta) / 2, sd=1.0)


study = Study(
    Problem(model, value=integral),
    methods={
        "plain": MonteCarlo(),
        "shifted": ImportanceSampling({"x": shifted}),
        "faulty": ImportanceSampling({"x": overshot}),
    },
    theta=[3.0],
    R=[1000, 10_000, 100_000],
    seed=range(500),
    # Unbiased in theory, but its mean rests on draws that no run will ever see.
    expected={"faulty": ["biased", "under-covers"]},
)
