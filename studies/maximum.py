"""d/dθ E max(X₁, θX₂): a kink and no jump, so the pathwise derivative is right."""

from typing import Any

import numpy as np

from estimators import (
    IPA,
    Draw,
    Exponential,
    FiniteDifference,
    LikelihoodRatio,
    Problem,
    WeakDerivative,
)
from harness import Study


def later(theta: Any, draw: Draw) -> Any:
    x1 = draw("x1", Exponential(rate=1.0))
    x2 = draw("x2", Exponential(rate=1.0))
    return np.maximum(x1, theta * x2)


def later_with_theta_in_the_law(theta: Any, draw: Draw) -> Any:
    x1 = draw("x1", Exponential(rate=1.0))
    return np.maximum(x1, draw("x2", Exponential(rate=1 / theta)))


study = Study(
    Problem(later, value=lambda theta: 1 + theta - theta / (1 + theta)),
    methods={
        "fd": FiniteDifference(),
        "ipa": IPA(),
        "lr": LikelihoodRatio(model=later_with_theta_in_the_law),
        "weak": WeakDerivative(model=later_with_theta_in_the_law),
    },
    theta=[0.5, 1.0, 2.0],
    h=[0.01, 0.1, 0.5],
    R=[100, 1000, 10_000],
    seed=range(500),
    # The likelihood ratio's replicates are skewed, so its intervals need a large R.
    expected={"fd": ["biased", "under-covers"], "lr": ["under-covers"]},
)
