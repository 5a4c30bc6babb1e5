"""An M/M/1 queue's steady-state time in system, as a ratio of means over busy cycles."""

from typing import Any

import numpy as np

from estimators import (
    IPA,
    Draw,
    Exponential,
    FiniteDifference,
    LikelihoodRatio,
    Problem,
    WeakDerivative,
)
from harness import Study

ARRIVAL_RATE = 1.5


def cycle(theta: Any, draw: Draw) -> tuple[Any, Any]:
    """The total time in system and the number of customers, until one finds the queue empty."""
    time = draw("service", Exponential(rate=theta))
    total, customers = time, np.ones(time.shape)
    busy = np.ones(time.shape, bool)
    while busy.any():
        wait = time - draw("gap", Exponential(rate=ARRIVAL_RATE), where=busy)
        busy = busy & (wait > 0)
        time = wait + draw("service", Exponential(rate=theta), where=busy)
        total = total + np.where(busy, time, 0.0)
        customers = customers + busy
    return total, customers


study = Study(
    Problem(
        cycle,
        combine=lambda total, customers: total / customers,
        value=lambda theta: 1 / (theta - ARRIVAL_RATE),
    ),
    methods={
        "fd": FiniteDifference(),
        # Biased for both means, since cycles merge and split, yet right for their ratio.
        "ipa": IPA(),
        "lr": LikelihoodRatio(),
        "weak-random": WeakDerivative(draws="random"),
    },
    theta=[3.0],
    h=[0.2],
    R=[4000, 8000],
    seed=range(100),
    # A few long cycles carry these two, which leaves their replicates very skewed.
    expected={"fd": ["under-covers"], "lr": ["under-covers"]},
)
