"""Checks that the tests of the value studies share."""

import numpy as np
from scipy import integrate
from statistics_support import Z

from harness import run


def raw_moments(replicate, density, low, high):
    """E replicate(X)ᵏ for k = 1…4, by quadrature."""
    powers = np.arange(1, 5)
    return integrate.quad_vec(lambda x: replicate(x) ** powers * density(x), low, high)[0]


def assert_variance(estimate, variance, moments, *, unit=1.0):
    """A published `variance` per replication agrees with the exact `moments` and with the run.

    The sample variance has the variance (μ₄ − σ⁴)/R, and may stray by Z of its errors.
    """
    __tracebackhide__ = True
    m1, m2, m3, m4 = moments
    assert abs((m2 - m1**2) / variance - 1) < 1e-4
    fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
    reach = Z * np.sqrt((fourth - variance**2) / estimate.R)
    assert abs((estimate.stderr / unit) ** 2 * estimate.R - variance) <= reach < variance / 8


def quiet_sweep(study, labels=None):
    """At R = 10,000 these methods run with no warning, and their pooled mean meets the truth."""
    __tracebackhide__ = True
    methods = {label: study.methods[label] for label in labels or study.methods}
    results = run(study.replace(methods=methods, R=10_000, seed=range(30)), workers=1)
    assert (results.status == 1).all()
    assert (results.warning == 0).all()
    assert (results.validity == "ok").all()
    pooled_error = results.stderr.mean("seed") / np.sqrt(results.sizes["seed"])
    assert (abs(results.estimate.mean("seed") - results.truth) <= Z * pooled_error).all()
