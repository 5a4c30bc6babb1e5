from statistics_support import Z
from value_support import quiet_sweep

from harness import run, summarize
from studies.failure_rate import study


def test_the_bias_is_theta_over_r_minus_one_and_debiasing_leaves_its_second_order():
    summary = summarize(run(study.replace(theta=2.0, R=[10, 30], seed=range(200_000)), workers=1))
    theta, R = summary.theta, summary.R
    # Z/ΣZ is Dirichlet and independent of the mean, so E s²/mean² = R/(R + 1).
    exact = {"plain": theta / (R - 1), "debiased": theta / (R**2 - 1)}
    for label, bias in exact.items():
        cells = summary.sel(estimator=label)
        assert (abs(cells.bias - bias) <= Z * cells.bias_mcse).all()
        assert (Z * cells.bias_mcse < exact["plain"] / 10).all()


def test_both_methods_meet_the_truth_at_a_large_r():
    quiet_sweep(study)
