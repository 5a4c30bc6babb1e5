"""The density of an observation θ under Normal(X, 1), with a standard normal prior on X."""

from typing import Any

import numpy as np
from scipy import stats

from estimators import Draw, ImportanceSampling, MonteCarlo, Normal, Problem
from harness import Study


def likelihood(theta: Any, draw: Draw) -> Any:
    x = draw("x", Normal(mean=0.0, sd=1.0))
    return np.exp(-((theta - x) ** 2) / 2) / np.sqrt(2 * np.pi)


def near_posterior(theta: float) -> Normal:
    """A little wider than the posterior, Normal(θ/2, √½), which would leave no variance."""
    return Normal(mean=theta / 2, sd=0.8)


study = Study(
    Problem(likelihood, value=lambda theta: stats.norm.pdf(theta, scale=np.sqrt(2))),
    methods={
        "prior": MonteCarlo(),
        "near-posterior": ImportanceSampling({"x": near_posterior}),
        # This form estimates the weights' sum too, so its proposal must cover the whole prior.
        "self-normalized": ImportanceSampling(
            {"x": lambda theta: Normal(mean=theta / 4, sd=1.5)},
            self_normalized=True,
            log_target={"x": lambda x: -(x**2) / 2},
        ),
    },
    theta=[1.0, 3.0],
    R=[1000, 10_000, 50_000],
    seed=range(500),
)
