"""Forward-mode derivatives of generated expressions, against the complex step.

Im f(θ + iε)/ε is a numerical derivative that subtracts nothing, so it is good to rounding.
"""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from properties.support import examples
from scipy import special

from estimators.forward import Dual, plain, tangent_of

# Each is defined on the whole line, and grows slowly enough to be nested.
UNARY = [
    "-{}",
    "np.sin({})",
    "np.cos({})",
    "np.tan(np.tanh({}))",
    "np.arctan({})",
    "np.arcsinh({})",
    "np.arcsin(np.sin({}) / 2)",
    "np.arctanh(np.cos({}) / 2)",
    "np.exp(np.sin({}))",
    "np.expm1(np.cos({}))",
    "np.cosh(np.arctan({}))",
    "np.log(2 + np.sin({}))",
    "np.log10(1 + np.square({}))",
    "np.sqrt(1 + ({}) ** 2)",
    "np.tanh({}) ** 3",
    "2 ** np.cos({})",
    "special.erf(np.arctan({}))",
    "special.ndtr(np.arctan({}))",
    "special.loggamma(3 + np.sin({}))",
    "np.cumsum({} + 0 * x)",
    "np.mean({} * x)",
    "np.prod(np.cos({} + x))",
    "({} + x)[::-1]",
    "absolute({})",
]
BINARY = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (2 + np.cos({})))",
    "(2 + np.sin({})) ** np.cos({})",
    "(({} + x) @ (x * {}))",
    "maximum({}, {})",
    "minimum({}, {})",
    "smaller_by_where({}, {})",
]


def compound(parts):
    return st.builds(str.format, st.sampled_from(UNARY), parts) | st.builds(
        str.format, st.sampled_from(BINARY), parts, parts
    )


leaves = st.sampled_from(["theta", "(theta * x)", "x", "0.7"])
expressions = st.recursive(compound(leaves), compound, max_leaves=5)


def choose(a, b, if_less, otherwise):
    assume(np.all(abs(np.real(a - b)) > 1e-9))  # no derivative exists at a kink
    return np.where(np.real(a) < np.real(b), if_less, otherwise)


COMPLEX = {
    "absolute": lambda a: choose(a, 0, -a, a),
    "maximum": lambda a, b: choose(a, b, b, a),
    "minimum": lambda a, b: choose(a, b, a, b),
    "smaller_by_where": lambda a, b: choose(a, b, a, b),
}
REAL = {
    "absolute": abs,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "smaller_by_where": lambda a, b: np.where(a < b, a, b),
}


@examples(400)
@given(expressions, st.floats(-2, 2))
def test_forward_mode_agrees_with_the_complex_step(expression, theta):
    def evaluate(theta, kinks):
        names = {"np": np, "special": special, "x": np.array([-0.8, 0.3, 1.1]), "theta": theta}
        return eval(expression, names | kinks)

    step = 1e-20
    wanted = evaluate(np.complex128(theta, step), COMPLEX)
    found = evaluate(Dual(np.float64(theta), np.float64(1)), REAL)
    assert plain(found) == pytest.approx(np.real(wanted), rel=1e-8, abs=1e-8)
    assert tangent_of(found) == pytest.approx(np.imag(wanted) / step, rel=1e-7, abs=1e-7)
