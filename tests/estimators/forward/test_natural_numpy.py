"""Models as people write them, against differences of their own plain runs."""

import copy
import functools
import math
from math import exp

import numpy as np
import pytest
import scipy.linalg
from numpy import array, zeros
from scipy import integrate, signal, special, stats
from scipy.special import softmax
from scipy.stats import norm
from statistics_support import assert_near

from estimators import IPA, Exponential, LikelihoodRatio, Problem, estimate, gradient
from estimators.forward.dual import plain, tangent_of, variable
from estimators.forward.following import follow
from estimators.forward.redirection import lifted

X = np.random.default_rng(0).uniform(0.2, 2, (6, 3))
RATES = np.array([[-1.0, 1.0], [2.0, -2.0]])
SNIPPETS = []


def snippet(function):
    SNIPPETS.append(function)
    return function


# Finance
@snippet
def basket(t, x):
    spots, vols = np.array([100 * t, 100.0, 90]), np.asarray([0.2, t / 4, 0.3])
    corr = np.full((3, 3), t / 2)
    np.fill_diagonal(corr, 1)
    root = np.linalg.cholesky(np.diag(vols) @ corr @ np.diag(vols))
    return (spots * np.exp(x.dot(root.T))).mean(axis=1)


@snippet
def cholesky_of_lists(t, x):
    upper = scipy.linalg.cholesky([[1, t], [t, 2]])
    return x[:, :2] @ np.linalg.cholesky([[1, t], [t, 1]]).T + x[:, 1:] @ upper


@snippet
def path_by_columns(t, x):
    prices = np.empty((len(x), 4))
    prices[:, 0] = 100
    for k in range(3):
        prices[:, k + 1] = prices[:, k] * np.exp(-t * t / 2 + t * math.sqrt(1 / 12) * x[:, k])
    return math.exp(-0.05 * t) * prices[:, 1:].mean(axis=1)


@snippet
def black_scholes(t, x):
    d = (np.log(x) + t * t / 2) / t
    return x * norm.cdf(d) - stats.norm.cdf(d - t) + norm.pdf(d, scale=t) + norm(t, 2).logsf(d)


@snippet
def copula(t, x):
    u = stats.t.cdf(x, df=4 * t)
    return stats.gamma.ppf(u, a=2 * t, scale=t) + stats.lognorm(t).mean() + stats.expon.pdf(x / t)


@snippet
def best_of(t, x):
    return np.max([t * x[:, 0], x[:, 1], np.full(len(x), t)], axis=0) + np.sum([t, t * t])


@snippet
def list_of_steps(t, x):
    path = [np.ones(len(x))]
    for column in x.T:
        path.append(path[-1] * (1 + t * column))
    return np.mean(path, axis=0) + np.array(path).T[:, -1] + np.std(path[1:], axis=0)


@snippet
def yield_curve(t, x):
    rates = np.interp([0.5, 1.5, 2.5], [0, 1, 3], [0.01, t / 20, 0.05])
    return x @ np.exp(-np.cumsum(rates)) + np.dot(x, [t, 1 - t, 0]) + np.exp([t, 1.0])[0]


@snippet
def principal_components(t, x):
    cov = np.eye(3)
    cov[0, 1] = cov[1, 0] = t / 2
    cov[2, 2] += t
    values, vectors = np.linalg.eigh(cov)
    return x @ (vectors * np.sqrt(values)) @ vectors.T


@snippet
def autoregression(t, x):
    return x @ np.linalg.cholesky(scipy.linalg.toeplitz(t ** np.arange(3)))


@snippet
def choice_shares(t, x):
    logs = special.logsumexp(t * x, axis=1, keepdims=True) + special.log_softmax([t, 1, 2])
    return softmax(t * x, axis=1) + logs + exp(t)


@snippet
def filtered_rates(t, x):
    rates = signal.lfilter([t], [1, -t * t / 2], t * x, axis=1)
    running = integrate.cumulative_trapezoid(rates, dx=t, axis=1, initial=0)
    return np.exp(-running) + integrate.trapezoid(rates)[:, None]


