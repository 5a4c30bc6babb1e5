"""The yearly premium, paid from age 55 to 67, that buys a pension of 1 a year from 67 for life."""

from typing import Any

import numpy as np
from scipy import integrate

from estimators import (
    Distribution,
    Draw,
    GompertzMakeham,
    MonteCarlo,
    Problem,
    Rejection,
    Truncated,
    Uniform,
)
from harness import Study

A, B, C = 5e-4, 7.5858e-5, np.log(1.09144)
INTEREST, ENTRY, RETIREMENT, OLDEST = 0.04, 55.0, 67.0, 110.0


def survival(age: Any) -> Any:
    return np.exp(-A * age - B / C * np.expm1(C * age))


def density_given_entry(age: Any) -> Any:
    return (A + B * np.exp(C * age)) * survival(age) / survival(ENTRY)


def present_value(start: Any, end: Any) -> Any:
    return (np.exp(-INTEREST * start) - np.exp(-INTEREST * end)) / INTEREST


def _study(lifetime: Distribution, oldest: float, **more: Any) -> Study:
    def pension_and_premiums(theta: Any, draw: Draw) -> Any:
        death = draw("death", lifetime)
        return (
            present_value(RETIREMENT, np.maximum(death, RETIREMENT)),
            present_value(ENTRY, np.minimum(death, RETIREMENT)),
        )

    def while_alive(age: float) -> Any:
        return np.exp(-INTEREST * age) * (survival(age) - survival(oldest))

    def premium(theta: Any) -> Any:
        pension = integrate.quad(while_alive, RETIREMENT, oldest)[0]
        return pension / integrate.quad(while_alive, ENTRY, RETIREMENT)[0]

    return Study(
        Problem(pension_and_premiums, combine=lambda pension, paid: pension / paid, value=premium),
        methods={"plain": MonteCarlo(), "antithetic": MonteCarlo(antithetic=True)},
        R=[1000, 10_000, 30_000],
        seed=range(500),
        **more,
    )


# By inversion. Survival to 200 is 0 in float64.
study = _study(Truncated(GompertzMakeham(a=A, b=B, c=C), low=ENTRY), 200.0)

# The density peaks at 0.03556, and the proposal's is 1/55.
rejection = _study(
    Rejection(
        density_given_entry,
        proposal=Uniform(low=ENTRY, high=OLDEST),
        bound=0.036 * (OLDEST - ENTRY),
    ),
    OLDEST,
    description="The annuity's premium, with ages at death up to 110 from acceptance–rejection.",
)
