"""Derivatives of a user's smooth function: exact where it is written in NumPy, else numerical."""

from collections.abc import Callable, Sequence

import numpy as np

from estimators.aliases import Floats, Value
from estimators.forward.dual import Dual, tangent_of

Smooth = Callable[..., Value]


def evaluate(function: Smooth, point: Sequence[Value]) -> Value:
    """`function` at each element of the arrays in `point`, even if it only takes numbers."""
    try:
        return function(*point)
    except (TypeError, ValueError):
        if any(isinstance(x, Dual) for x in point):
            raise

    def at(*numbers: float) -> float:
        try:
            return float(function(*numbers))
        except (ArithmeticError, ValueError):  # where NumPy would have given NaN
            return np.nan

    return np.vectorize(at, otypes=[float])(*point)


def exact_derivative(function: Smooth, point: Sequence[Value], direction: Sequence[Value]) -> Value:
    return tangent_of(function(*map(Dual, point, direction)))


def directional(function: Smooth, point: Sequence[Value], direction: Sequence[Value]) -> Value:
    """The derivative of `function(*point)` along `direction`, element by element."""
    try:
        return exact_derivative(function, point, direction)
    except (TypeError, ValueError):
        if any(isinstance(x, Dual) for x in point):
            raise  # the outer derivative then goes numerical too
    return _numerical(function, np.array(point), np.array(direction))


def _numerical(function: Smooth, point: Floats, direction: Floats) -> Value:
    from scipy.differentiate import derivative

    # Small relative to each argument, so that the steps stay inside the function's domain.
    reach = np.where(point == 0, 1.0, np.abs(point / direction)).min(axis=0)
    reach = np.where(np.isfinite(reach), reach, 1.0)
    count = len(point)

    def along(t: Floats, *both: Floats) -> Value:
        moved = [x + t * step for x, step in zip(both[:count], both[count:], strict=True)]
        return evaluate(function, moved) + 0 * t

    start = np.zeros_like(reach)
    return derivative(
        along, start, args=(*point, *direction), initial_step=reach / 64, maxiter=2
    ).df
