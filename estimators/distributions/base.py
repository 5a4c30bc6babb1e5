"""What a distribution is, and the checks on its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from estimators.aliases import Mask, Value
from estimators.distributions.poles import averaged_at_poles
from estimators.errors import DomainError, NotApplicable
from estimators.forward.dual import Dual, moves, plain
from estimators.forward.switches import record
from estimators.points.streams import Noise


class Domain(NamedTuple):
    description: str
    contains: Callable[[Value], Value]


REAL = Domain("finite", lambda x: abs(x) < np.inf)
POSITIVE = Domain("positive and finite", lambda x: (x > 0) & (x < np.inf))
NON_NEGATIVE = Domain("finite and at least 0", lambda x: (x >= 0) & (x < np.inf))
PROBABILITY = Domain("between 0 and 1", lambda x: (x >= 0) & (x <= 1))


@dataclass(frozen=True)
class Split:
    """A weak derivative, constant × (law of plus − law of minus). None is the draw itself."""

    constant: Value
    plus: Value
    minus: Value
    hahn_jordan: bool = False


_ARRAYS = (np.ndarray, Dual)
_NUMBERS = (float, int, np.number, *_ARRAYS)


def _holds_arrays(item: object) -> bool:
    return type(item) in (list, tuple) and any(isinstance(x, _ARRAYS) for x in item)  # type: ignore[attr-defined]


class Distribution:
    """The base class of the laws that `draw` takes.

    For your own law, subclass it as a dataclass whose fields are the parameters. `quantile` is
    enough for plain sampling, finite differences and IPA. Add `log_density` and `support` for the
    likelihood ratio and importance sampling, and `cdf` for `Truncated` and `Smoothed`. Write them
    in NumPy, and their derivatives follow.

    A public attribute that holds an array is taken to have a value per replication, so keep tables
    in tuples, whose items may depend on θ too.

    Attributes
    ----------
    discrete : bool
        Set it to True on the class, for a law on the whole numbers.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> from mcharness import IPA, Distribution, Problem, estimate
    >>> @dataclass(frozen=True)
    ... class Logistic(Distribution):
    ...     centre: float
    ...     def quantile(self, u):
    ...         return self.centre + np.log(u / (1 - u))
    >>> problem = Problem(lambda theta, draw: draw("x", Logistic(centre=2 * theta)))
    >>> estimate(problem, IPA(), 0.0, R=10).value
    2.0
    """

    discrete: ClassVar[bool] = False
    _domains: ClassVar[Mapping[str, Domain]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if vars(cls).get("__slots__"):
            raise TypeError(f"{cls.__name__} cannot use slots, which would hide its parameters")

    def quantile(self, u: Value) -> Value:
        """The inverse of the cdf, by which values are drawn.

        Parameters
        ----------
        u : float or array
            Probabilities.

        Returns
        -------
        float or array
            The least x with cdf(x) ≥ u.
        """
        raise self._lacks("quantile")

    def upper_quantile(self, tail: Value) -> Value:
        """The inverse of `sf`. Override it to keep digits far out in the upper tail.

        Parameters
        ----------
        tail : float or array
            Probabilities of a larger value.

        Returns
        -------
        float or array
            The quantile at 1 − tail.
        """
        return self.quantile(1 - tail)

    def support(self) -> tuple[Value, Value]:
        """The ends of the law; by default the quantiles at 0 and 1.

        Returns
        -------
        low, high : float or array
            The smallest and the largest possible value.
        """
        with np.errstate(all="ignore"):
            low, high = self.quantile(np.float64(0.0)), self.quantile(np.float64(1.0))
        # Some of SciPy's inverses give +∞ at 0.
        return -np.inf if np.all(plain(low) == np.inf) else low, high

    def log_density(self, x: Value) -> Value:
        """The log of the density, or of the probability for a discrete law.

        Parameters
        ----------
        x : float or array
            Values of the variable.

        Returns
        -------
        float or array
            With every constant that depends on θ, and −∞ outside the support.
        """
        return self._within(self._log_density, x)

    def _within(self, log_density: Callable[[Value], Value], x: Value) -> Value:
        low, high = map(plain, self.support())
        outside = (plain(x) < low) | (plain(x) > high)
        if self.discrete:
            outside = outside | (plain(x) != np.floor(plain(x)))
        with np.errstate(all="ignore"):
            inside = log_density(x)
        return np.where(outside, -np.inf, inside)[()] if np.any(outside) else inside

    def cdf(self, x: Value) -> Value:
        """The distribution function.

        Parameters
        ----------
        x : float or array
            Values of the variable.

        Returns
        -------
        float or array
            P(X ≤ x).
        """
        return self._between(self._cdf, x, 0.0, 1.0)

    def sf(self, x: Value) -> Value:
        """The survival function.

        Parameters
        ----------
        x : float or array
            Values of the variable.

        Returns
        -------
        float or array
            P(X > x).
        """
        return self._between(self._sf, x, 1.0, 0.0)

    def _between(
        self, tail: Callable[[Value], Value], x: Value, left: float, right: float
    ) -> Value:
        low, high = map(plain, self.support())
        x = np.floor(plain(x)) if self.discrete else x
        below = plain(x) < low if self.discrete else plain(x) <= low
        with np.errstate(all="ignore"):
            inside = tail(x if isinstance(x, Dual) else np.asarray(x, float))
        return np.where(below, left, np.where(plain(x) >= high, right, inside))[()]

    # A subclass's own formulas may hold inside its support alone.
    def _log_density_anywhere(self, x: Value) -> Value:
        if type(self).log_density is Distribution.log_density:
            return self.log_density(x)
        if self.discrete and np.any(plain(x) % 1):  # its outcomes may be no whole numbers
            return self.log_density(x)
        return self._within(self.log_density, x)

    def _cdf_anywhere(self, x: Value) -> Value:
        guarded = type(self).cdf is Distribution.cdf
        return self.cdf(x) if guarded else self._between(self.cdf, x, 0.0, 1.0)

    def _sf_anywhere(self, x: Value) -> Value:
        guarded = type(self).sf is Distribution.sf
        return self.sf(x) if guarded else self._between(self.sf, x, 1.0, 0.0)

    # These three need only be right inside the support.
    def _log_density(self, x: Value) -> Value:
        raise self._lacks("log_density")

    def _cdf(self, x: Value) -> Value:
        raise self._lacks("cdf")

    def _sf(self, x: Value) -> Value:
        return 1 - self.cdf(x)

    def _at_score(self, z: Value) -> Value:
        """The quantile at the level where a standard normal has `z`."""
        high = plain(z) > 0
        tail = special.ndtr(np.where(high, -z, z))
        # Any level will do for the other half, if no discrete law is likely to step there.
        lower = self.quantile(np.where(high, 1 / np.pi, tail))
        return np.where(high, self.upper_quantile(np.where(high, tail, 1 / np.pi)), lower)

    def _stepped(self, x: Value, u: Value, upper: bool = False) -> Value:
        """`x`, a discrete (`upper`) quantile of `u`, noted as a switch if it can move."""

        def to_nearer_step() -> Value:
            above, below = (u - self.sf(k) if upper else self.cdf(k) - u for k in (x, x - 1))
            return np.where(plain(above) < -plain(below), above, below)

        if any(isinstance(x, Dual) for x in (u, *self._parameters().values())):
            record("rounding", x, to_nearer_step)
        return x

    def _sample(self, noise: Noise) -> Value:
        x = self.quantile(noise.uniform())
        return plain(x) if self.discrete and not moves(x) else x

    def _log_likelihood(self, x: Value) -> Value:
        """The log-density of the law's own draws, finite even where they round onto a pole."""
        if self.discrete:
            return self.log_density(x)
        return averaged_at_poles(x, self.support(), self.log_density)[0]

    def _score(self, x: Value) -> Value:
        """The derivative of the log-density at `x`, from parameters that carry theirs.

        If they carry two orders, it carries its own.
        """
        log_density = self._log_likelihood(x)
        return log_density.tangent if isinstance(log_density, Dual) else 0.0

    def _score_of_cell(self, inside: Mask, power: Value) -> Value:
        """What to add to the score at ε from an edge, to get that of all values nearer to it.

        Where the density is ∝ distance^(power − 1), draws round to the edge itself. They stand
        for a cell of probability f(ε)·ε/power.
        """
        return inside * (-power.tangent / power.value) if isinstance(power, Dual) else 0.0

    def _split(self, parameter: str, noise: Noise, hahn_jordan: bool) -> Split:
        raise self._lacks(f"weak derivative in {parameter}")

    def _tilted(self, t: Value) -> "Distribution | None":
        """The law with density ∝ exp(tx)·f(x), where a closed form is known."""
        return None

    def _with_mean(self, mean: Value) -> "Distribution | None":
        """The tilted law that has this mean, where a closed form is known."""
        return None

    def _name(self) -> str:
        return type(self).__name__

    def _lacks(self, what: str) -> NotApplicable:
        return NotApplicable(f"{self._name()} has no {what}")

    def _is_built_in(self) -> bool:
        """Whether all of its formulas are this package's."""
        inner = (item for item in vars(self).values() if isinstance(item, Distribution))
        ours = type(self).__module__.startswith(__name__.rpartition(".")[0])
        return ours and all(law._is_built_in() for law in inner)

    def _parameters(self) -> dict[str, Value]:
        """Public attributes by name, and those of a wrapped law as "attribute.name"."""
        found: dict[str, Value] = {}
        for name, item in vars(self).items():
            if isinstance(item, Distribution):
                found |= {f"{name}.{key}": x for key, x in item._parameters().items()}
            elif name[0] != "_" and isinstance(item, _NUMBERS):
                found[name] = item
            elif name[0] != "_" and _holds_arrays(item):
                found |= {f"{name}[{i}]": x for i, x in enumerate(item) if isinstance(x, _ARRAYS)}
        return found

    def _map(self, change: Callable[[str, Value], Value], prefix: str = "") -> Self:
        changed = object.__new__(type(self))  # copy.copy takes several times as long
        vars(changed).update(vars(self))
        for name, item in vars(self).items():
            if type(item) is float:
                continue
            if isinstance(item, Distribution):
                vars(changed)[name] = item._map(change, f"{prefix}{name}.")
            elif name[0] != "_" and isinstance(item, _ARRAYS):
                vars(changed)[name] = change(prefix + name, item)
            elif name[0] != "_" and _holds_arrays(item):
                vars(changed)[name] = type(item)(
                    change(f"{prefix}{name}[{i}]", x) if isinstance(x, _ARRAYS) else x
                    for i, x in enumerate(item)
                )
        return changed

    def _plain(self) -> Self:
        return self._map(lambda _, x: plain(x))

    def _moving(self) -> dict[str, Dual]:
        return {name: x for name, x in self._parameters().items() if moves(x)}

    def _elementwise(self) -> bool:
        """Whether this is one law for all replications, so that any subset can be drawn."""
        for item in vars(self).values():
            if type(item) is float:  # the usual case, on every draw's path
                continue
            if isinstance(item, Distribution):
                if not item._elementwise():
                    return False
            elif getattr(item, "ndim", 0) or (_holds_arrays(item) and any(map(np.ndim, item))):
                return False
        return True

    def __post_init__(self) -> None:
        if self._is_plainly_sound():
            return self._check_jointly(None)
        for name in self._domains:
            x = vars(self)[name]
            if isinstance(x, (float, int)):
                if abs(x) >= 2**63:
                    vars(self)[name] = float(x)  # NumPy has no such integer
                continue
            if isinstance(x, list | tuple):
                x = np.stack(x)
            elif not isinstance(x, Dual):
                x = np.asarray(x)
            if x.dtype.kind not in "biuf":
                raise TypeError(
                    f"{type(self).__name__}: {name} must be a number, not {x.item(0)!r}"
                )
            vars(self)[name] = x
        # Arrays wait for the draw, since replications outside its `where` may hold anything.
        return self._check(None) if self._elementwise() else None

    def _is_plainly_sound(self) -> bool:
        """Whether each attribute is one float in its domain. A loop makes a law at every turn."""
        domains = self._domains
        for name, x in vars(self).items():
            number = x.value if type(x) is Dual else x
            if not (isinstance(number, float) and name in domains and domains[name][1](number)):
                return False
        return True

    def _check(self, used: Mask | None) -> None:
        for name, domain in self._domains.items():
            x = plain(vars(self)[name])
            if (holds := domain.contains(x)) is not True and holds is not np.True_:
                self._require(holds, f"{name} must be {domain.description}", x, used)
        self._check_jointly(used)

    def _check_jointly(self, used: Mask | None) -> None:
        """Conditions that tie several parameters together."""

    def _require(self, holds: Value, rule: str, culprit: Value, used: Mask | None) -> None:
        broken = ~np.asarray(holds) if used is None else ~np.asarray(holds) & used
        if broken.any():
            example = np.broadcast_to(culprit, broken.shape)[broken][0]
            raise DomainError(f"{type(self).__name__}: {rule}, but is {example:.6g}")
