import numpy as np
import pytest
from derivative_support import assert_audit, assert_exact, assert_methods_agree, forced
from scipy import stats
from statistics_support import assert_near

from estimators import Antithetic, MonteCarlo, Normal, Problem, Smoothed, Sobol, estimate
from harness import run, summarize
from studies.greeks import digital, every, study, vega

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


def test_one_sweep_gives_every_greek():
    methods = {"first": Smoothed(points=Sobol()), "second": Smoothed(n=2)}
    small = every.replace(methods=methods, theta={"spot": 100.0, "vol": 0.2}, R=4096, seed=range(2))
    found = summarize(run(small, workers=1)).squeeze()
    gamma = stats.norm.pdf(0.35) / 20
    for method, estimand, wrt, truth in [
        ("first", "call", "spot", 0.6368307),
        ("first", "call", "vol", 37.5240347),
        ("first", "digital", "spot", 0.0187620),
        ("first", "digital", "vol", -0.0187620 * 35),
        ("second", "call", "spot", gamma),
        ("second", "digital", "spot", -gamma * 0.35 / 20),
    ]:
        cell = found.sel(estimator=method, estimand=estimand, wrt=wrt)
        assert cell.coverage == 1 or method == "first"
        assert float(cell.truth) == pytest.approx(truth, rel=1e-5)
        # Six standard errors of the mean of two seeds.
        assert abs(cell.bias) <= 6 * cell.model_se / 2**0.5 + 1e-8 * abs(truth) < abs(truth) / 50


@pytest.mark.parametrize("points", [Sobol(), Antithetic()], ids=repr)
def test_a_root_search_s_rounding_is_no_error_bar_on_any_points(points):
    found = estimate(digital.problem, Smoothed(points=points, n=2), 100.0, R=1024)
    gamma = -np.exp(-0.05) * stats.norm.pdf(0.15) * 0.35 / 20**2
    assert (found.value, found.stderr) == (pytest.approx(gamma, rel=1e-9), 0)
