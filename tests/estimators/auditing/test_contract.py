"""Models that break the contract would give a wrong number, so they get an error."""

import numpy as np
import pytest

from estimators import IPA, Exponential, Problem, audit, estimate

UNIT = Exponential(rate=1.0)


def centred(theta, draw):
    x = draw("x", UNIT)
    return theta * (x - x.mean())


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (centred, "depends on the others"),
        (lambda t, draw: t * draw("x", UNIT) * np.random.default_rng().random(), "two results"),
        (lambda t, draw: t * draw("x", UNIT).sum(), "one value for each"),
        (lambda t, draw: t * draw("x", UNIT, size=3), "axis=-1"),
        (lambda t, draw: (t * draw("x", UNIT),) * 2, "needs combine="),
        (lambda t, draw, n: t * n, "Check params"),
        (lambda t, draw: draw("x", UNIT, size=draw("n", UNIT)), "loop with where="),
        (lambda t, draw: draw("x", UNIT, where=draw("n", UNIT)), "one boolean for each"),
        (lambda t, draw: draw("x", Exponential), "expected a distribution"),
        (lambda t, draw: draw("x", Exponential(rate=[1, 2])), "rate has shape"),
    ],
)
def test_the_fault_is_named(model, complaint):
    with pytest.raises(ValueError, match=complaint):
        estimate(Problem(model), IPA(), 1.0, R=100)
    with pytest.raises(ValueError, match=complaint):
        audit(Problem(model), 1.0)
