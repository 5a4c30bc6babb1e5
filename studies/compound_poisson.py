"""P(total claims > 5) in the rate of a Poisson count: a discrete draw, which IPA cannot see."""

from typing import Any

import numpy as np
from scipy import special

from estimators import (
    IPA,
    Draw,
    Exponential,
    FiniteDifference,
    LikelihoodRatio,
    Poisson,
    Problem,
    Smoothed,
    WeakDerivative,
)
from harness import Study

COUNT_RATE, CLAIM_RATE, LIMIT = 3.0, 1.0, 5.0


def exceeds(count_rate: Any, claim_rate: Any, draw: Draw) -> Any:
    count = draw("count", Poisson(rate=count_rate))
    total = np.zeros(count.shape)
    for claim in range(count.max()):
        total = total + draw("claim", Exponential(rate=claim_rate), where=claim < count)
    return total > LIMIT


def probability(count_rate: Any, claim_rate: Any) -> Any:
    n = np.arange(1, 1000)
    chance = np.exp(n * np.log(count_rate) - count_rate - special.gammaln(n + 1))
    return np.sum(chance * special.gammaincc(n, claim_rate * LIMIT))


def in_count_rate(theta: Any, draw: Draw) -> Any:
    return exceeds(theta, CLAIM_RATE, draw)


def in_claim_rate(theta: Any, draw: Draw) -> Any:
    return exceeds(COUNT_RATE, theta, draw)


def given_the_count(theta: Any, draw: Draw) -> Any:
    count = draw("count", Poisson(rate=COUNT_RATE))
    return np.where(count > 0, special.gammaincc(np.maximum(count, 1), theta * LIMIT), 0.0)


study = Study(
    Problem(in_count_rate, value=lambda theta: probability(theta, CLAIM_RATE)),
    methods={
        "fd": FiniteDifference(),
        "ipa": IPA(),
        "lr": LikelihoodRatio(),
        "lr-baseline": LikelihoodRatio(baseline=True),
        "weak": WeakDerivative(),
    },
    theta=[2.0, 3.0],
    h=[0.5],
    R=[2000, 8000],
    seed=range(400),
    expected={"ipa": ["biased", "under-covers"]},
)

claims = Study(
    Problem(in_claim_rate, value=lambda theta: probability(COUNT_RATE, theta)),
    methods={
        "fd": FiniteDifference(),
        "ipa": IPA(),
        "ipa-conditional": IPA(model=given_the_count),
        "lr": LikelihoodRatio(),
        "weak": WeakDerivative(),
        "weak-random": WeakDerivative(draws="random"),
        "smoothed": Smoothed(over="claim"),
    },
    theta=[1.0],
    h=[0.1],
    R=[1000, 2000],
    seed=range(400),
    expected={"ipa": ["biased", "under-covers"]},
    description="P(total claims > 5) in the claims' rate: a jump after a random number of draws.",
)
