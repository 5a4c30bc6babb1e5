"""Each workload's replicates as a skilled user would write them, for NumPy and JAX alike.

`xp` is the array library, and `rng` has the sampling methods of a NumPy generator.
"""

from collections.abc import Callable
from typing import Any

from studies.greeks import DISCOUNT, RATE, STRIKE, VOLATILITY
from studies.queue import ARRIVAL_RATE

CUSTOMERS = 200
DRIFT = RATE - VOLATILITY**2 / 2
ROOT_TWO_PI = 2.5066282746310002


class Moment:
    @staticmethod
    def noise(rng: Any, R: int) -> Any:
        return rng.standard_exponential(R)

    @staticmethod
    def payoff(xp: Any, theta: Any, e: Any) -> Any:
        return (e / theta) ** 2

    @staticmethod
    def ipa(xp: Any, theta: Any, e: Any, rng: Any) -> Any:
        return -2 / theta * (e / theta) ** 2

    @staticmethod
    def lr(xp: Any, theta: Any, e: Any, rng: Any) -> Any:
        x = e / theta
        return x**2 * (1 / theta - x)

    @staticmethod
    def weak(xp: Any, theta: Any, e: Any, rng: Any) -> Any:
        return ((e / theta) ** 2 - ((e + rng.standard_exponential(len(e))) / theta) ** 2) / theta


class Greeks:
    @staticmethod
    def noise(rng: Any, R: int) -> Any:
        return rng.standard_normal(R)

    @staticmethod
    def payoff(xp: Any, theta: Any, z: Any) -> Any:
        return DISCOUNT * xp.maximum(theta * xp.exp(DRIFT + VOLATILITY * z) - STRIKE, 0.0)

    @staticmethod
    def ipa(xp: Any, theta: Any, z: Any, rng: Any) -> Any:
        growth = xp.exp(DRIFT + VOLATILITY * z)
        return DISCOUNT * growth * (theta * growth > STRIKE)

    @classmethod
    def lr(cls, xp: Any, theta: Any, z: Any, rng: Any) -> Any:
        return cls.payoff(xp, theta, z) * z / (VOLATILITY * theta)

    @classmethod
    def weak(cls, xp: Any, theta: Any, z: Any, rng: Any) -> Any:
        w = xp.sqrt(2 * rng.standard_exponential(len(z)))
        change = cls.payoff(xp, theta, w) - cls.payoff(xp, theta, -w)
        return change / (VOLATILITY * ROOT_TWO_PI * theta)


def _fold(xp: Any, step: Callable[[Any, Any], Any], state: Any, items: Any) -> Any:
    if xp.__name__ == "jax.numpy":
        from jax import lax

        return lax.scan(lambda state, item: (step(state, item), None), state, items)[0]
    for item in items:
        state = step(state, item)
    return state


class Queue:
    @staticmethod
    def noise(rng: Any, R: int) -> Any:
        return rng.standard_exponential((CUSTOMERS, 2, R))

    @staticmethod
    def payoff(xp: Any, theta: Any, e: Any) -> Any:
        def step(time: Any, pair: Any) -> Any:
            return xp.maximum(time - pair[0] / ARRIVAL_RATE, 0.0) + pair[1] / theta

        return _fold(xp, step, xp.zeros(e.shape[-1]), e)

    @staticmethod
    def ipa(xp: Any, theta: Any, e: Any, rng: Any) -> Any:
        def step(state: Any, pair: Any) -> Any:
            wait, service = state[0] - pair[0] / ARRIVAL_RATE, pair[1] / theta
            return xp.maximum(wait, 0.0) + service, state[1] * (wait > 0) + service

        return -_fold(xp, step, (xp.zeros(e.shape[-1]),) * 2, e)[1] / theta

    @classmethod
    def lr(cls, xp: Any, theta: Any, e: Any, rng: Any) -> Any:
        return cls.payoff(xp, theta, e) * (CUSTOMERS - e[:, 1].sum(axis=0)) / theta


def replicates(xp: Any, model: Any, method: str, theta: Any, h: Any, R: int, rng: Any) -> Any:
    noise = model.noise(rng, R)
    if not method.startswith("fd"):
        return getattr(model, method)(xp, theta, noise, rng)
    other = noise if method == "fd" else model.noise(rng, R)
    return (model.payoff(xp, theta + h / 2, other) - model.payoff(xp, theta - h / 2, noise)) / h
