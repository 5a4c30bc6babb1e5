import re

import numpy as np
import pytest
from scipy import stats

from estimators import IPA, Custom, FiniteDifference, LikelihoodRatio, MonteCarlo, Normal, Problem
from harness.testing import CheckFailed, Inconclusive, assert_coverage
from studies import indicator, moment

NORMAL = Problem(lambda theta, draw: draw("x", Normal(mean=theta, sd=3)), value=lambda theta: theta)


def reported_interval(caught):
    return eval(re.search(r"\[.*\]", str(caught.value))[0])


def test_intervals_that_cover_pass():
    assert_coverage(NORMAL, MonteCarlo(), 1.0, R=200)
    assert_coverage(NORMAL, MonteCarlo(), 1.0, R=200, level=0.5, atol=0.05)


def test_normal_intervals_from_five_replications_cover_as_student_says():
    with pytest.raises(CheckFailed, match="under-covers") as caught:
        assert_coverage(NORMAL, MonteCarlo(), 1.0, R=5)
    low, high = reported_interval(caught)
    assert low < 1 - 2 * stats.t.sf(stats.norm.isf(0.025), 4) < high < 0.94


def test_the_skewed_likelihood_ratio_under_covers_and_the_message_replays():
    problem = moment.study.problem
    with pytest.raises(CheckFailed, match=r"(?s)estimate .*truth +-0\.5\n") as caught:
        assert_coverage(problem, LikelihoodRatio(), 2.0, R=100, params={"p": 2})
    with pytest.raises(CheckFailed) as again:
        eval(str(caught.value).split("replay")[1].strip())
    assert str(again.value) == str(caught.value)


@pytest.mark.parametrize(("claimed", "verdict"), [(0.7, "under-covers"), (1.5, "over-covers")])
def test_a_custom_method_that_misstates_its_error_fails(claimed, verdict):
    method = Custom(lambda theta, R, rng: (rng.normal(theta), claimed), target="value")
    with pytest.raises(CheckFailed, match=verdict) as caught:
        assert_coverage(NORMAL, method, 1.0, R=10)
    low, high = reported_interval(caught)
    assert low < 1 - 2 * stats.norm.sf(claimed * stats.norm.isf(0.025)) < high


def test_an_interval_of_no_width_passes_only_on_the_truth():
    assert_coverage(NORMAL, IPA(), 1.0, R=10)
    assert_coverage(NORMAL, FiniteDifference(), 1.0, R=10, h=1e-3)
    with pytest.raises(CheckFailed, match=r"(?s)coverage +0\.0000.*A path jumps"):
        assert_coverage(indicator.study.problem, IPA(), 1.0, R=10)


@pytest.mark.parametrize("budget", [10, 200, 100_000])
def test_too_few_seeds_are_inconclusive(budget):
    with pytest.raises(Inconclusive, match="budget"):
        assert_coverage(NORMAL, MonteCarlo(), 1.0, R=200, budget=budget)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"atol": 0}, "tolerance is zero"),
        ({"atol": -0.1}, "atol must"),
        ({"level": 95}, "level must"),
        ({"R": np.inf}, "R must"),
        ({"problem": Problem(NORMAL.model)}, "no finite exact value"),
    ],
)
def test_bad_arguments_are_named(changes, complaint):
    arguments = {"problem": NORMAL, "method": MonteCarlo(), "theta": 1.0, "R": 10}
    with pytest.raises(ValueError, match=complaint):
        assert_coverage(**arguments | changes)
