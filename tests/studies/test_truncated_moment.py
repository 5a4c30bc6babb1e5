import pytest
from scipy import stats
from statistics_support import assert_near
from value_support import assert_variance, quiet_sweep, raw_moments

from estimators import estimate
from studies.truncated_moment import gamma, study


@pytest.mark.parametrize(
    ("case", "law", "a", "truth", "sd"),
    [(study, stats.norm(), -5, 0, 1.187634), (gamma, stats.expon(0, 0.5), 0, 0.4997503, 0.612576)],
)
def test_first_moment_and_the_uniform_proposals_spread(case, law, a, truth, sd):
    assert case.problem.value(None, d=1) == pytest.approx(truth, abs=5e-8)
    direct, uniform = (
        estimate(case.problem, case.methods[label], R=300_000) for label in ("direct", "uniform")
    )
    for result in (direct, uniform):
        assert_near(result, truth, sees=0.012)
    moments = raw_moments(lambda x: (5 - a) * x * law.pdf(x), lambda x: 1 / (5 - a), a, 5)
    assert_variance(uniform, sd**2, moments)


@pytest.mark.parametrize("case", [study, gamma])
def test_no_sound_proposal_draws_a_warning(case):
    quiet_sweep(case)
