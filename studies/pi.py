"""π from points thrown at a square, and what mirroring, a control and conditioning save."""

from typing import Any

import numpy as np

from estimators import Draw, MonteCarlo, Problem, Uniform
from harness import Study

SIDE = Uniform(low=-1.0, high=1.0)


def squared_radius(theta: Any, draw: Draw) -> Any:
    return draw("x", SIDE) ** 2 + draw("y", SIDE) ** 2


def in_circle(theta: Any, draw: Draw) -> Any:
    return 4 * (squared_radius(theta, draw) <= 1)


def chord(theta: Any, draw: Draw) -> Any:
    """The mean of `in_circle` given X."""
    return 4 * np.sqrt(1 - draw("x", SIDE) ** 2)


study = Study(
    Problem(in_circle, value=lambda theta: np.pi),
    methods={
        "plain": MonteCarlo(),
        # The circle is symmetric, so a mirrored point repeats the first and saves nothing.
        "antithetic": MonteCarlo(antithetic=True),
        "control": MonteCarlo(control=(squared_radius, 2 / 3)),
        "conditional": MonteCarlo(model=chord),
    },
    R=[1000, 10_000, 100_000],
    seed=range(500),
)