@snippet
def sectors(t, x):
    cov = scipy.linalg.block_diag([[1, t / 2], [t / 2, 1]], t)
    cov.flat[::4] += t
    fixed = stats.multivariate_normal([0, 1, 0], 2).pdf(t * x)
    return stats.multivariate_normal.logpdf(x, [t, 0, 1], cov) + fixed


@snippet
def tail_of_returns(t, x):
    returns = np.empty_like(x)
    np.cumprod(1 + t * x, axis=1, dtype=float, out=returns)
    np.maximum.accumulate(returns, axis=1, out=returns)
    return np.clip(returns, 0, 4, out=returns) - np.median(t * x, axis=1, keepdims=True)


# Queues
def serve(free, rows, server, finish):
    free[rows, server] = finish


@snippet
def two_servers(t, x):
    free, rows = np.zeros((len(x), 2)), np.arange(len(x))
    for service in x.T:
        server = free.argmin(axis=1)
        serve(free, rows, server, free[rows, server] + t * service)
    return free


def add_to(total, amount):
    total += amount


@snippet
def updated_in_a_helper(t, x):
    total = np.zeros(len(x))
    for column in x.T:
        add_to(total, t * t * column)
    return total


@snippet
def second_name(t, x):
    total = also = np.ones(len(x))
    total *= t * x[:, 0]
    return also > 1, also


@snippet
def lindley_with_out(t, x):
    wait = np.zeros(len(x))
    for service in x.T:
        np.add(wait, t * service - 0.8, out=wait)
        np.maximum(wait, 0, out=wait)
    return wait


class Station:
    def __init__(self, count):
        self.busy = np.zeros(count)

    def take(self, work, rows):
        self.busy[rows] += work[rows]


@snippet
def state_in_an_object(t, x):
    station = Station(len(x))
    station.take(x[:, 0] / t, x[:, 1] > 1)
    return station.busy


@snippet
def traffic_equations(t, x):
    routing = np.array([[0, t / 2, 0.1], [0.2, 0, 1 - t], [0, 0.3, 0]])
    return x @ np.linalg.solve(np.identity(3) - routing.T, [1, t, 0])


@snippet
def erlang_loss(t, x):
    terms = np.array([t**k / math.factorial(k) for k in range(4)])
    return x * terms[-1] / terms.sum() + stats.poisson.pmf(2, t) + stats.poisson(t * x).sf(1)


@snippet
def arrival_times(t, x):
    starts = np.c_[np.zeros(len(x)), np.cumsum(x / t, axis=1)]
    return starts + np.r_[0, t, 1:3] + np.concatenate(([t], [1, 2], t * np.ones(1)))


@snippet
def load_by_server(t, x):
    load = np.zeros((len(x), 2))
    np.add.at(load, (np.arange(len(x))[:, None], np.array([0, 1, 0])), t * t * x)
    np.put_along_axis(load, np.zeros((len(x), 1), int), t * load[:, 1:], axis=1)
    return load


@snippet
def arrays_from_outside(t, x):
    rates, doubled = RATES.copy(), 2 * RATES
    rates[0, 1] = doubled[1, 0] = t * t
    return RATES.dot(rates @ doubled) * (RATES * [t, 1]) * x[:2, :2]


@snippet
def copied_state(t, x):
    state = t * x
    copy.copy(state)[...] = 0
    return np.polynomial.polynomial.polyval(state, [1, t, 2]) * np.logspace(0, t, 3) + np.sinc(
        state
    )


# Inventory
@snippet
def pipeline(t, x):
    stock, ordered = np.full(len(x), 3 * t), np.zeros((len(x), 2))
    for demand in x.T:
        stock += ordered[:, 0] - demand
        ordered[:, :-1] = ordered[:, 1:]
        ordered[:, -1] = np.clip(3 * t - stock - ordered[:, 0], 0, None)
    return stock


@snippet
def masked_costs(t, x):
    cost, short = np.where(x > 1, 1.0, 0.0), x > t
    cost[short] += 5 * (x - t)[short]
    cost[~short] = t * t
    np.copyto(cost, t * x, where=x < 0.5)
    np.putmask(cost, x > 1.8, t**3)
    return cost


