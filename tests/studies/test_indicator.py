import numpy as np
import pytest
from derivative_support import (
    assert_audit,
    assert_exact,
    assert_methods_agree,
    forced,
    sweep,
    variance,
)
from statistics_support import Z, assert_near

from harness import convergence
from studies.indicator import study


def test_exact_answers():
    assert_exact(study, 2.0, value=2 / 3, derivative=1 / 9, digits=12)


def test_every_method_but_ipa_gives_a_quarter():
    # The central difference's bias is z‴h²/24.
    bias = 0.375 * 0.2**2 / 24
    assert_methods_agree(study, 1.0, 0.25, R=200_000, h=0.2, rounding=bias, sees=0.05, but=["ipa"])


def test_ipa_gives_zero_and_is_flagged():
    found = forced(study, "ipa", 1.0)
    assert (found.value, found.stderr) == (0, 0)
    assert_audit(study, ipa="invalid")


def test_variances():
    results = sweep(study, ["smoothed", "lr"], theta=1.0, h=None, R=1000, seed=range(200))
    assert_near(variance(results, "smoothed"), 5 / 432, sees=2e-4)
    assert_near(variance(results, "lr"), 11 / 16, sees=0.05)


def test_common_numbers_across_a_jump_converge_at_minus_two_fifths():
    h, R = np.array([0.25, 0.35, 0.5, 0.7, 1.0, 1.4]), np.array([100, 1000, 10_000])
    # The estimate is a binomial count over R·h.
    p = study.problem.value(1 + h / 2) - study.problem.value(1 - h / 2)
    mse = (p / h - 0.25) ** 2 + p * (1 - p) / (h**2 * R[:, None])
    slope = np.polyfit(np.log(R), np.log(mse.min(axis=1)) / 2, 1)[0]
    assert slope == pytest.approx(-0.4, abs=0.01)
    fit = convergence(sweep(study, ["fd"], theta=1.0, h=h, R=R, seed=range(1000))).squeeze()
    assert abs(fit.rate - slope) < Z * fit.rate_mcse < 0.04
