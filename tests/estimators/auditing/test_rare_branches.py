"""Faults that only a few replications show."""

import numpy as np
import pytest
from statistics_support import assert_near

from estimators import (
    IPA,
    Bernoulli,
    Exponential,
    LikelihoodRatio,
    MonteCarlo,
    Poisson,
    Problem,
    audit,
    estimate,
)


def wait(theta, draw):
    return draw("x", Exponential(rate=theta))


@pytest.mark.parametrize("p", [1e-2, 3e-3, 1e-3])
def test_a_jump_that_a_rare_event_switches_on_is_found(p):
    def cost(theta, draw):
        x = wait(1, draw)
        return np.minimum(x, theta) + draw("accident", Bernoulli(p=p)) * (x > theta) / p

    finding = audit(Problem(cost), 1.0)["ipa"]
    assert finding.verdict != "ok"
    assert finding.witness.jump == pytest.approx(-1 / p)


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        (lambda x: (x > 6).any(), "depends on the others"),
        (lambda x: (x > 6) * np.random.default_rng().random(len(x)), "keep no state"),
        (lambda x: float(x.mean()) - x, "depends on the others"),
    ],
)
def test_a_broken_contract_is_found_in_a_rare_branch(extra, complaint):
    with pytest.raises(ValueError, match=complaint):
        estimate(Problem(lambda t, draw: (x := wait(t, draw)) + extra(x)), MonteCarlo(), 1, R=10)


def test_a_loop_may_have_nothing_to_add():
    def claims(theta, draw):
        count, total = draw("n", Poisson(rate=theta)), 0
        for k in range(count.max()):
            total = total + draw("claim", Exponential(rate=0.5), where=k < count)
        return total

    assert_near(estimate(Problem(claims), LikelihoodRatio(), 0.02, R=500_000), 2, sees=0.2)


def test_a_model_with_another_mean_is_noticed():
    methods = {
        "slope": IPA(model=lambda theta, draw: wait(1 / theta, draw)),
        "value": MonteCarlo(model=lambda theta, draw: wait(1 / theta, draw)),
        "sound": IPA(model=lambda theta, draw: draw("y", Exponential(rate=1)) / theta),
    }
    found = audit(Problem(wait), 2.0, methods=methods)
    assert [finding.verdict for finding in found.values()] == ["unverified", "invalid", "ok"]
    assert "mean" in found["slope"].reason
