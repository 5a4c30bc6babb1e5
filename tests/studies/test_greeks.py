import numpy as np
import pytest
from derivative_support import assert_audit, assert_exact, assert_methods_agree, forced
from statistics_support import assert_near

from estimators import MonteCarlo, Normal, Problem, Smoothed, estimate
from studies.greeks import digital, study, vega

each = pytest.mark.parametrize(
    ("case", "theta", "price", "slope"),
    [
        (study, 100.0, 10.4505836, 0.6368307),
        (vega, 0.2, 10.4505836, 37.5240347),
        (digital, 100.0, 0.5323248, 0.0187620),
    ],
    ids=["delta", "vega", "digital"],
)


@each
def test_exact_answers(case, theta, price, slope):
    assert_exact(case, theta, value=price, derivative=slope)
    assert_near(estimate(case.problem, MonteCarlo(), theta, R=200_000), price, sees=price / 50)


@each
def test_the_methods_agree(case, theta, price, slope):
    but = ["ipa", "smoothed"] if case is digital else []
    assert_methods_agree(case, theta, slope, R=400_000, h=theta / 100, sees=slope / 12, but=but)


def test_the_digitals_delta_comes_from_its_plain_payoff():
    def from_a_normal(theta, draw):
        price = theta * np.exp(0.03 + 0.2 * draw("z", Normal(mean=0, sd=1)))
        return np.exp(-0.05) * (price > 100)

    for problem, over in (digital.problem, "price"), (Problem(from_a_normal), "z"):
        found = estimate(problem, Smoothed(over), 100.0, R=100)
        assert found.value == pytest.approx(0.0187620, abs=5e-8)


def test_ipa_fails_on_the_digital_alone():
    assert forced(digital, "ipa", 100.0).value == 0
    assert_audit(digital, ipa="invalid")
    assert_audit(study)
    assert_audit(vega)
