"""Exponential tilts: in closed form where one is known, and numerically for a bounded law."""

import numpy as np
from scipy import special

from estimators.aliases import Floats, Mask, Value
from estimators.distributions.base import Distribution
from estimators.distributions.truncated import Truncated
from estimators.errors import DomainError, NotApplicable

_CELLS = 1024


class _Staircase(Distribution):
    """A bounded law reweighted by a step function close to exp(tx).

    The density is exactly the one sampled, so the steps cost a little variance and no bias.
    """

    def __init__(self, law: Distribution, t: float | None, mean: float | None) -> None:
        self._law = law
        low, high = law.support()
        if law.discrete:
            edges = np.unique(np.ceil(np.linspace(low, high + 1, _CELLS + 1)))
            self._low, self._high = edges[:-1], edges[1:] - 1
        else:
            edges = np.linspace(low, high, _CELLS + 1)
            self._low, self._high = edges[:-1], edges[1:]
        mass = Truncated(law, low=self._low, high=self._high)._mass()
        self._low, self._high, mass = (x[mass > 0] for x in (self._low, self._high, mass))
        middle, log_mass = (self._low + self._high) / 2, np.log(mass)
        t = _solve_for_mean(middle, log_mass, mean) if t is None else t
        self._log_factor = t * middle - special.logsumexp(log_mass + t * middle)
        self._cumulative = np.append(0.0, np.cumsum(np.exp(log_mass + self._log_factor)))
        self._cumulative /= self._cumulative[-1]

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self._law.discrete

    def _elementwise(self) -> bool:
        return True

    def support(self) -> tuple[Value, Value]:
        return self._law.support()

    def quantile(self, u: Value) -> Value:
        cell = np.searchsorted(self._cumulative, u) - 1
        within = (u - self._cumulative[cell]) / np.diff(self._cumulative)[cell]
        return Truncated(self._law, low=self._low[cell], high=self._high[cell]).quantile(within)

    def log_density(self, x: Value) -> Value:
        cell = np.minimum(np.searchsorted(self._high, x), len(self._high) - 1)
        return self._law.log_density(x) + self._log_factor[cell]


def _solve_for_mean(points: Floats, log_mass: Floats, mean: Value) -> float:
    from scipy.optimize import brentq

    if not points[0] < mean < points[-1]:
        raise DomainError(f"the mean must lie between {points[0]:.6g} and {points[-1]:.6g}")
    reach = 1e3 / np.diff(points).min()
    return float(
        brentq(lambda t: special.softmax(log_mass + t * points) @ points - mean, -reach, reach)
    )


def tilt(
    law: Distribution, used: Mask | None, *, t: Value = None, mean: Value = None
) -> Distribution:
    """The law with density exp(tx)·f(x)/M(t), given `t` or the `mean` that it should have."""
    asked = f"mean = {mean}" if t is None else f"t = {t}"
    try:
        tilted = law._with_mean(mean) if t is None else law._tilted(t)
        if tilted is None and law._elementwise() and np.isfinite(law.support()).all():
            tilted = _Staircase(law, t, mean)
        elif tilted is not None:
            tilted._check(used)
    except DomainError as error:
        raise NotApplicable(
            f"{type(law).__name__} has no tilt with {asked}: it lies outside the domain of the "
            f"moment generating function ({error})"
        ) from None
    if tilted is None:
        raise NotApplicable(
            f"{type(law).__name__} has no known moment generating function to tilt by, and is "
            "not one bounded law; ImportanceSampling takes any proposal"
        )
    return tilted
