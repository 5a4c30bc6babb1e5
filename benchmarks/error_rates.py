"""How often `assert_unbiased` is wrong: `python -m benchmarks.error_rates [--seeds N]`.

The problem is `moment` at p = 2, θ = 2, whose likelihood ratio is very skewed. A bias of exactly
the tolerance is the worst case for both errors, so there any verdict counts as a wrong one.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence

from scipy import stats

from estimators import IPA, LikelihoodRatio, Problem
from estimators.methods.base import Method
from harness.testing import CheckFailed, Inconclusive, assert_unbiased
from studies.moment import power

ALPHA, RTOL = 0.01, 0.02
THETA, DERIVATIVE = 2.0, -0.5
# At the tolerance nearly every check uses its whole budget, so that is kept to seven looks.
BUDGET_AT_TOLERANCE = 2**21
CASES: list[tuple[str, Method, int | None]] = [
    ("IPA", IPA(), None),
    ("likelihood ratio", LikelihoodRatio(), None),
    ("likelihood ratio, `R=100`", LikelihoodRatio(), 100),
]


def outcomes(method: Method, R: int | None, bias: float, seeds: int) -> Counter[str]:
    """Count the verdicts on a method whose mean is (1 + bias) times the declared truth."""
    problem = Problem(power, derivative=lambda theta: DERIVATIVE / (1 + bias))
    budget = BUDGET_AT_TOLERANCE if abs(bias) == RTOL else 10**8
    counts: Counter[str] = Counter()
    for seed in range(seeds):
        try:
            assert_unbiased(
                problem, method, THETA, R=R, rtol=RTOL, alpha=ALPHA, budget=budget, seed=seed
            )
            counts["pass"] += 1
        except CheckFailed:
            counts["fail"] += 1
        except Inconclusive:
            counts["inconclusive"] += 1
    return counts


def rate(wrong: int, seeds: int) -> str:
    limit = stats.binomtest(wrong, seeds, alternative="less").proportion_ci(0.95).high
    return f"{wrong / seeds:.3f} (≤ {limit:.3f})"


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    seeds = parser.parse_args(arguments).seeds
    print(f"{seeds:,} seeds a row, alpha = {ALPHA}, rtol = {RTOL}; 95% upper limits in brackets.\n")
    print("| Method | True bias | Pass | Fail | Inconclusive | False failures | False passes |")
    print("|---|---|---|---|---|---|---|")
    for name, method, R in CASES:
        for bias in (0.0, 0.03, RTOL, -RTOL):
            counts = outcomes(method, R, bias, seeds)
            row = [
                name,
                f"{bias:+.0%}" if bias else "0",
                *(str(counts[outcome]) for outcome in ("pass", "fail", "inconclusive")),
                rate(counts["fail"], seeds) if abs(bias) <= RTOL else "",
                rate(counts["pass"], seeds) if abs(bias) >= RTOL else "",
            ]
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
