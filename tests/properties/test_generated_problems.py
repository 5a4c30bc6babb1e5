"""Every method is right wherever theory says so, on models that no one wrote by hand."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from properties.support import check_agree, check_unbiased, examples, seeds

import estimators
from estimators import (
    IPA,
    Beta,
    Exponential,
    FiniteDifference,
    LikelihoodRatio,
    LogNormal,
    MonteCarlo,
    Normal,
    Problem,
    Smoothed,
    Uniform,
    WeakDerivative,
    Weibull,
    audit,
    estimate,
    sample_paths,
)
from harness.strategies import problems, processes
from harness.strategies.families import FAMILIES
from harness.strategies.terms import PAYOFF, PAYOFFS, Term

# Smoothing inverts a law dozens of times for each replication, so it gets those that invert fast.
QUICK_TO_INVERT = [Exponential, Normal, Uniform, Weibull, LogNormal]


def cases_for(method):
    return problems().filter(lambda case: method in case.unbiased)


@pytest.mark.parametrize(
    "method",
    [
        LikelihoodRatio(),
        LikelihoodRatio(baseline=True),
        WeakDerivative(),
        WeakDerivative(coupled=False, draws="random"),
    ],
    ids=repr,
)
@examples(16)
@given(data=st.data(), seed=seeds)
def test_methods_that_differentiate_the_law_are_unbiased(method, data, seed):
    case = data.draw(cases_for(method))
    check_unbiased(case.problem, method, case.theta, seed)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_each_family_gives_unbiased_derivatives(family):
    # Beta's quantiles are slow to differentiate; test_slopes.py checks them exactly.
    @examples(2 if family is Beta else 5)
    @given(problems(families=[family], max_draws=1), seeds)
    def check(case, seed):
        for method in (IPA(), LikelihoodRatio(), WeakDerivative()):
            if method in case.unbiased:
                check_unbiased(case.problem, method, case.theta, seed)

    check()


@examples(16)
@given(problems(payoffs=["smooth", "kinked"]).filter(lambda case: IPA() in case.unbiased), seeds)
def test_ipa_is_unbiased_without_jumps(case, seed):
    check_unbiased(case.problem, IPA(), case.theta, seed)


@pytest.mark.parametrize("payoffs", [["jumping"], ["smooth", "kinked", "jumping"]], ids=str)
@examples(5)
@given(data=st.data(), seed=seeds)
def test_smoothing_is_unbiased(payoffs, data, seed):
    case = data.draw(problems(payoffs=payoffs, families=QUICK_TO_INVERT, max_draws=2))
    methods = [method for method in case.unbiased if getattr(method, "over", None)]
    assume(methods)
    check_unbiased(case.problem, methods[0], case.theta, seed)


@examples(6)
@given(problems(families=QUICK_TO_INVERT), seeds)
def test_smoothing_with_no_draw_named_is_unbiased(case, seed):
    check_unbiased(case.problem, Smoothed(), case.theta, seed)


@examples(4)
@given(processes(max_values=4), seeds)
def test_smoothing_is_unbiased_on_processes(case, seed):
    """It may miss by 6 standard errors, each smaller than that of a difference over θ/50.

    On a count of arrivals the two have about the same variance, so there it takes a larger R.
    """
    with warnings.catch_warnings(action="ignore"):
        rival = estimate(case.problem, FiniteDifference(), case.theta, R=8000, h=case.theta / 50)
        for R in (8000, 32_000, 128_000):
            found = estimate(case.problem, Smoothed(), case.theta, R=R, seed=seed)
            if found.stderr < rival.stderr:
                break
    assert abs(found.value - case.problem.derivative(case.theta)) <= 6 * found.stderr + 1e-7
    assert found.stderr < rival.stderr


@examples(8)
@given(processes(), seeds)
def test_a_process_has_its_stated_mean_and_source(case, seed):
    check_unbiased(case.problem, MonteCarlo(), case.theta, seed, deviation=1.0)
    exec(repr(case), names := vars(estimators) | {"np": np})
    paths = (sample_paths(p, case.theta, n=50) for p in (Problem(names["model"]), case.problem))
    np.testing.assert_array_equal(*paths)


@examples(25)
@given(problems(), st.booleans(), seeds)
def test_the_plain_average_is_unbiased(case, antithetic, seed):
    check_unbiased(case.problem, MonteCarlo(antithetic=antithetic), case.theta, seed)


@examples(16)
@given(problems(), st.data(), seeds)
def test_methods_agree_with_no_truth_given(case, data, seed):
    methods = [method for method in case.unbiased if not isinstance(method, Smoothed)]
    assume(len(methods) > 1)
    a, b, *_ = data.draw(st.permutations(methods))
    check_agree(Problem(case.problem.model), a, b, case.theta, seed)


@examples(20)
@given(problems())
def test_the_audit_accuses_no_unbiased_method(case):
    methods = {repr(m): m for m in case.unbiased if not isinstance(m, Smoothed)}
    for finding in audit(case.problem, case.theta, methods=methods).values():
        assert finding.applicable, finding
        assert finding.verdict != "invalid", finding


@examples(12)
@given(problems(payoffs="jumping"))
def test_the_audit_condemns_every_method_that_theory_rules_out(case):
    methods = {"ipa": IPA(), "lr": LikelihoodRatio(), "weak": WeakDerivative()}
    wrong = {label: m for label, m in methods.items() if m not in case.unbiased}
    assert "ipa" in wrong
    for finding in audit(case.problem, case.theta, methods=wrong).values():
        assert finding.verdict == "invalid" or not finding.applicable, finding


@pytest.mark.parametrize(("mean", "moves"), [(1.0, "sd"), (0.0, PAYOFF)])
def test_a_generated_jump_never_lies_where_theta_moves_nothing(mean, moves):
    step = next(payoff for payoff in PAYOFFS if payoff.kind == "jumping")
    term = Term("x", Normal, {"mean": mean, "sd": 1.0}, moves, step, level=0.0)
    assert term.level_at(1.0, share=0.5) != mean
