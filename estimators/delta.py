"""The delta method: the error and the 1/R bias of a smooth function of sample means."""

import numpy as np

from estimators.aliases import Floats, Value
from estimators.arguments import whole
from estimators.forward.calculus import Smooth, directional, evaluate
from estimators.moments import Means
from estimators.result import Estimate


def _one_error_along(means: Means, column: int) -> list[Floats]:
    # Steps of one standard error keep every product in range, however small the means are.
    return [error * (i == column) for i, error in enumerate(means.stderr)]


def propagate(function: Smooth, means: Means) -> tuple[Floats, Floats]:
    """`function(*means)` and its standard error, the root of ∇fᵀΣ∇f/R."""
    point = list(means.value)
    shape = point[0].shape
    value = np.broadcast_to(evaluate(function, point), shape).astype(float)
    effects = np.zeros(means.value.shape)
    for i in range(len(point)):
        effects[i] = directional(function, point, _one_error_along(means, i))
    largest = np.abs(effects).max(axis=0)
    effects /= np.where(largest > 0, largest, 1.0)
    variance: Value = 0.0
    for i, j in np.ndindex(len(point), len(point)):
        variance = variance + effects[i] * effects[j] * means.correlation[i, j]
    return value, largest * np.sqrt(np.maximum(variance, 0.0))


def curvature_bias(function: Smooth, means: Means) -> Floats:
    """The leading bias of `function(*means)`: tr(HΣ)/2R, with H the Hessian."""
    count = len(means.value)
    zeros = [np.zeros_like(means.value[0])] * count

    def slope(*point_and_direction: Value) -> Value:
        return directional(function, point_and_direction[:count], point_and_direction[count:])

    bias = np.zeros_like(means.value[0])
    for i, j in np.ndindex(count, count):
        point = [*means.value, *_one_error_along(means, i)]
        curvature = directional(slope, point, [*_one_error_along(means, j), *zeros])
        bias += curvature * means.correlation[i, j] / 2
    return bias


def delta_method(f: Smooth, means: Value, covariance: Value, R: float) -> Estimate:
    """`f(*means)`, with its standard error and 1/R bias, from summary statistics.

    `covariance` is that of one replication, not of the means.

    >>> print(delta_method(lambda mean: 1 / mean, 2.0, 4.0, R=100))
    0.5 ± 0.05 (R = 100)
    """
    R = whole("R", R, 2)
    centre, spread = np.array(means, float, ndmin=1), np.array(covariance, float, ndmin=2)
    if centre.ndim != 1 or not centre.size or not np.isfinite(centre).all():
        raise ValueError(f"means must be finite numbers, one for each argument of f: {means!r}")
    if spread.shape != (len(centre),) * 2 or not np.isfinite(spread).all():
        raise ValueError(f"covariance must be a finite {len(centre)} × {len(centre)} matrix")
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.abs(np.diag(spread)))
        correlation = spread / np.where(sd > 0, sd, 1.0) / np.where(sd > 0, sd, 1.0)[:, None]
        if (
            not np.allclose(correlation, correlation.T)
            or np.linalg.eigvalsh(correlation)[0] < -1e-6
        ):
            raise ValueError("covariance must be symmetric and positive semi-definite")
        sample = Means(centre[:, None], sd[:, None] / np.sqrt(R), correlation[..., None], R)
        (value,), (stderr,) = propagate(f, sample)
        if not np.isfinite(value + stderr):
            raise ValueError(f"f or its gradient is not finite at the means {centre.tolist()}")
        return Estimate(float(value), float(stderr), R, bias=float(curvature_bias(f, sample)[0]))
