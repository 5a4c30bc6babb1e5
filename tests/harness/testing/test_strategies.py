import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from properties.support import examples

import estimators
from estimators import IPA, Exponential, Gamma, Normal, Poisson, Problem, sample_paths
from harness.strategies import distributions, parameters, problems
from harness.strategies.families import FAMILIES
from harness.strategies.terms import PAYOFF, PAYOFFS, Term

SEARCH = settings(max_examples=1000, phases=[Phase.generate, Phase.shrink])


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
@examples(5)
@given(st.data())
def test_each_law_is_the_one_that_its_reference_integrates(family, data):
    keywords = data.draw(parameters(family))
    reference, *arguments = FAMILIES[family].reference(**keywords)
    law = family(**keywords)
    x = law.quantile(np.array([0.1, 0.5, 0.9]))
    assert law.cdf(x) == pytest.approx(reference.cdf(x, *arguments))
    one = Term("x", family, keywords, None, PAYOFFS[0]._replace(function=lambda x, k: x**0), x[1])
    assert one.mean(1.0) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("family", "keywords", "moves", "payoff", "value", "slope"),
    [
        (Exponential, {"rate": 1.0}, "rate", "x ** 2", 0.5, -0.5),
        (Exponential, {"rate": 1.0}, PAYOFF, "1.0 * (x > 3)", np.exp(-1.5), 0.75 * np.exp(-1.5)),
        (Gamma, {"shape": 1.5, "rate": 2.0}, "shape", "x", 1.5, 0.75),
        (Normal, {"mean": 3.0, "sd": 1.0}, "sd", "np.abs(x - 3)", 1.595769122, 0.797884561),
        (Poisson, {"rate": 2.0}, "rate", "x ** 2", 20, 18),
    ],
)
def test_exact_answers_match_closed_forms(family, keywords, moves, payoff, value, slope):
    (chosen,) = (p for p in PAYOFFS if p.source.format(x="x", k=3) == payoff)
    term = Term("x", family, keywords, moves, chosen, 3.0)
    assert (term.mean(2.0), term.slope(2.0)) == pytest.approx((value, slope), rel=1e-8)


@examples(50)
@given(problems())
def test_a_case_prints_the_source_of_its_model(case):
    names = vars(estimators) | {"np": np}
    exec(repr(case), names)
    printed, real = (sample_paths(p, case.theta) for p in (Problem(names["model"]), case.problem))
    assert printed == pytest.approx(real, rel=1e-12, abs=1e-12)
    assert case.unbiased


def test_cases_shrink_to_one_plain_draw():
    case = find(problems(), lambda case: IPA() not in case.unbiased, settings=SEARCH)
    lines = repr(case).splitlines()
    assert lines[0] == "def model(theta, draw):  # at theta = 1"
    assert len(lines) == 3


def test_laws_shrink_to_round_numbers():
    assert find(distributions(), lambda law: True, settings=SEARCH) == Exponential(rate=1.0)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: problems(payoffs="wiggly"), "payoffs must be"),
        (lambda: problems(max_draws=0), "max_draws must be"),
        (lambda: distributions([]), "a family must be"),
        (lambda: parameters(Exponential(rate=1)), "a family must be"),
    ],
)
def test_bad_arguments_are_named(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()
