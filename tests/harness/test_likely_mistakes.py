"""Arguments that are legal, but probably not what was meant."""

import pytest

from estimators import Custom, MonteCarlo, Normal, Problem, estimate
from harness import Study, run

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = Problem(
    lambda theta, draw, **_: draw("x", Normal(mean=theta**2, sd=1)), value=lambda t: t**2
)


def mean(theta, R, rng, sigm=1.0):
    return rng.normal(theta**2, sigm, R).mean(), sigm / R**0.5


def study(method, **options):
    return Study(SQUARE, {"own": method}, **{"theta": 5, "R": 400, "seed": range(3)} | options)


def test_a_misspelt_parameter():
    with pytest.warns(UserWarning, match="'sigma'. Was its 'sigm' meant"):
        study(Custom(mean, "value"), params={"sigma": [1, 2]})
    with pytest.warns(UserWarning, match="'sigma'. Was its 'sigm' meant"):
        estimate(SQUARE, Custom(mean, "value"), 5, R=10, params={"sigma": 2})


def test_a_swept_parameter_that_is_not_named():
    with pytest.warns(UserWarning, match=r"same all along it.*\*\*params"):
        study(Custom(mean, "value"), params={"n": [1, 2]})
    study(Custom(lambda theta, R, rng, **params: (0, 1), "value"), params={"n": [1, 2]})


@pytest.mark.parametrize("given", [((0, 1), {}), ((), {"loc": 0, "scale": 1}), ((), {"mean": 0})])
def test_a_law_with_other_arguments_names_its_own(given):
    problem = Problem(lambda theta, draw: draw("x", Normal(*given[0], **given[1])))
    with pytest.raises(TypeError, match=r"[^)]\. Write Normal\(mean=\.{3}, sd=\.{3}\)$"):
        estimate(problem, MonteCarlo(), R=10)


def test_a_custom_function_with_too_few_arguments():
    with pytest.raises(TypeError, match=r"must take \(theta, R, rng\), not \(theta, n\)"):
        Custom(lambda theta, n: 0)


def test_a_number_of_seeds():
    with pytest.warns(UserWarning, match=r"seed=range\(1000\).*seed=\[1000\]"):
        study(MonteCarlo(), seed=1000)
    assert len(study(MonteCarlo(), seed=[1000]).replace(R=10).seed) == 1


def test_a_value_that_is_judged_as_a_derivative():
    with pytest.warns(UserWarning, match='target="value" was probably meant'):
        estimate(SQUARE, Custom(mean), 5, R=400)
    with pytest.warns(UserWarning, match='target="value" was probably meant'):
        run(study(Custom(mean)), workers=1)
    with pytest.raises(ValueError, match='target="value"'):
        study(Custom(mean), theta=None)
    assert run(study(Custom(mean, target="value")), workers=1).truth == 25
