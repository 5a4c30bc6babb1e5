"""d/dθ E Xᵖ for X ~ Exp(rate θ): every method applies, at very different variances."""

import math
from typing import Any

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


def power(theta: Any, draw: Draw, p: float = 2) -> Any:
    return draw("x", Exponential(rate=theta)) ** p


def moment(theta: Any, p: float = 2) -> Any:
    return math.gamma(p + 1) / theta**p


study = Study(
    Problem(power, value=moment),
    methods={
        "fd": FiniteDifference(),
        "fd-independent": FiniteDifference(crn=False),
        "ipa": IPA(),
        "lr": LikelihoodRatio(),
        "weak": WeakDerivative(),
    },
    theta=[1.0, 2.0],
    h=[0.05, 0.2],
    R=[10, 100, 1000, 10_000],
    seed=range(1000),
    params={"p": [2]},
    # Powers of an exponential are skewed, so at small R every normal interval falls short.
    expected={
        "fd": ["biased", "under-covers"],
        "fd-independent": ["biased", "under-covers"],
        "ipa": ["under-covers"],
        "lr": ["under-covers"],
        "weak": ["under-covers"],
    },
)
