"""NumPy's functions are redirected only where, and while, a model needs it."""

import math
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from numpy import zeros
from scipy import special, stats
from scipy.stats import norm
from statistics_support import assert_near

from estimators import IPA, Distribution, Problem, estimate
from estimators.forward.dual import variable
from estimators.forward.following import follow

X = np.random.default_rng(0).uniform(0.2, 2, (6, 3))


@dataclass(frozen=True)
class Laplace(Distribution):
    scale: float

    def quantile(self, u):
        x, low = np.empty(np.shape(u)), u < 0.5
        x[low] = np.log(2 * u[low])
        x[~low] = -np.log(2 - 2 * u[~low])
        x[...] = self.scale * x
        return x


def test_a_users_law_may_fill_arrays_too():
    problem = Problem(lambda theta, draw: draw("x", Laplace(theta)) ** 2)
    assert_near(estimate(problem, IPA(), 1.5, R=10_000), 6.0, sees=0.8)


def test_a_total_with_one_name_needs_no_second_run():
    def model(theta, _):
        total, totals = np.zeros(3), [np.ones(3)]
        total += theta * X[0]
        totals[0] *= theta
        return total + totals[0]

    np.testing.assert_allclose(follow(model, variable(0.9), None, {}, False).tangent, X[0] + 1)


def originals():
    return np.zeros, np.array, math.exp, special.logsumexp, stats.norm.cdf, type(np.zeros(2))


def state():
    return originals(), type(np), type(math), dict(vars(stats.rv_continuous)), zeros


def test_other_threads_see_nothing_and_nothing_is_left():
    before, inside, leave = state(), threading.Barrier(3, timeout=30), threading.Event()

    def model(theta, wait):
        inside.wait()
        assert not wait or leave.wait(30)
        return np.array([theta, 1]) * stats.norm.cdf(theta - 1) / (1 if wait else None)

    with ThreadPoolExecutor(2) as pool:
        slow, failing = (pool.submit(follow, model, variable(1.0), w, {}, True) for w in (1, 0))
        inside.wait()
        assert isinstance(failing.exception(), TypeError)
        assert originals() == before[0]
        assert np.zeros is before[0][0]
        assert pickle.loads(pickle.dumps(np)) is np
        leave.set()
        assert slow.result().tangent == pytest.approx([0.5 + norm.pdf(0), norm.pdf(0)])
    assert state() == before
