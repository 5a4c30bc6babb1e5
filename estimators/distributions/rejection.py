"""Sampling by acceptance and rejection."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from estimators.aliases import Mask, Value
from estimators.distributions.base import POSITIVE, Distribution, Domain
from estimators.distributions.from_scipy import as_distribution
from estimators.errors import NotApplicable
from estimators.forward import plain
from estimators.forward.dual import moves
from estimators.streams import Noise

_MOST_ATTEMPTS = 100_000


@dataclass(frozen=True)
class Rejection(Distribution):
    """The law ∝ `density`, where density(x) ≤ bound × the density of `proposal`.

    Sampling raises a ValueError as soon as it sees the bound broken.
    """

    density: Callable[[Value], Value]
    _: KW_ONLY
    proposal: Value
    bound: Value
    _domains: ClassVar[dict[str, Domain]] = {"bound": POSITIVE}

    def __post_init__(self) -> None:
        vars(self)["proposal"] = as_distribution(self.proposal)
        super().__post_init__()

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return bool(self.proposal.discrete)

    def _elementwise(self) -> bool:
        # The density may close over earlier draws, which shows in the shape of its result.
        if not super()._elementwise():
            return False
        with np.errstate(all="ignore"):
            middle = self.proposal._plain().quantile(np.full(1, 0.5))
            return np.shape(self.density(middle)) in ((), (1,))

    def _check_jointly(self, used: Mask | None) -> None:
        self.proposal._check(used)

    def support(self) -> tuple[Value, Value]:
        low, high = self.proposal.support()
        return low, high

    def _sample(self, noise: Noise) -> Value:
        shrinks = self._elementwise()
        result, accepted = self._attempt(noise, 0)
        for attempt in range(1, _MOST_ATTEMPTS):
            waiting = np.flatnonzero(~accepted.reshape(len(accepted), -1).all(axis=1))
            if not waiting.size:
                return result
            rows = waiting if shrinks else slice(None)
            candidate, good = self._attempt(noise.subset(rows), attempt)
            result[rows] = np.where(accepted[rows], result[rows], candidate)
            accepted[rows] |= good
        raise ValueError(
            f"Rejection accepted nothing in {_MOST_ATTEMPTS:,} attempts: the bound is far too "
            "large, or the density is zero wherever the proposal falls"
        )

    def _attempt(self, noise: Noise, attempt: int) -> tuple[Value, Mask]:
        candidate = self.proposal.quantile(noise.fresh_uniform(2 * attempt))
        density = self.density(candidate)
        if moves([candidate, density, self.bound]):
            raise NotApplicable("a Rejection law that depends on theta has no derivative")
        candidate, law = plain(candidate), self._plain()
        ratio = plain(density) / (law.bound * np.exp(law.proposal.log_density(candidate)))
        broken = ~((ratio >= 0) & (ratio <= 1 + 1e-12))
        if broken.any():
            raise ValueError(
                f"Rejection: the bound is broken at x = {candidate[broken][0]:.6g}, where the "
                f"density is {ratio[broken][0]:.6g} times bound × the proposal's density"
            )
        return candidate, noise.fresh_uniform(2 * attempt + 1) <= ratio

    def _log_density(self, x: Value) -> Value:
        from scipy.integrate import quad

        if self.discrete or not self._elementwise():
            raise self._lacks("normalised density when it is discrete or depends on other draws")

        def ratio(u: float) -> float:
            at = self.proposal.quantile(np.full(1, u))
            return float((self.density(at) / np.exp(self.proposal.log_density(at)))[0])

        return np.log(self.density(x) / quad(ratio, 0, 1, epsabs=0, limit=200)[0])
