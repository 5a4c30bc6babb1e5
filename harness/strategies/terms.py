"""One payoff of one draw: its replicates, its exact mean and its source code."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize

from estimators import Distribution, Draw
from estimators.internal import Value
from harness.strategies.families import FAMILIES

# Where θ can enter a term, besides a parameter of its law.
PAYOFF = "payoff"
_MOST_COUNTS = 400


class Payoff(NamedTuple):
    """A function of x and of a level k, at which any kink or jump lies."""

    kind: str
    source: str
    function: Callable[[Value, float], Value]


PAYOFFS = [
    Payoff("smooth", "{x}", lambda x, k: x),
    Payoff("smooth", "{x} ** 2", lambda x, k: x**2),
    Payoff("smooth", "np.tanh({x} - {k})", lambda x, k: np.tanh(x - k)),
    Payoff("kinked", "np.maximum({x}, {k})", lambda x, k: np.maximum(x, k)),
    Payoff("kinked", "np.abs({x} - {k})", lambda x, k: np.abs(x - k)),
    Payoff("kinked", "np.where({x} < {k}, {x}, {k})", lambda x, k: np.where(x < k, x, k)),
    Payoff("jumping", "1.0 * ({x} > {k})", lambda x, k: 1.0 * (x > k)),
    Payoff("jumping", "np.where({x} < {k}, {x}, {k} + 1)", lambda x, k: np.where(x < k, x, k + 1)),
]


@dataclass(frozen=True)
class Term:
    """`moves` names the parameter that θ scales, or is PAYOFF for payoff(θ·x), or None."""

    name: str
    family: type[Distribution]
    parameters: Mapping[str, float]
    moves: str | None
    payoff: Payoff
    level: float
    count: int = 1

    def __call__(self, theta: Value, draw: Draw) -> Value:
        x = draw(self.name, self.family(**self._parameters_at(theta)))
        return self.payoff.function(theta * x if self.moves == PAYOFF else x, self.level)

    def _parameters_at(self, theta: Value) -> dict[str, Value]:
        at = dict(self.parameters)
        if self.moves == "p":  # a power keeps it between 0 and 1
            at["p"] = at["p"] ** theta
        elif self.moves in at:
            at[self.moves] = at[self.moves] * theta
        return at

    def centred_on(self, theta: float) -> "Term":
        """The term whose law, at `theta`, is close to the one that `parameters` give."""
        if self.moves is None or self.moves == PAYOFF:
            return self
        base = round(self._parameters_at(1 / theta)[self.moves], 3)
        return replace(self, parameters={**self.parameters, self.moves: base})

    def mean(self, theta: float) -> float:
        law, *arguments = FAMILIES[self.family].reference(**self._parameters_at(theta))
        factor = theta if self.moves == PAYOFF else 1.0
        if self.family.discrete:
            x = np.arange(_MOST_COUNTS)
            return float(self.payoff.function(factor * x, self.level) @ law.pmf(x, *arguments))

        def integrand(x: Value) -> Value:
            density = np.exp(law.logpdf(x, *arguments))  # Beta's pdf raises next to 0
            return self.payoff.function(factor * x, self.level) * density

        low, high = law.support(*arguments)
        edges = np.array([low, np.clip(self.level / factor, low, high), high])
        with np.errstate(all="ignore"):
            found = integrate.tanhsinh(integrand, edges[:-1], edges[1:], minlevel=6, atol=1e-14)
        return float(found.integral.sum())

    def slope(self, theta: float) -> float:
        """The derivative of `mean`, to about nine digits."""
        if self.moves is None:
            return 0.0
        step = 1e-3 * theta
        near, far = (self.mean(theta + d) - self.mean(theta - d) for d in (step, 2 * step))
        return (8 * near - far) / (12 * step)

    def level_at(self, theta: float, share: float) -> float:
        """A short number with about `share` of the payoff's argument below it, and not an atom."""
        law, *arguments = FAMILIES[self.family].reference(**self._parameters_at(theta))
        if self.family.discrete:
            return float(min(law.ppf(share, *arguments), law.support(*arguments)[1] - 1) + 0.5)
        factor = theta if self.moves == PAYOFF else 1.0

        def excess(level: Value) -> Value:
            return law.cdf(level / factor, *arguments) - share

        with np.errstate(all="ignore"):
            exact = optimize.brentq(excess, -100, 100)
        rounded = (round(exact, digits) + 0.0 for digits in itertools.count())
        level = float(next(level for level in rounded if abs(excess(level)) < 0.1))
        # No path crosses a level that θ leaves in place, as a normal's sd does its mean.
        _, *moved = FAMILIES[self.family].reference(**self._parameters_at(1.1 * theta))
        later = law.cdf(level / (1.1 * theta if self.moves == PAYOFF else 1.0), *moved)
        if (
            self.moves
            and self.payoff.kind == "jumping"
            and abs(later - share - excess(level)) < 1e-9
        ):
            return self.level_at(theta, 0.3 if share > 0.4 else 0.7)
        return level

    def draw_source(self) -> str:
        shown = {name: f"{x:g}" for name, x in self.parameters.items()}
        if self.moves in shown:
            scaled = "{} ** theta" if self.moves == "p" else "{} * theta"
            shown[self.moves] = scaled.format(shown[self.moves]).removeprefix("1 * ")
        law = f"{self.family.__name__}({', '.join(f'{k}={x}' for k, x in shown.items())})"
        scale = "theta * " if self.moves == PAYOFF else ""
        return f'{self.name} = {scale}draw("{self.name}", {law})'

    def payoff_source(self) -> str:
        return self.payoff.source.format(x=self.name, k=f"{self.level:g}")
