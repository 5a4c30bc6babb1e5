"""The n-th customer's time in an M/M/1 queue that starts empty, in the service rate."""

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

ARRIVAL_RATE, SERVICE_RATE = 1.5, 3.0


def time_in_system(arrival_rate: Any, service_rate: Any, draw: Draw, n: int) -> Any:
    """Lindley's recursion."""
    time = draw("service", Exponential(rate=service_rate))
    for _ in range(n - 1):
        wait = np.maximum(time - draw("gap", Exponential(rate=arrival_rate)), 0.0)
        time = wait + draw("service", Exponential(rate=service_rate))
    return time


def mean_time(arrival_rate: Any, service_rate: Any, n: int) -> Any:
    """From the law of the number in the system just after each arrival."""
    served = service_rate / (arrival_rate + service_rate)
    present = np.arange(1, n + 1)
    # Each departure comes before the next arrival with the chance `served`, until none is left.
    departures = present[:, None] + 1 - present
    step = (departures >= 0) * served ** abs(departures) * np.where(present > 1, 1 - served, 1)
    law = 1.0 * (present == 1)
    for _ in range(n - 1):
        law = law @ step
    return law @ present / service_rate


def in_service_rate(theta: Any, draw: Draw, n: int = 10) -> Any:
    return time_in_system(ARRIVAL_RATE, theta, draw, n)


def in_arrival_rate(theta: Any, draw: Draw, n: int = 10) -> Any:
    return time_in_system(theta, SERVICE_RATE, draw, n)


study = Study(
    Problem(in_service_rate, value=lambda theta, n=10: mean_time(ARRIVAL_RATE, theta, n)),
    methods={
        "fd": FiniteDifference(),
        "ipa": IPA(),
        "lr": LikelihoodRatio(),
        "lr-baseline": LikelihoodRatio(baseline=True),
        "weak": WeakDerivative(),
        "weak-random": WeakDerivative(draws="random"),
    },
    theta=[2.0, 3.0],
    h=[0.05],
    R=[4000, 16_000],
    seed=range(200),
    params={"n": [10]},
)

arrivals = study.replace(
    problem=Problem(in_arrival_rate, value=lambda theta, n=10: mean_time(theta, SERVICE_RATE, n)),
    theta=[1.5, 2.5],
    description="The n-th customer's time in an M/M/1 queue, in the arrival rate.",
)
