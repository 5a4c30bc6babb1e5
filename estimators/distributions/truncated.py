"""A law conditioned on an interval."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from estimators.aliases import Mask, Value
from estimators.distributions.base import Distribution, Domain
from estimators.distributions.from_scipy import as_distribution
from estimators.forward import Dual, plain
from estimators.forward.dual import moves

_LIMIT = Domain("a number", lambda x: x == x)


@dataclass(frozen=True)
class Truncated(Distribution):
    """`distribution` given that low ≤ X ≤ high. Either limit may be left out."""

    distribution: Value
    _: KW_ONLY
    low: Value = -np.inf
    high: Value = np.inf
    _domains: ClassVar[dict[str, Domain]] = {"low": _LIMIT, "high": _LIMIT}

    def __post_init__(self) -> None:
        vars(self).update(
            distribution=as_distribution(self.distribution),
            low=-np.inf if self.low is None else self.low,
            high=np.inf if self.high is None else self.high,
        )
        super().__post_init__()

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return bool(self.distribution.discrete)

    def _check_jointly(self, used: Mask | None) -> None:
        self.distribution._check(used)
        mass = self._plain()._mass()
        self._require(mass > 0, "the probability between low and high must be positive", mass, used)

    def support(self) -> tuple[Value, Value]:
        low, high = self.distribution.support()
        if self.discrete:
            return np.maximum(low, np.ceil(self.low)), np.minimum(high, np.floor(self.high))
        return np.maximum(low, self.low), np.minimum(high, self.high)

    def _below(self) -> Value:
        """The largest value that is cut off at the lower end."""
        return np.ceil(plain(self.low)) - 1 if self.discrete else self.low

    def _in_upper_tail(self, x: Value) -> Value:
        return self.distribution._plain().cdf(plain(x)) > 0.5

    def _probability(self, above: Value, up_to: Value) -> Value:
        # Differences of the smaller tail keep their digits.
        law = self.distribution
        upper, lower = law.sf(above) - law.sf(up_to), law.cdf(up_to) - law.cdf(above)
        return np.where(self._in_upper_tail(above), upper, lower)[()]

    def _mass(self) -> Value:
        return self._probability(self._below(), self.high)

    def quantile(self, u: Value) -> Value:
        law, mass, upper = self.distribution, self._mass(), self._in_upper_tail(self._below())

        def from_above() -> Value:
            return law.upper_quantile(law.sf(self.high) + (1 - u) * mass)

        def from_below() -> Value:
            return law.quantile(np.minimum(law.cdf(self._below()) + u * mass, 1 - 2.0**-53))

        if np.ndim(upper):
            return self._inside(np.where(upper, from_above(), from_below()))
        return self._inside(from_above() if upper else from_below())

    def upper_quantile(self, tail: Value) -> Value:
        law = self.distribution
        beyond = law.sf(self.high) + tail * self._mass()
        far = self._inside(law.upper_quantile(beyond))
        x: Value = np.where(plain(beyond) < 0.5, far, self.quantile(1 - tail))
        return x[()]

    def _inside(self, x: Value) -> Value:
        """Undo rounding that stepped over a limit, and keep the derivative."""
        clipped = np.clip(plain(x), *self._plain().support())
        return Dual(clipped, x.tangent) if isinstance(x, Dual) else clipped

    def _log_density(self, x: Value) -> Value:
        return self.distribution.log_density(x) - np.log(self._mass())

    def _score(self, x: Value) -> Value:
        if self.discrete and moves([self.low, self.high]):
            raise self._lacks("score in the limits of a discrete law")
        mass = self._mass()
        of_mass = mass.tangent / mass.value if isinstance(mass, Dual) else 0.0
        return self.distribution._score(x) - of_mass

    def _cdf(self, x: Value) -> Value:
        return self._probability(self._below(), x) / self._mass()

    def _sf(self, x: Value) -> Value:
        return self._probability(x, self.high) / self._mass()
