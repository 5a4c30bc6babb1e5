"""d/dθ P(X₁ < θX₂), where the pathwise derivative is 0 ± 0 and the truth is 1/(1+θ)²."""

from typing import Any

from estimators import (
    IPA,
    Draw,
    Exponential,
    FiniteDifference,
    LikelihoodRatio,
    Problem,
    Smoothed,
    WeakDerivative,
)
from harness import Study


def race(theta: Any, draw: Draw) -> Any:
    x1 = draw("x1", Exponential(rate=1.0))
    x2 = draw("x2", Exponential(rate=1.0))
    return x1 < theta * x2


def race_with_theta_in_the_law(theta: Any, draw: Draw) -> Any:
    x1 = draw("x1", Exponential(rate=1.0))
    return x1 < draw("x2", Exponential(rate=1 / theta))


study = Study(
    Problem(race, value=lambda theta: theta / (1 + theta)),
    methods={
        "fd": FiniteDifference(),
        "fd-independent": FiniteDifference(crn=False),
        "ipa": IPA(),
        "lr": LikelihoodRatio(model=race_with_theta_in_the_law),
        "weak": WeakDerivative(model=race_with_theta_in_the_law),
        "smoothed": Smoothed(over="x1"),
    },
    theta=[0.5, 1.0, 2.0],
    h=[0.01, 0.1, 0.3, 0.5, 0.9],
    R=[100, 1000, 4000],
    seed=range(500),
    expected={
        "ipa": ["biased", "under-covers"],
        # A large step is biased, and with a small one few replications see the jump.
        "fd": ["biased", "under-covers"],
        "fd-independent": ["biased", "under-covers"],
    },
)
