"""d/dθ E X₁₀² along the chain Xₖ ~ Normal(θXₖ₋₁, 1), where each law depends on the last draw."""

from typing import Any

from estimators import (
    IPA,
    Draw,
    FiniteDifference,
    LikelihoodRatio,
    Normal,
    Problem,
    WeakDerivative,
)
from harness import Study

STEPS = 10


def chain(theta: Any, draw: Draw) -> Any:
    x = 0.0
    for _ in range(STEPS):
        x = draw("x", Normal(mean=theta * x, sd=1.0))
    return x**2


study = Study(
    Problem(chain, value=lambda theta: sum(theta ** (2 * k) for k in range(STEPS))),
    methods={
        "fd": FiniteDifference(),
        "ipa": IPA(),
        "lr": LikelihoodRatio(),
        "lr-baseline": LikelihoodRatio(baseline=True),
        "lr-one-sample": LikelihoodRatio(sample_at=0.5),
        "weak": WeakDerivative(),
        "weak-random": WeakDerivative(draws="random"),
    },
    theta=[0.3, 0.5],
    h=[0.01],
    R=[2000, 8000],
    seed=range(200),
)
