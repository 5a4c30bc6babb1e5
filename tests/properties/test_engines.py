"""Both engines give the same cells, to 1e-9 and with the same warnings, on generated models."""

import numpy as np
from hypothesis import assume, example, given
from hypothesis import strategies as st
from properties.support import examples
from scipy import special
from traced_models import assert_engines_agree, job_of

from estimators import (
    IPA,
    Bernoulli,
    Exponential,
    FiniteDifference,
    LikelihoodRatio,
    MonteCarlo,
    Normal,
    Poisson,
    WeakDerivative,
)
from estimators.compiled import forms
from harness.strategies import problems

METHODS = [MonteCarlo(), FiniteDifference(), IPA(), LikelihoodRatio(), WeakDerivative()]
LEAVES = ["x", "e", "n", "b", "theta", "w[:, 1]", "w.sum(axis=1)", "w.max(axis=1)", "2", "0.3"]
# Some leave their domain or overflow, in all replications or in a few.
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "np.divide({}, {})", "np.maximum({}, {})"),
    *("np.fmin({}, {})", "np.where({} > {}, {}, 0.5)", "(1 * ({} <= {}))", "np.logaddexp({}, {})"),
    *("np.exp({})", "np.exp(150 * {})", "np.log({} + 2.4)", "np.sqrt(abs({}))", "np.floor({})"),
    *("np.square({})", "np.power(abs({}), 1.5)", "np.tanh({})", "np.cos({})", "special.ndtr({})"),
]


@st.composite
def expressions(draw, depth=3):
    if not depth or (depth < 3 and draw(st.integers(0, 3)) == 0):
        return draw(st.sampled_from(LEAVES))
    form = draw(st.sampled_from(FORMS))
    return form.format(*(draw(expressions(depth - 1)) for _ in range(form.count("{}"))))


def model_of(expression):
    def model(theta, draw):
        names = {
            "x": draw("x", Normal(mean=theta, sd=1.2)),
            "e": draw("e", Exponential(rate=theta)),
            "n": draw("n", Poisson(rate=2.0)),
            "b": draw("b", Bernoulli(p=0.3)),
            "w": draw("w", Normal(mean=0, sd=1), size=3),
        }
        return names["e"] + eval(expression, {"np": np, "special": special, "theta": theta}, names)

    return model


@examples(25)
@given(expressions(), st.sampled_from(METHODS))
@example("w[:, 1] - e", FiniteDifference())
def test_on_expressions_that_may_overflow_or_be_undefined(expression, method):
    assume(forms.obstacle(job_of(model_of(expression), method)) is None)
    assert_engines_agree(model_of(expression), method, doubting=True)


@examples(15)
@given(problems(), st.sampled_from(METHODS))
def test_on_problems_of_every_family(case, method):
    assume(forms.obstacle(job_of(case.problem, method, case.theta, h=0.01)) is None)
    assert_engines_agree(case.problem, method, case.theta, doubting=True, h=0.01)
