"""Models that between them use all that the compiled engine traces, and a comparison of engines."""

import math

import numpy as np
from numpy import zeros
from scipy import special

from estimators import (
    Bernoulli,
    Binomial,
    Block,
    Categorical,
    Draw,
    Exponential,
    Gamma,
    Geometric,
    LogNormal,
    Normal,
    Poisson,
    Problem,
    Truncated,
    Uniform,
    Weibull,
)
from estimators.internal import compute_cells, make_job, seed_keys

UNIT, STANDARD = Uniform(low=0, high=1), Normal(mean=0, sd=1)
KEYS = seed_keys(0, np.arange(2))


def job_of(model, method, theta=1.3, engine="compiled", h=0.25):
    problem = model if isinstance(model, Problem) else Problem(model)
    job = make_job(problem, method, theta, h, None)
    job.engine = engine
    return job


def assert_engines_agree(model, method, theta=1.3, R=(7, 600, 2500), doubting=False, h=0.25):
    """Every variable of every cell, with the messages of those that fail. Returns NumPy's."""
    jobs = [job_of(model, method, theta, engine, h) for engine in ("numpy", "compiled")]
    for job in jobs:
        job.doubting = doubting
    ours, theirs = (compute_cells([job], KEYS, R) for job in jobs)
    assert ours.used_messages() == theirs.used_messages()
    assert ours.variables.keys() == theirs.variables.keys()
    # An estimate near 0 is a sum of terms of this size, and a constant has a variance of rounding.
    size = np.nan_to_num(abs(ours.variables["estimate"]) + ours.variables["stderr"])
    # A difference quotient divides the last bits of the model's outputs by its step.
    rounding = 0.0
    if method.uses_h:
        with np.errstate(all="ignore"):
            outputs = np.nan_to_num(jobs[0].run(Draw(Block.probe(61))), posinf=0, neginf=0)
        rounding = 4 * 2.0**-52 * np.median(abs(outputs)) / h
    for name, expected in ours.variables.items():
        of_mean = name in ("estimate", "stderr")
        tolerance = 1e-9 * size + rounding if of_mean else 1e-9 * abs(expected)
        if name == "pareto_k":  # fitted in single precision; and rounding alone has no tail to fit
            tolerance = np.where(ours.variables["stderr"] < rounding, np.inf, 1e-3)
        close = np.isclose(theirs.variables[name], expected, 0, np.nan_to_num(tolerance), True)
        assert close.all(), f"{name}: {theirs.variables[name]} is not {expected}"
    return ours.variables


def asian(theta, draw):
    steps = draw("z", Normal(mean=0.01 * theta, sd=0.1), size=12)
    return np.maximum(theta * np.exp(np.cumsum(steps, axis=1)).mean(axis=1) - 1.2, 0)


def path_in_an_array(theta, draw):
    z = draw("z", Normal(mean=theta, sd=1), size=5)
    path = np.zeros((len(z), 6))
    for t in range(5):
        path[:, t + 1] = 0.5 * path[:, t] + z[:, t]
    return path.max(axis=1) - np.diff(path, axis=1).min(axis=-1) + path.var(axis=1)


def inventory(theta, draw):
    demand = draw("demand", Exponential(rate=theta))
    stock, cost = np.full(len(demand), 2.0), np.zeros(demand.shape)
    for _ in range(4):
        stock -= draw("demand", Exponential(rate=theta))
        short = stock < 0
        cost[short] += 3 * -stock[short]
        stock[short] = 0
        cost += 0.1 * stock
        stock += np.where(stock < 1, 1.5, 0)
    return cost


def network(theta, draw):
    a, b, c = (draw(name, Weibull(shape=1.5, scale=theta)) for name in "abc")
    return np.max([a + b, c, np.minimum(a, c) * 2], axis=0) + np.array([a, b]).sum(axis=0)


