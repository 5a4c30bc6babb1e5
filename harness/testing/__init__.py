"""Assertions about estimators, with a stated chance of a false failure and of a false pass."""

from harness.testing.bias import assert_agree, assert_unbiased
from harness.testing.coverage import assert_coverage
from harness.testing.lipschitz import assert_lipschitz
from harness.testing.outcomes import CheckFailed, Inconclusive

__all__ = [
    "CheckFailed",
    "Inconclusive",
    "assert_agree",
    "assert_coverage",
    "assert_lipschitz",
    "assert_unbiased",
]
