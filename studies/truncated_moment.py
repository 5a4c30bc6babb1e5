"""E[Xᵈ; −5 ≤ X ≤ 5] for a standard normal, drawn directly or from a uniform proposal."""

from typing import Any

from scipy import integrate, stats

from estimators import (
    Distribution,
    Draw,
    Gamma,
    ImportanceSampling,
    MonteCarlo,
    Normal,
    Problem,
    Uniform,
)
from harness import Study


def _study(law: Distribution, density: Any, a: float, b: float, **more: Any) -> Study:
    def power(theta: Any, draw: Draw, d: int = 1) -> Any:
        x = draw("x", law)
        return x**d * ((a <= x) & (x <= b))

    def integral(theta: Any, d: int = 1) -> Any:
        # Each side of 0 by itself, so that an odd moment of a symmetric law cancels.
        sides = [(a, 0.0), (0.0, b)]
        return sum(integrate.quad(lambda x: x**d * density(x), *side)[0] for side in sides)

    return Study(
        Problem(power, value=integral),
        methods={
            "direct": MonteCarlo(),
            # It misses the tails of the law, but only where the payoff is zero.
            "uniform": ImportanceSampling({"x": Uniform(low=a, high=b)}),
        },
        params={"d": [1, 2]},
        seed=range(500),
        **more,
    )


study = _study(Normal(mean=0.0, sd=1.0), stats.norm.pdf, -5.0, 5.0, R=[1000, 10_000, 100_000])

gamma = _study(
    Gamma(shape=1.0, rate=2.0),
    stats.gamma(1.0, scale=1 / 2).pdf,
    0.0,
    5.0,
    R=[1000, 10_000, 20_000],
    description="E[Xᵈ; X ≤ 5] for Gamma(1, rate 2), drawn directly or from a uniform proposal.",
)
