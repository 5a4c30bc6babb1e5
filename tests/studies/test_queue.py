import pytest
from derivative_support import assert_audit, assert_exact, assert_methods_agree
from statistics_support import assert_near

from estimators import MonteCarlo, estimate
from studies.queue import arrivals, study

both = pytest.mark.parametrize(
    ("case", "theta", "slope"),
    [(study, 3.0, -0.3684049), (arrivals, 1.5, 0.3129961)],
    ids=["service", "arrivals"],
)


@both
def test_exact_answers(case, theta, slope):
    assert_exact(case, theta, value=0.6357205439, digits=10)
    assert_exact(case, theta, derivative=slope)
    assert_near(estimate(case.problem, MonteCarlo(), theta, R=100_000), 0.6357205439, sees=0.012)


def test_the_first_customer_and_the_steady_state():
    assert_exact(study, 3.0, value=1 / 3, derivative=-1 / 9, digits=12, params={"n": 1})
    assert_exact(study, 3.0, value=2 / 3, derivative=-4 / 9, params={"n": 200})


@both
def test_every_method_agrees(case, theta, slope):
    assert_methods_agree(case, theta, slope, R=100_000, h=0.01, sees=0.05)


@pytest.mark.parametrize("case", [study, arrivals], ids=["service", "arrivals"])
def test_every_method_is_valid(case):
    assert_audit(case)
