"""A failure rate as 1/(mean lifetime), which is too high by exactly θ/(R − 1)."""

from typing import Any

from estimators import Draw, Exponential, MonteCarlo, Problem
from harness import Study


def lifetime(theta: Any, draw: Draw) -> Any:
    return draw("z", Exponential(rate=theta))


study = Study(
    Problem(lifetime, combine=lambda mean: 1 / mean, value=lambda theta: theta),
    methods={"plain": MonteCarlo(), "debiased": MonteCarlo(debias=True)},
    theta=[0.5, 2.0],
    R=[10, 30, 100, 1000],
    seed=range(100_000),
    # The correction leaves a bias of order 1/R². A few lifetimes give too short an error bar.
    expected={"plain": ["biased", "under-covers"], "debiased": ["biased", "under-covers"]},
)
