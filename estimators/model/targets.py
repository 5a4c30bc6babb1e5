"""What is estimated, and the exact answer that a problem declares for it."""

import enum
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from estimators.aliases import Params, Value
from estimators.arguments import accepted
from estimators.forward.calculus import evaluate
from estimators.forward.dual import derivative, variable
from estimators.forward.switches import watching
from estimators.model.problem import WHOLE, Focus, Problem

_Function = Callable[[Value], Value]
# Relative to θ. Wide steps keep more digits, but may cross a kink or leave the domain.
_STEPS = 2.0 ** -np.array([4, 9, 14, 19])
_AGREEMENT = 1e-4


class _Slope(NamedTuple):
    error: float
    value: float
    rounding: float = 0.0
    flat: bool = False


class Target(enum.StrEnum):
    """What a method estimates. Its value is its label."""

    VALUE = "value"
    DERIVATIVE = "derivative"
    SECOND_DERIVATIVE = "second derivative"

    @classmethod
    def of_order(cls, order: int) -> "Target":
        return list(Target)[order]

    @property
    def order(self) -> int:
        """How many times z is differentiated."""
        return [*Target].index(self)

    def truth(
        self, problem: Problem, theta: float | None, params: Params, focus: Focus = WHOLE
    ) -> tuple[float, float]:
        """NaN if the problem does not declare it; and a bound on the error of differentiating."""
        declared = DERIVATIVE if self.order and problem.derivative else VALUE
        function = getattr(problem, declared)
        if function is None:
            return np.nan, 0.0
        given = accepted(function, params)

        def exact(x: Value) -> Value:
            return _picked(function(focus.theta(x), **given), focus.estimand)

        try:
            with np.errstate(all="ignore"):
                known = float(exact(theta))
                if declared is self or not np.isfinite(known):
                    return known, 0.0
                slope = _differentiate(exact, np.float64(theta), known, self.order - declared.order)
        except Exception as error:
            text = f"the problem's {declared} failed at theta = {focus.theta(theta)}: {error!r}"
            raise ValueError(text) from error
        return slope.value, slope.error


VALUE, DERIVATIVE = Target.VALUE, Target.DERIVATIVE


def _picked(known: Value, estimand: str | None) -> Value:
    """An output that is left out of the dict has no known truth."""
    if isinstance(known, Mapping) == (estimand is None):
        model = "one output" if estimand is None else f"named outputs, such as {estimand!r}"
        raise TypeError(f"it must return a dict just if the model does, which gives {model}")
    return known if estimand is None else known.get(estimand, np.nan)


def value_was_meant(value: float, stderr: float, z: float, slope: float) -> str | None:
    """A remark on an estimate that is judged against the `slope` z′, but is plainly one of z."""
    if abs(value - slope) > 6 * stderr and abs(value - z) <= min(4 * stderr, abs(z - slope) / 2):
        return (
            f"is judged against the derivative, {slope:.6g}, but gives {value:.6g}, which is the "
            f'value, {z:.6g}. target="value" was probably meant, as an argument of the method.'
        )
    return None


def _differentiate(z: _Function, theta: float, at: float, times: int) -> _Slope:
    try:
        with watching() as switches:
            automatic = float(derivative(z(variable(theta, times)), times))
    except Exception:  # quadrature and the math module take plain numbers only
        automatic = np.nan
    if np.isfinite(automatic) and not switches:
        return _Slope(0.0, automatic)
    # A branch such as `if theta == 0.5: return 0.5` has the right value and the wrong slope.
    found = _by_differences(z, theta, at) if times == 1 else _curvature(z, theta, at)
    if found is None:
        raise ArithmeticError("its differences do not settle on a slope. Give derivative= too")
    return _Slope(0.0, automatic) if abs(automatic - found.value) <= found.error else found


def _curvature(z: _Function, theta: float, at: float) -> _Slope | None:
    """z″, as the slope at 0 of the chord's gradient (z(θ + t) − z(θ))/t, times 2."""
    fits = []
    for step in (abs(theta) or 1.0) * 2.0 ** -np.arange(3, 13, 3):
        t = step * np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
        chords = (_at_each(z, theta + t) - at) / t
        if np.isfinite(chords).all():
            value = 2 * float(np.polyfit(t / step, chords, 5)[-2]) / step
            fits.append(_Slope(1e-13 * abs(at) / step**2, value))
    agreed = [
        _Slope(abs(a.value - b.value) + b.error, b.value)
        for a, b in itertools.pairwise(fits)
        if abs(a.value - b.value) <= _AGREEMENT * abs(a.value) + a.error
    ]
    return min(agreed, default=None)


def _by_differences(z: _Function, theta: float, at: float) -> _Slope | None:
    """A slope on which two steps agree. A `z` that is rounded or noisy has none."""
    for direction in (0, 1, -1):
        steps = (abs(theta) or 1.0) * _STEPS
        slopes = [_at_step(z, theta, at, step, direction) for step in steps]
        slopes = [slope for slope in slopes if np.isfinite(slope.value + slope.error)]
        if len(slopes) < 2:
            continue
        agreed = [
            max(min(a, b), min(a, b)._replace(error=abs(a.value - b.value) - max(a, b).error))
            for a, b in itertools.pairwise(slopes)
            if abs(a.value - b.value) <= _AGREEMENT * abs(a.value) + a.rounding + b.rounding
            # Steps below the grain of a rounded z see no change at all.
            and (slopes[0].flat or not b.flat)
        ]
        if agreed:
            return min(agreed)
        if slopes[1].flat and _is_flat_beside(z, theta, at, steps[0]):
            return _Slope(0.0, 0.0)
        return None
    return None


def _is_flat_beside(z: _Function, theta: float, at: float, step: float) -> bool:
    """Whether z stays constant far to one side, as it does short of a kink."""
    far = theta + step * np.array([[-4.0, -1.0], [1.0, 4.0]])
    return bool((_at_each(z, far) == at).all(axis=1).any())


def _at_each(z: _Function, points: Value) -> Value:
    return evaluate(lambda x: z(float(x)), [points])


def _at_step(z: _Function, theta: float, at: float, step: float, direction: int) -> _Slope:
    from scipy import differentiate

    seen = []

    def values(points: Value) -> Value:
        seen.append(np.ravel(found := _at_each(z, points)))
        return found

    fit = differentiate.derivative(
        values, theta, initial_step=step, step_direction=direction, maxiter=3
    )
    rounding = float(1e-13 * (abs(at) / step + abs(fit.df)))
    flat = bool((np.concatenate(seen) == at).all())
    return _Slope(float(10 * fit.error) + rounding, float(fit.df), rounding, flat)
