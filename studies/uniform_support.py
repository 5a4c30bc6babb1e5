"""d/dθ E X² for X ~ U(0, θ): the support moves, so the likelihood ratio gives −θ/3 for 2θ/3."""

from typing import Any

from estimators import (
    IPA,
    Draw,
    FiniteDifference,
    LikelihoodRatio,
    Problem,
    Uniform,
    WeakDerivative,
)
from harness import Study


def square(theta: Any, draw: Draw) -> Any:
    return draw("x", Uniform(low=0.0, high=theta)) ** 2


study = Study(
    Problem(square, value=lambda theta: theta**2 / 3),
    methods={
        "fd": FiniteDifference(),
        "ipa": IPA(),
        "lr": LikelihoodRatio(),
        "weak": WeakDerivative(),
    },
    theta=[0.5, 1.0, 2.0],
    # z is quadratic, so the central difference has no bias at any step.
    h=[0.01, 0.1, 0.5],
    R=[100, 1000, 10_000, 40_000],
    seed=range(1000),
    # No score sees the mass that enters at the moving end.
    expected={"lr": ["biased", "under-covers"]},
)
