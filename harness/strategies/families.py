"""What the strategies know of each family of laws.

Densities come from scipy.stats, so that a generated problem's exact answer owes nothing to the
code that it tests.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import estimators
from estimators import Distribution


class Range(NamedTuple):
    """Values from `low` to `high`, which shrink towards `simplest`. Ints give whole numbers."""

    low: float
    simplest: float
    high: float


class Family(NamedTuple):
    """`reference` takes the parameters, and gives a scipy.stats family with its arguments.

    `weak` lists the parameters that have a weak derivative.
    """

    ranges: Mapping[str, Range]
    reference: Callable[..., tuple[Any, ...]]
    weak: tuple[str, ...] = ()


class _GompertzMakeham:
    """scipy lacks it, but it is the earlier of an exponential and a Gompertz time."""

    def support(self, a: Any, b: Any, c: Any) -> tuple[float, float]:
        # The survival function has underflowed by the upper end.
        return 0.0, float(np.log1p(750 * c / b) / c)

    def logpdf(self, x: Any, a: Any, b: Any, c: Any) -> Any:
        ageing = (b / c, 0, 1 / c)
        return np.log(a * stats.gompertz.sf(x, *ageing) + stats.gompertz.pdf(x, *ageing)) - a * x

    def cdf(self, x: Any, a: Any, b: Any, c: Any) -> Any:
        return 1 - np.exp(-a * x) * stats.gompertz.sf(x, b / c, 0, 1 / c)


# Moderate values, at which every estimator's replicates have light enough tails to be judged.
_SCALE, _SHAPE = Range(0.3, 1.0, 4.0), Range(1.0, 1.0, 5.0)
_LOCATION, _CHANCE = Range(-2.0, 1.0, 2.0), Range(0.2, 0.5, 0.8)

# In the order in which they shrink.
FAMILIES: dict[type[Distribution], Family] = {
    estimators.Exponential: Family(
        {"rate": _SCALE}, lambda rate: (stats.expon, 0, 1 / rate), ("rate",)
    ),
    estimators.Normal: Family(
        {"mean": _LOCATION, "sd": _SCALE}, lambda mean, sd: (stats.norm, mean, sd), ("mean", "sd")
    ),
    estimators.Uniform: Family(
        {"low": Range(-2.0, 0.0, 0.0), "high": _SCALE},
        lambda low, high: (stats.uniform, low, high - low),
        ("low", "high"),
    ),
    estimators.Bernoulli: Family({"p": _CHANCE}, lambda p: (stats.bernoulli, p), ("p",)),
    estimators.Poisson: Family({"rate": _SCALE}, lambda rate: (stats.poisson, rate), ("rate",)),
    estimators.Binomial: Family(
        {"n": Range(1, 2, 12), "p": _CHANCE}, lambda n, p: (stats.binom, n, p), ("p",)
    ),
    estimators.Geometric: Family({"p": _CHANCE}, lambda p: (stats.geom, p), ("p",)),
    estimators.Gamma: Family(
        {"shape": _SHAPE, "rate": _SCALE},
        lambda shape, rate: (stats.gamma, shape, 0, 1 / rate),
        ("rate",),
    ),
    estimators.Weibull: Family(
        {"shape": _SHAPE, "scale": _SCALE},
        lambda shape, scale: (stats.weibull_min, shape, 0, scale),
        ("scale",),
    ),
    estimators.LogNormal: Family(
        {"mu": Range(-1.0, 0.0, 1.0), "sigma": Range(0.1, 0.2, 0.3)},
        lambda mu, sigma: (stats.lognorm, sigma, 0, np.exp(mu)),
        ("mu", "sigma"),
    ),
    estimators.Beta: Family(
        {"a": Range(2.0, 2.0, 5.0), "b": Range(2.0, 2.0, 5.0)}, lambda a, b: (stats.beta, a, b)
    ),
    estimators.GompertzMakeham: Family(
        {"a": Range(0.0, 0.0, 1.0), "b": Range(0.1, 1.0, 2.0), "c": Range(0.2, 1.0, 2.0)},
        lambda a, b, c: (_GompertzMakeham(), a, b, c),
    ),
}
