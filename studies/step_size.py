"""The best step h for each finite-difference scheme, and how fast the error then falls with R."""

from estimators import FiniteDifference, Problem
from harness import Study
from studies.moment import moment, power

schemes = {
    "forward": FiniteDifference("forward"),
    "forward-independent": FiniteDifference("forward", crn=False),
    "backward": FiniteDifference("backward"),
    "backward-independent": FiniteDifference("backward", crn=False),
    "central": FiniteDifference("central"),
    "central-independent": FiniteDifference("central", crn=False),
}

study = Study(
    Problem(power, value=moment),
    methods=schemes,
    theta=[2.0],
    # Common numbers do best at the smallest step. The others' best steps lie from 0.1 to 1.2.
    h=[0.001, 0.05, 0.1, 0.15, 0.25, 0.4, 0.55, 0.8, 1.1, 1.6],
    R=[100, 1000, 10_000, 100_000],
    seed=range(200),
    # The grid runs past the best step on purpose, to where bias swamps the error bar.
    expected={label: ["biased", "under-covers"] for label in schemes},
)
