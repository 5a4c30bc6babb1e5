"""Anyone's own estimator."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.aliases import Value
from estimators.arguments import accepted, names
from estimators.auditing.finding import Finding
from estimators.job import Job
from estimators.methods.base import Method, one_of
from estimators.streams import generator


@dataclass(frozen=True, repr=False)
class Custom(Method):
    """`function(theta, R, rng, **params) -> (value, stderr)`, given `h` too if it names it.

    `target` is "derivative" or "value". Take all random numbers from `rng`, which depends on the
    seed alone.

    >>> from estimators import Problem, estimate
    >>> def mean(theta, R, rng):
    ...     x = rng.normal(theta, 1, R)
    ...     return x.mean(), x.std(ddof=1) / R**0.5
    >>> problem = Problem(lambda theta, draw: theta)
    >>> round(estimate(problem, Custom(mean, target="value"), 5.0, R=10_000).value)
    5
    """

    function: Callable[..., Value]
    target: str = "derivative"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must take (theta, R, rng), but is {self.function!r}")
        one_of("target", self.target, "derivative", "value")

    @property
    def uses_h(self) -> bool:
        return names(self.function, "h")

    def bound(self, job: Job) -> Callable[[int, np.uint64], tuple[float, float]]:
        """The estimator as a function of R and a seed's key."""
        options = accepted(self.function, job.params, 3) | ({"h": job.h} if self.uses_h else {})

        def cell(R: int, key: np.uint64) -> tuple[float, float]:
            returned = self.function(job.theta, R, generator(key), **options)
            try:
                value, stderr = map(float, returned)
            except (TypeError, ValueError):
                shape = getattr(returned, "shape", ())
                what = f"an array of shape {shape}" if shape else reprlib.repr(returned)
                raise TypeError(f"Custom must return (value, stderr), not {what}") from None
            if not (np.isfinite(value) and 0 <= stderr < np.inf):
                raise ValueError(f"Custom returned the value {value} with standard error {stderr}")
            return value, stderr

        return cell

    def examine(self, job: Job) -> Finding:
        return Finding("unverified", "No check exists for a custom estimator.", checked=False)
