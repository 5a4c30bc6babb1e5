"""The variance of an exponential of rate θ, as a function of two means."""

from typing import Any

from estimators import Draw, Exponential, MonteCarlo, Problem
from harness import Study


def value_and_square(theta: Any, draw: Draw) -> Any:
    z = draw("z", Exponential(rate=theta))
    return z, z**2


study = Study(
    Problem(
        value_and_square,
        combine=lambda mean, square: square - mean**2,
        value=lambda theta: 1 / theta**2,
    ),
    # The plain estimate divides by R. Debiased, it divides by R − 1.
    methods={"plain": MonteCarlo(), "debiased": MonteCarlo(debias=True)},
    theta=[1.0],
    R=[10, 100, 1000, 10_000],
    seed=range(15_000),
    # The error bar needs a fourth moment, which a small sample mostly puts too low.
    expected={"plain": ["biased", "under-covers"], "debiased": ["under-covers"]},
)
