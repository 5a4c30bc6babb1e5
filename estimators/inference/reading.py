"""What is kept of a batch of samples, and what is read from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from estimators.aliases import Floats, Mask, Value
from estimators.errors import Caution
from estimators.inference.moments import Moments


@dataclass(frozen=True)
class Samples:
    """R replications for each of some seeds.

    Under weights, `weights` has the moments of the weight and then of each weighted payoff's size.
    """

    R: int
    moments: Moments
    weights: Moments | None = None
    pareto_k: Floats | None = None
    heavy_tail: Mask | None = None
    # What the method's `points` keep beside the moments, over (lanes, seeds).
    totals: Moments | None = None

    def __getitem__(self, seeds: slice) -> "Samples":
        parts = self.moments, self.weights, self.pareto_k, self.heavy_tail, self.totals
        return Samples(self.R, *(None if x is None else x[seeds] for x in parts))  # type: ignore[arg-type]


@dataclass
class Reading:
    """Estimates for a batch of samples, with their warnings.

    Words and details take time and speak of the first sample, so they are made only on request.
    """

    estimate: Floats
    stderr: Floats
    # Further variables of a cell, by name.
    others: dict[str, Floats] = field(default_factory=dict)
    words: dict[Caution, Callable[[], str]] = field(default_factory=dict)
    # Further fields of an Estimate, by name.
    details: dict[str, Callable[[], Any]] = field(default_factory=dict)
    # Why, and where, there is no estimate.
    flaws: list[tuple[str, Mask]] = field(default_factory=list)
    # Under `points`, the error that the replicates would have if they were independent.
    independent_stderr: Floats | None = None

    def __post_init__(self) -> None:
        self.warning = np.zeros(self.estimate.shape, np.int16)

    def has(self, cautions: int) -> Mask:
        return np.asarray(self.warning & int(cautions) != 0)

    def warn(
        self, caution: Caution, where: Value, words: str | Callable[[], str], unless: int = 0
    ) -> None:
        """Flag the samples `where`, but for those with a warning that says as much."""
        if np.count_nonzero(where) and (where := where & ~self.has(unless | caution)).any():
            self.warning[where] |= int(caution)
            self.words.setdefault(caution, words if callable(words) else lambda: words)

    def clear(self, cautions: int) -> None:
        self.warning &= ~int(cautions)


def critical_value(level: float, dof: Value = None) -> Value:
    """An interval's half-width, in standard errors."""
    return special.ndtri((1 + level) / 2) if dof is None else special.stdtrit(dof, (1 + level) / 2)


def no_hit_bound(R: int, level: float) -> float:
    """The probability at which R misses in a row have the chance 1 − level."""
    return float(-special.expm1(special.log1p(-level) / R))