@snippet
def levels_by_product(t, x):
    levels = np.array([1.0, 2.0, 3.0])
    levels[1] = t * t
    return np.minimum(x, np.tile(levels, (len(x), 1))) * [1, t, 2] + np.full_like(X, t)


@snippet
def safety_stock(t, x):
    return norm.ppf(t, loc=x, scale=2) + math.log(t, 2) + math.ceil(5 * t) + max(t, 0.2) ** 2


@snippet
def imported_names(t, x):
    def filled(count):
        made = zeros(count)
        made[0] = t * t
        return made

    return x * array([t, 1, 2]) + filled(3)


@snippet
def overwritten_draw(t, x):
    x[x > 1.5] = t * t
    return x


# Chemistry
@snippet
def propensities(t, x):
    rates = np.empty((len(x), 2))
    rates[:, 0], rates[:, 1] = t * x[:, 0] * x[:, 1], 0.5
    rates /= rates.sum(axis=1, keepdims=True)
    return rates.cumsum(axis=1)


@snippet
def euler_steps(t, x):
    change = np.array([[-1, 1, 0], [0, -1, 1]])
    state = x.copy()
    for _ in range(3):
        state += 0.1 * np.array([t * state[:, 0], state[:, 1] ** 2]).T @ change
    return state


@snippet
def master_equation(t, x):
    rates = np.array(RATES)
    rates[0] = -t, t
    return x[:, :2] @ scipy.linalg.expm(2 * rates)


@snippet
def arrhenius(t, x):
    constants = {"k": np.array([2.0, 3.0, 4.0]) * np.exp(-np.array((1, t, 2)) / t)}
    return x * constants["k"] * np.geomspace(t, 9, 3) * np.prod([t, t, 2])


@snippet
def unpacked(t, x):
    a, b = np.array([[t, t * t]]).ravel().tolist()
    return np.vstack([[a, b, 1], x]) * np.add.reduce([a, b]) * np.array(t, ndmin=2)


@pytest.mark.parametrize("function", SNIPPETS, ids=lambda function: function.__name__)
def test_first_and_second_derivative(function):
    def run(theta, lift):
        result = follow(lambda t, _: function(t, lifted(X.copy())), theta, None, {}, lift)
        return result[-1] if isinstance(result, tuple) else result

    h = 1e-4
    down, middle, up = (run(0.9 + step, False) for step in (-h, 0, h))
    first, second = run(variable(0.9), True), run(variable(0.9, 2), True)
    np.testing.assert_allclose(plain(first), middle, rtol=1e-12)
    np.testing.assert_allclose(tangent_of(first), (up - down) / (2 * h), rtol=1e-5, atol=1e-7)
    curvature = (up - 2 * middle + down) / h**2
    np.testing.assert_allclose(tangent_of(tangent_of(second)), curvature, rtol=1e-4, atol=1e-4)


def set_flat(t, x):
    weights = np.eye(3)
    weights.flat[1] = t
    return x @ weights[0]


def of(function):
    return Problem(lambda theta, draw: function(theta, draw("x", Exponential(rate=1.0), size=3)))


@pytest.mark.parametrize("method", [IPA(), LikelihoodRatio()], ids=repr)
@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (updated_in_a_helper, 6 * 0.9),
        (set_flat, 1),
        (lambda t, x: second_name(t, x)[1], 1),
        (lambda t, x: imported_names(t, x)[:, 0], 2.8),
        (functools.partial(lambda t, x, k: array([t, 1])[k] * x[:, 0], k=0), 1),
    ],
)
def test_a_method_runs_the_model_again_when_it_must(function, slope, method):
    assert_near(estimate(of(function), method, 0.9, R=4000), slope, sees=slope / 10)


def test_a_gradient_through_a_list():
    def model(theta, draw):
        return draw("x", Exponential(rate=1.0), size=2) @ array([theta["a"], theta["b"] ** 2])

    found = gradient(Problem(model), IPA(), {"a": 1.0, "b": 2.0}, R=4000)
    assert_near(found["b"], 4.0, sees=0.4)
