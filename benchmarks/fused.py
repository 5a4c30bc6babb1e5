"""Hand-fused Numba kernels: the limit to measure against.

Each adds one stretch of a seed's replications to `sums[method, theta, h]`, a sum and a sum of
squares, with the methods in their study's order.
"""

from typing import Any

import numba
import numpy as np

from benchmarks.by_hand import CUSTOMERS, DRIFT, ROOT_TWO_PI, Greeks, Moment, Queue
from studies.greeks import DISCOUNT, STRIKE, VOLATILITY
from studies.queue import ARRIVAL_RATE

_STRETCH = 2048
compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def _add(sums: Any, values: Any) -> None:
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
        squares += values[i] * values[i]
    sums[0] += total
    sums[1] += squares


@compiled
def _moment(rng: Any, n: int, thetas: Any, steps: Any, sums: Any) -> None:
    e, f, d = rng.standard_exponential(n), rng.standard_exponential(n), np.empty((3, n))
    for t, theta in enumerate(thetas):
        for k, h in enumerate(steps):
            up, down, per_h = 1 / (theta + h / 2), 1 / (theta - h / 2), 1 / h
            a = aa = b = bb = 0.0
            for i in range(n):
                below = (e[i] * down) ** 2
                common, apart = (
                    ((e[i] * up) ** 2 - below) * per_h,
                    ((f[i] * up) ** 2 - below) * per_h,
                )
                a, aa, b, bb = a + common, aa + common**2, b + apart, bb + apart**2
            sums[0, t, k, 0] += a
            sums[0, t, k, 1] += aa
            sums[1, t, k, 0] += b
            sums[1, t, k, 1] += bb
        mean = 1 / theta
        for i in range(n):
            x = e[i] * mean
            d[0, i], d[1, i] = -2 * mean * x**2, x**2 * (mean - x)
            d[2, i] = (x**2 - (x + f[i] * mean) ** 2) * mean
        for method in range(3):
            _add(sums[2 + method, t, 0], d[method])


@compiled
def _call(spot: float, growth: float) -> float:
    return DISCOUNT * max(spot * growth - STRIKE, 0.0)


@compiled
def _greeks(rng: Any, n: int, thetas: Any, steps: Any, sums: Any) -> None:
    z, w, d = rng.standard_normal(n), np.sqrt(2 * rng.standard_exponential(n)), np.empty((3, n))
    g, other = np.exp(DRIFT + VOLATILITY * z), np.exp(DRIFT + VOLATILITY * rng.standard_normal(n))
    plus, minus = np.exp(DRIFT + VOLATILITY * w), np.exp(DRIFT - VOLATILITY * w)
    for t, theta in enumerate(thetas):
        for k, h in enumerate(steps):
            for i in range(n):
                below = _call(theta - h / 2, g[i])
                d[0, i] = (_call(theta + h / 2, g[i]) - below) / h
                d[1, i] = (_call(theta + h / 2, other[i]) - below) / h
            _add(sums[0, t, k], d[0])
            _add(sums[1, t, k], d[1])
        for i in range(n):
            d[0, i] = DISCOUNT * g[i] * (theta * g[i] > STRIKE)
            d[1, i] = _call(theta, g[i]) * z[i] / (VOLATILITY * theta)
            d[2, i] = (_call(theta, plus[i]) - _call(theta, minus[i])) / (
                VOLATILITY * ROOT_TWO_PI * theta
            )
        for method in range(3):
            _add(sums[2 + method, t, 0], d[method])


@compiled
def _lindley(gaps: Any, services: Any, rate: float) -> tuple[Any, Any]:
    time, busy, mean = np.zeros(gaps.shape[1]), np.zeros(gaps.shape[1]), 1 / rate
    for customer in range(CUSTOMERS):
        for i in range(len(time)):
            wait, service = time[i] - gaps[customer, i], services[customer, i] * mean
            time[i], busy[i] = max(wait, 0.0) + service, busy[i] * (wait > 0) + service
    return time, busy


@compiled
def _queue(rng: Any, n: int, thetas: Any, steps: Any, sums: Any) -> None:
    gaps = rng.standard_exponential((CUSTOMERS, n)) / ARRIVAL_RATE
    services = rng.standard_exponential((CUSTOMERS, n))
    score = CUSTOMERS - services.sum(axis=0)
    for t, theta in enumerate(thetas):
        for k, h in enumerate(steps):
            up = _lindley(gaps, services, theta + h / 2)[0]
            _add(sums[0, t, k], (up - _lindley(gaps, services, theta - h / 2)[0]) / h)
        time, busy = _lindley(gaps, services, theta)
        _add(sums[1, t, 0], -busy / theta)
        _add(sums[2, t, 0], time * score / theta)


@compiled
def _sweep(
    kernel: Any, stretch: int, rng: Any, thetas: Any, steps: Any, sizes: Any, out: Any
) -> None:
    for seed in range(len(out)):
        sums, done = np.zeros(out.shape[2:]), 0
        for r, R in enumerate(sizes):
            for first in range(done, R, stretch):
                kernel(rng, min(stretch, R - first), thetas, steps, sums)
            out[seed, r], done = sums, R


def sweep(model: Any, study: Any) -> dict[str, Any]:
    """For each method, estimates and standard errors over (2, theta, h, R, seed)."""
    kernel, stretch = {
        Moment: (_moment, _STRETCH),
        Greeks: (_greeks, _STRETCH),
        Queue: (_queue, 128),
    }[model]
    thetas, steps, sizes = map(np.array, (study.theta, study.h, study.R))
    sums = np.empty((len(study.seed), len(sizes), len(study.methods), len(thetas), len(steps), 2))
    _sweep(kernel, stretch, np.random.default_rng(0), thetas, steps, sizes, sums)
    R, found = sizes[:, None], {}
    for m, (label, method) in enumerate(study.methods.items()):
        total, squares = sums[:, :, m, :, : None if method.uses_h else 1].transpose(4, 2, 3, 1, 0)
        found[label] = np.array([total / R, np.sqrt((squares - total**2 / R) / (R * (R - 1)))])
    return found
