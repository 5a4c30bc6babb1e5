"""The exact answer that a problem declares."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimators.aliases import Params, Value
from estimators.arguments import accepted
from estimators.forward import Dual, tangent_of
from estimators.forward.calculus import evaluate
from estimators.problem import Problem


def exact(
    problem: Problem, target: str, theta: float | None, params: Params
) -> tuple[float, float]:
    """z or z′, NaN if unknown, and a bound on the error of differentiating `value`."""
    name = "derivative" if target == "derivative" and problem.derivative else "value"
    function = getattr(problem, name)
    if function is None:
        return np.nan, 0.0
    given = accepted(function, params)
    try:
        with np.errstate(all="ignore"):
            known = float(function(theta, **given))
    except Exception as error:
        raise ValueError(f"the problem's {name} failed at theta = {theta}: {error!r}") from error
    if name == target or not np.isfinite(known):
        return known, 0.0
    with np.errstate(all="ignore"):
        return _differentiate(lambda x: function(x, **given), np.float64(theta), known)


def _differentiate(z: Callable[[Value], Value], theta: float, at: float) -> tuple[float, float]:
    from scipy.differentiate import derivative

    with suppress(Exception):  # quadrature and the math module take plain numbers only
        slope = float(tangent_of(z(Dual(theta, np.float64(1.0)))))
        if np.isfinite(slope):
            return slope, 0.0

    def at_each(points: Value) -> Value:
        return evaluate(lambda x: z(float(x)), [points])

    # Wide steps keep more digits, but may cross a kink or leave the domain.
    for direction in (0, 1, -1):
        found = []
        for step in (abs(theta) or 1.0) * np.array([2.0**-4, 2.0**-9, 2.0**-14]):
            fit = derivative(at_each, theta, initial_step=step, step_direction=direction, maxiter=3)
            if np.isfinite(fit.df + fit.error):
                rounding = 1e-13 * (abs(at) / step + abs(fit.df))
                found.append((float(10 * fit.error + rounding), float(fit.df)))
        if found:
            error, slope = min(found)
            return slope, error
    return np.nan, 0.0
