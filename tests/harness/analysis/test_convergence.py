import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

from harness.analysis import convergence, optimal_h, paired_difference


def squared_exponential(scheme, crn):
    """Exact bias and variance of differences of X², X ~ Exp(rate θ), at θ = 2."""

    def moments(h):
        up, down = (2 + h / 2, 2 - h / 2) if scheme == "central" else (2 + h, 2.0)
        quotient = -(up + down) / (up * down) ** 2
        variance = 20 * quotient**2 if crn else 20 * (up**-4 + down**-4) / h**2
        return 2 * quotient + 0.5, variance

    return moments


def indicator(h):
    """The same for the central difference of 1{X₁ < θX₂} with common numbers, at θ = 1."""
    quotient = 1 / (4 - h**2 / 4)
    return quotient - 0.25, quotient / h - quotient**2


@pytest.fixture
def exact(results, standard):
    """Results whose MSE over seeds is the exact one."""

    def exact(moments, h, R):
        h, R = np.asarray(h), np.asarray(R)
        bias, variance = moments(h[:, None, None])
        sd = np.sqrt(variance / R[:, None])
        return results([bias + sd * standard(40)], sd, axes={"h": h, "R": R})

    return exact


@pytest.mark.parametrize(
    ("moments", "rate", "order"),
    [
        (squared_exponential("forward", False), -1 / 4, 1),
        (squared_exponential("central", False), -1 / 3, 2),
        (indicator, -2 / 5, 2),
        (squared_exponential("central", True), -1 / 2, 2),
    ],
)
def test_the_exact_mse_gives_the_limiting_slopes(exact, moments, rate, order):
    found = convergence(exact(moments, np.geomspace(1e-5, 0.05, 300), [1e12, 1e14, 1e16]))
    assert found["rate"].item() == pytest.approx(rate, abs=5e-4)
    assert found["bias_order"].item() == pytest.approx(order, abs=5e-3)


def test_the_best_h_is_the_exact_one_to_the_grids_spacing(exact):
    h = np.geomspace(0.05, 2, 80)
    found = convergence(exact(squared_exponential("central", False), h, [1e3, 1e5, 1e7]))
    known = np.array([0.7934, 0.3811, 0.1779])
    np.testing.assert_allclose(found["best_h"][0], known, rtol=(h[1] / h[0] - 1) / 2)
    assert (abs(found["best_h"] - known) <= found["best_h_mcse"]).all()
    assert ((found["best_h_low"] < known) & (known < found["best_h_high"])).all()
    assert found["convergence_note"] == ""


def test_it_says_when_the_grid_ends_too_soon_or_the_bias_is_lost(exact):
    found = convergence(exact(indicator, [0.001, 0.002, 0.004], [100, 1000])).squeeze("estimator")
    assert found["best_h_at_edge"].all()
    assert np.isinf(found["best_h_high"]).all()
    assert np.isnan(found["bias_order"])
    note = "the best h lies at the edge of the grid; the bias is lost in noise"
    assert found["convergence_note"] == note


def test_order_scale_and_laziness_change_nothing(exact):
    data = exact(indicator, np.geomspace(0.1, 1.5, 6), [1e3, 1e4, 1e5])
    changed = (data * 1e-198).isel(h=[3, 0, 5, 1, 2, 4], R=[2, 0, 1]).chunk(seed=7)
    found, plain = convergence(changed).sortby(["h", "R"]), convergence(data)
    xr.testing.assert_allclose(found.drop_vars("best_rmse"), plain.drop_vars("best_rmse"))


def test_methods_without_h_and_exact_methods(results, standard):
    R = np.array([100, 10_000])
    sd = np.array([1.0, 0.0])[:, None, None] / np.sqrt(R[:, None])
    found = convergence(results(sd * standard(50), sd, axes={"R": R}))
    np.testing.assert_allclose(found["rate"], [-0.5, np.nan])
    assert found["best_h"].isnull().all()
    assert found["convergence_note"].values.tolist() == ["", "exact up to rounding"]


def test_the_theoretical_step_of_the_central_rule():
    steps = optimal_h([1e3, 1e5, 1e7], variance=1.25, higher_derivative=-1.5)
    np.testing.assert_allclose(steps, [0.8270, 0.3839, 0.1782], atol=5e-5)


@pytest.mark.parametrize(
    ("moments", "options"),
    [
        (
            squared_exponential("forward", False),
            {"variance": 1.25, "higher_derivative": 0.75, "scheme": "forward"},
        ),
        (indicator, {"variance": 0.25, "higher_derivative": 6 / 16, "crn": True}),
    ],
)
def test_the_theoretical_step_minimises_the_exact_mse(moments, options):
    def log_mse(log_h):
        bias, variance = moments(np.exp(log_h))
        return np.log(bias**2 + variance / 1e16)

    best = np.exp(optimize.minimize_scalar(log_mse, bounds=(-12, 0)).x)
    assert optimal_h(1e16, **options) == pytest.approx(best, rel=1e-3)


def test_a_paired_difference_is_the_paired_t_test_on_the_shared_seeds(results, rng):
    estimate = rng.normal(size=80) + 0.01 * rng.normal(size=(2, 80))
    estimate[0, 0] = estimate[1, 1] = np.nan
    found = paired_difference(results(estimate, truth=0.3), "a", "b")
    a, b = estimate[:, 2:]
    assert found["n_pairs"] == 78
    for name, pair in {
        "difference": (a, b),
        "mse_difference": ((a - 0.3) ** 2, (b - 0.3) ** 2),
    }.items():
        assert found[name] == pytest.approx(pair[0].mean() - pair[1].mean())
        assert found[name] / found[f"{name}_mcse"] == pytest.approx(
            stats.ttest_rel(*pair).statistic
        )


def test_different_targets_have_no_paired_difference(results):
    with pytest.raises(ValueError, match="nothing to compare"):
        paired_difference(results(np.ones((2, 3)), target=["value", "derivative"]), "a", "b")
