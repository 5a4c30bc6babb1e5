"""Laws on the whole numbers."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from estimators.aliases import Floats, Value
from estimators.distributions.base import NON_NEGATIVE, PROBABILITY, Distribution, Domain, Split
from estimators.errors import NotApplicable
from estimators.forward import plain
from estimators.streams import Noise

_COUNT = Domain("a whole number, at least 0", lambda n: (n >= 0) & (n % 1 == 0))
_SUCCESS = Domain("above 0 and at most 1", lambda p: (p > 0) & (p <= 1))
_LONGEST_TABLE = 100_000


class _Counting(Distribution):
    discrete = True
    # Values of a parameter at which some outcomes become impossible.
    _edges: ClassVar[tuple[float, ...]] = ()

    def _score(self, x: Value) -> Value:
        for name, parameter in self._moving().items():
            if name == "n":
                raise self._lacks("score in n, which is a whole number")
            # A sigmoid rounds to the edge with a derivative that has died away: that is harmless.
            if np.any(np.isin(parameter.value, self._edges) & (np.abs(parameter.tangent) > 1e-12)):
                raise NotApplicable(
                    f"{type(self).__name__} has no score where {name} is at the edge of its "
                    "domain, because outcomes that are impossible there have a derivative too"
                )
        return super()._score(x)


def _scipy_law(family: str) -> Value:
    from scipy import stats  # slow to import, and seldom needed

    return getattr(stats, family)


@functools.lru_cache(maxsize=256)
def _cdf_table(law: Distribution, low: int, high: int) -> Floats:
    return np.asarray(law.cdf(np.arange(low, high)))


def _quantile(law: Distribution, family: str, mean: Value, p: Value, u: Value) -> Value:
    """For a binomial law of this mean and `p`, or for its Poisson limit, where p is 0.

    SciPy's own inversion is ten to fifty times as slow, and is kept for the extremes.
    """
    reach = 10 * np.sqrt(abs(mean)) + 40  # beyond it lies less than the smallest uniform
    if np.any(reach > _LONGEST_TABLE) or not np.all((u > 2.0**-54) & (u < 1)):
        return np.maximum(_scipy_law(family).ppf(u, *law._parameters().values()), 0)
    if law._elementwise():
        low, high = int(max(mean - reach, 0)), int(mean + reach)
        table = _cdf_table(law._map(lambda _, x: x.item()), low, high)
        return low + np.searchsorted(table, u)
    z = special.ndtri(u)
    with np.errstate(all="ignore"):  # replications outside `where` may hold anything
        cornish_fisher = mean + np.sqrt(mean * (1 - p)) * z + (1 - 2 * p) * (z * z - 1) / 6
        return _walk_to_quantile(law, np.rint(cornish_fisher), u)


def _walk_to_quantile(law: Distribution, guess: Floats, u: Value) -> Floats:
    def flat(x: Value) -> Value:
        return np.broadcast_to(x, guess.shape).ravel()

    law, u = law._map(lambda _, x: flat(x)), flat(u)
    low, high = map(flat, law.support())
    x = np.clip(guess.ravel(), low, high)
    for step, end in (-1, low), (1, high):
        rows = np.flatnonzero(x != end)
        while rows.size:
            some = law._map(lambda _, parameter: parameter[rows])  # noqa: B023
            short = some._cdf(x[rows]) < u[rows] if step > 0 else some._cdf(x[rows] - 1) >= u[rows]
            rows = rows[short]
            x[rows] += step
            rows = rows[step * (end[rows] - x[rows]) > 0]
    return x.reshape(guess.shape)


@dataclass(frozen=True, kw_only=True)
class Bernoulli(_Counting):
    """1 with probability `p`, otherwise 0."""

    p: Value
    _domains: ClassVar[dict[str, Domain]] = {"p": PROBABILITY}
    _edges = (0.0, 1.0)

    def support(self) -> tuple[Value, Value]:
        return 1 * (plain(self.p) == 1), 1 * (plain(self.p) > 0)

    def quantile(self, u: Value) -> Value:
        return 1 * (1 - u < self.p)

    def _log_density(self, x: Value) -> Value:
        return np.log(np.where(x == 1, self.p, 1 - self.p))

    def _cdf(self, x: Value) -> Value:
        return 1 - self.p

    def _sf(self, x: Value) -> Value:
        return self.p

    def _split(self, parameter: str, noise: Noise, hahn_jordan: bool) -> Split:
        return Split(1.0, 1, 0, hahn_jordan=True)

    def _tilted(self, t: Value) -> Distribution:
        return Bernoulli(p=special.expit(special.logit(self.p) + t))

    def _with_mean(self, mean: Value) -> Distribution:
        return Bernoulli(p=mean)


@dataclass(frozen=True, kw_only=True)
class Binomial(_Counting):
    """Successes in `n` trials of probability `p`."""

    n: Value
    p: Value
    _domains: ClassVar[dict[str, Domain]] = {"n": _COUNT, "p": PROBABILITY}
    _edges = (0.0, 1.0)

    def support(self) -> tuple[Value, Value]:
        n, p = plain(self.n), plain(self.p)
        return n * (p == 1), n * (p > 0)

    def quantile(self, u: Value) -> Value:
        return _quantile(self, "binom", self.n * self.p, self.p, u)

    def upper_quantile(self, tail: Value) -> Value:
        return self.n - _scipy_law("binom").ppf(tail, self.n, 1 - self.p)

    def _log_density(self, x: Value) -> Value:
        n = plain(self.n)
        ways = special.gammaln(n + 1) - special.gammaln(x + 1) - special.gammaln(n - x + 1)
        return ways + special.xlogy(x, self.p) + special.xlog1py(n - x, -self.p)

    def _cdf(self, x: Value) -> Value:
        return special.betainc(plain(self.n) - x, x + 1, 1 - self.p)

    def _sf(self, x: Value) -> Value:
        return special.betainc(x + 1, plain(self.n) - x, self.p)

    def _split(self, parameter: str, noise: Noise, hahn_jordan: bool) -> Split:
        if parameter != "p":
            return super()._split(parameter, noise, hahn_jordan)
        others = Binomial(n=np.maximum(self.n - 1, 0), p=self.p)._sample(noise)
        return Split(self.n, others + 1, others)

    def _tilted(self, t: Value) -> Distribution:
        return Binomial(n=self.n, p=special.expit(special.logit(self.p) + t))

    def _with_mean(self, mean: Value) -> Distribution:
        return Binomial(n=self.n, p=np.divide(mean, self.n))


@dataclass(frozen=True, kw_only=True)
class Poisson(_Counting):
    """Poisson with mean `rate`."""

    rate: Value
    _domains: ClassVar[dict[str, Domain]] = {"rate": NON_NEGATIVE}
    _edges = (0.0,)

    def support(self) -> tuple[Value, Value]:
        return 0, np.where(plain(self.rate) == 0, 0, np.inf)[()]

    def quantile(self, u: Value) -> Value:
        return _quantile(self, "poisson", self.rate, 0.0, u)

    def upper_quantile(self, tail: Value) -> Value:
        # scipy inverts 1 − tail, which is 1 below 1e-16; so bisect the survival function.
        low = np.full(np.broadcast(tail, self.rate).shape, -1.0)
        high = low + np.ceil(self.rate + 40 * np.sqrt(self.rate) + 750)
        while np.any(high - low > 1):
            middle = np.floor((low + high) / 2)
            beyond = self.sf(middle) <= tail
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return np.maximum(high, 0)[()]

    def _log_density(self, x: Value) -> Value:
        return special.xlogy(x, self.rate) - self.rate - special.gammaln(x + 1)

    def _cdf(self, x: Value) -> Value:
        return special.gammaincc(x + 1, self.rate)

    def _sf(self, x: Value) -> Value:
        return special.gammainc(x + 1, self.rate)

    def _split(self, parameter: str, noise: Noise, hahn_jordan: bool) -> Split:
        return Split(1.0, self._sample(noise) + 1, None)

    def _tilted(self, t: Value) -> Distribution:
        return Poisson(rate=self.rate * np.exp(t))

    def _with_mean(self, mean: Value) -> Distribution:
        return Poisson(rate=mean)


@dataclass(frozen=True, kw_only=True)
class Geometric(_Counting):
    """The number of trials up to and including the first success: 1, 2, …"""

    p: Value
    _domains: ClassVar[dict[str, Domain]] = {"p": _SUCCESS}
    _edges = (1.0,)

    def support(self) -> tuple[Value, Value]:
        return 1, np.where(plain(self.p) == 1, 1, np.inf)[()]

    def quantile(self, u: Value) -> Value:
        return np.maximum(np.ceil(np.log1p(-u) / np.log1p(-self.p)), 1)

    def upper_quantile(self, tail: Value) -> Value:
        return np.maximum(np.ceil(np.log(tail) / np.log1p(-self.p)), 1)

    def _log_density(self, x: Value) -> Value:
        return np.log(self.p) + special.xlog1py(x - 1, -self.p)

    def _cdf(self, x: Value) -> Value:
        return -np.expm1(special.xlog1py(x, -self.p))

    def _sf(self, x: Value) -> Value:
        return np.exp(special.xlog1py(x, -self.p))

    def _split(self, parameter: str, noise: Noise, hahn_jordan: bool) -> Split:
        return Split(1 / self.p, None, self._sample(noise) + self.quantile(noise.uniform(1)))

    def _tilted(self, t: Value) -> Distribution:
        return Geometric(p=1 - (1 - self.p) * np.exp(t))

    def _with_mean(self, mean: Value) -> Distribution:
        return Geometric(p=np.divide(1, mean))
