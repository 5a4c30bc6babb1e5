"""P(X ≥ θ) for a standard normal, down to 1e-198, where a plain average sees nothing."""

from typing import Any

from scipy import special

from estimators import Draw, ImportanceSampling, MonteCarlo, Normal, Problem, Tilting
from harness import Study


def exceeds(theta: Any, draw: Draw) -> Any:
    return draw("x", Normal(mean=0.0, sd=1.0)) >= theta


study = Study(
    Problem(exceeds, value=lambda theta: special.ndtr(-theta)),
    methods={
        "plain": MonteCarlo(),
        "shifted": ImportanceSampling({"x": lambda theta: Normal(mean=theta + 1, sd=1.0)}),
        "tilted": Tilting("x", mean=lambda theta: theta),
    },
    theta=[3.0, 6.0, 10.0, 30.0],
    R=[10_000, 30_000],
    seed=range(500),
    # With few hits or none, the plain error bar is too short or zero.
    expected={"plain": ["under-covers"]},
)
