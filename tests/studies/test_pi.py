import numpy as np
from statistics_support import assert_near
from value_support import assert_variance, quiet_sweep

from estimators import estimate
from studies.pi import study


def test_pi_and_its_spread():
    result = estimate(study.problem, study.methods["plain"], R=1_000_000)
    assert_near(result, np.pi, sees=0.01)
    assert_variance(result, 1.6421834**2, 4.0 ** np.arange(1, 5) * np.pi / 4)


def test_control_and_conditioning_save_and_mirroring_does_not():
    error = {k: estimate(study.problem, m, R=50_000).stderr for k, m in study.methods.items()}
    assert error["conditional"] < error["control"] < error["plain"] == error["antithetic"]


def test_every_method_meets_the_truth():
    quiet_sweep(study)
