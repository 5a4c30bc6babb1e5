import numpy as np
import pytest
from statistics_support import Z, assert_near
from value_support import quiet_sweep

from estimators import delta_method, estimate
from harness import run
from studies.cycles import study

P = 0.087


def test_from_summary_statistics():
    covariance = np.diag([18.6 / (1 - P), 3.1 / P, P * (1 - P)])
    result = delta_method(
        lambda good, failed, p: good * (1 - p) / p + failed, [20.2, 5.4, P], covariance, R=1000
    )
    assert result.value == pytest.approx(217.384, abs=5e-4)
    assert result.stderr == pytest.approx(23.83, abs=5e-3)


def test_exact_answer():
    assert study.problem.value(P) == pytest.approx(217.384, abs=5e-4)


def test_simulated_cycles_have_that_value_and_standard_error():
    R = 300_000
    result = estimate(study.problem, study.methods["plain"], P, R=R)
    assert_near(result, 217.384, rounding=5e-4, sees=8)
    # The standard error is close to a constant times √(1 − p̂)/p̂^1.5.
    wobble = (1.5 / P + 0.5 / (1 - P)) * np.sqrt(P * (1 - P) / R)
    assert result.stderr * np.sqrt(R / 1000) == pytest.approx(23.83, rel=Z * wobble)


def test_more_failures_make_a_shorter_error_bar():
    errors = run(study.replace(R=1000, seed=range(10)), workers=1).stderr.mean("seed")
    assert errors.sel(estimator="more-failures") < errors.sel(estimator="plain")


def test_no_sound_proposal_draws_a_warning():
    quiet_sweep(study)
