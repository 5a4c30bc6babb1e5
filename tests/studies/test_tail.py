import numpy as np
import pytest
from scipy import special, stats
from statistics_support import FALSE_ALARM, Z, assert_near
from value_support import assert_variance, quiet_sweep

from estimators import estimate
from harness import run, summarize
from studies.tail import study

TRUTH = {3: 1.34989803e-3, 6: 9.86587645e-10, 10: 7.61985302e-24, 30: 4.90671393e-198}
TILTED_SD = {3: 1.8404, 6: 2.6208, 10: 3.4276, 30: 6.0558}


def relative_moments(theta, mean):
    """E (replicate/z)ᵏ for k = 1…4 under Normal(mean, 1), by completing the square."""
    k = np.arange(1, 5)
    log_moments = k * (k - 1) * mean**2 / 2 + special.log_ndtr(-theta - (k - 1) * mean)
    return np.exp(log_moments - k * special.log_ndtr(-theta))


@pytest.mark.parametrize("theta", TRUTH)
def test_exact_answers(theta):
    assert study.problem.value(theta) == pytest.approx(TRUTH[theta], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("label", "theta", "mean", "sd"),
    [
        *(("tilted", theta, theta, sd) for theta, sd in TILTED_SD.items()),
        ("plain", 3, 0, 27.199),
        ("shifted", 3, 4, 2.2893),
    ],
)
def test_estimates_and_their_relative_spread(label, theta, mean, sd):
    result = estimate(study.problem, study.methods[label], theta, R=2_000_000)
    assert_near(result, TRUTH[theta], sees=0.11 * TRUTH[theta])
    assert_variance(result, sd**2, relative_moments(theta, mean), unit=TRUTH[theta])


def test_the_tilt_at_30_is_within_two_percent_and_keeps_its_bound():
    R = 100_000
    result = estimate(study.problem, study.methods["tilted"], 30, R=R)
    relative = result.stderr / result.value
    assert relative < 0.02
    log_second_moment = 2 * np.log(result.value) + np.log1p((R - 1) * relative**2)
    assert log_second_moment <= -(30**2) / 2 + np.log(result.value)


def test_a_sweep_at_1e_198_has_the_right_rmse_coverage_and_sample_sizes():
    R, n = 10_000, 400
    methods = {"tilted": study.methods["tilted"]}
    results = run(study.replace(methods=methods, theta=30, R=R, seed=range(n)), workers=1).squeeze()
    summary = summarize(results)
    error = TILTED_SD[30] / np.sqrt(R)
    for measure in ("rmse", "empirical_se", "model_se"):
        assert summary[measure].item() / TRUTH[30] == pytest.approx(error, rel=Z / np.sqrt(2 * n))
        assert summary[f"{measure}_mcse"] > 0
    assert summary.coverage * n >= stats.binom.ppf(FALSE_ALARM, n, 0.95)
    assert summary.width.item() / TRUTH[30] == pytest.approx(2 * 1.96 * error, rel=0.05)
    replayed = estimate(study.problem, methods["tilted"], 30, R=R, seed=7)
    cell = results.sel(seed=7)
    assert (cell.estimate, cell.stderr) == (replayed.value, replayed.stderr)
    assert (cell.ess, cell.payoff_ess) == (replayed.ess, replayed.payoff_ess)
    assert results.payoff_ess.median() > 200


def test_no_sound_proposal_draws_a_warning():
    quiet_sweep(study, ["shifted", "tilted"])