def views(theta, draw):
    x = draw("x", Normal(mean=theta, sd=2), size=6)
    square = x.reshape(len(x), 2, 3)
    square[:, 0, ::2] *= 2
    later = x[:, 1:]
    later += 1
    x[x < -1] = 0
    return (np.concatenate([x[:, ::-1], np.ones((len(x), 1))], axis=1) @ np.arange(7.0)) ** 2


def order_statistics(theta, draw):
    x = draw("x", LogNormal(mu=theta, sigma=0.5), size=7)
    picked = x[np.arange(len(x)), np.argmin(abs(x - 3), axis=1)]
    return np.sort(x, axis=1)[:, 2] + np.median(x[:, :4], axis=1) + picked + x.prod(axis=1) ** 0.1


def portfolio(theta, draw):
    z = draw("z", Normal(mean=theta, sd=1), size=3)
    mixed = z @ np.array([[1.0, 0.3, 0.0], [0.0, 1.0, 0.5], [0.0, 0.0, 0.7]])
    return np.clip(np.dot(mixed, [0.2, 0.3, 0.5]), 0, 2) + np.cumprod(z.T, axis=0)[-1]


def special_functions(theta, draw):
    x = draw("x", Normal(mean=theta, sd=1))
    smooth = special.ndtr(x) + special.expit(x) + np.tanh(x) + np.sin(3 * x) * np.cos(x)
    return smooth + np.log1p(x**4) + np.expm1(-abs(x)) + 2.0**x + np.arctan(x) + special.erf(x)


def python_on_theta(theta, draw):
    x = draw("x", Exponential(rate=theta))
    return x**3 if theta > 1 else math.pi * x


def tables(theta, draw):
    x = draw("x", Normal(mean=theta, sd=1))
    band = np.searchsorted([0.0, 1.0, 2.5], x)
    return np.take([1.0, 4.0, 9.0, 16.0], band) + np.interp(x, [0, 1, 3], [0, 2, 1])


def counts(theta, draw):
    n = draw("n", Poisson(rate=2 * theta))
    k = draw("k", Binomial(n=9, p=theta / 3)) - draw("g", Geometric(p=theta / 2))
    return n**2 + k // 2 + k % 3 + 1 / (1 + n) + (n == k)


def coins(theta, draw):
    heads = draw("heads", Bernoulli(p=theta / 2), size=10)
    return ((0.1 * heads).sum(axis=1) >= 0.6) + heads.all(axis=1) * 5 + heads[:, :3].any(axis=1)


def categories(theta, draw):
    kind = draw("kind", Categorical(p=[theta / 4, 0.25, 0.75 - theta / 4]))
    return np.select([kind == 0, kind == 1], [1.0, draw("x", Gamma(shape=2.5, rate=theta))], 7)


MOVES = np.array([[0.5, 0.5, 0.0], [0.1, 0.6, 0.3], [0.4, 0.0, 0.6]])


def chain(theta, draw):
    state = draw("start", Bernoulli(p=theta / 2))
    total = zeros(len(state))
    for _ in range(3):
        later = draw("move", Categorical(p=MOVES[state]))
        total += np.array([1.0, 5.0, 2.0])[later - 1] + MOVES[later, state]
        state = later
    return total


def truncated(theta, draw):
    return draw("x", Truncated(Normal(mean=theta, sd=1), low=0, high=3)) ** 2


def compound(theta, draw):
    count = draw("count", Poisson(rate=2.0))
    total = np.zeros(count.shape)
    for claim in range(count.max()):
        total += draw("claim", Exponential(rate=theta), where=claim < count)
    return total


def first_passage(theta, draw):
    x = draw("step", Normal(mean=theta, sd=1))
    steps, going = np.ones(len(x)), x < 2
    while going.any():
        x = x + draw("step", Normal(mean=theta, sd=1), where=going)
        steps += going
        going &= x < 2
    return steps + x


SMOOTH = [
    *(asian, path_in_an_array, inventory, network, views, order_statistics, portfolio),
    *(special_functions, python_on_theta, truncated, compound, first_passage),
]
DISCRETE = [tables, counts, coins, categories, chain]
