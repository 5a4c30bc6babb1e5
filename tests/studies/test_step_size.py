import numpy as np
import pytest
from derivative_support import sweep
from scipy import optimize
from statistics_support import Z

from harness import convergence, optimal_h, summarize
from studies.step_size import study

POINTS = {"forward": (1, 0), "backward": (0, -1), "central": (0.5, -0.5)}
H, R = np.array(study.h), np.array(study.R)


def exact_mse(label, h, R):
    """Z = E²/θ² for a standard exponential E, whose square has mean 2 and variance 20."""
    scheme, _, independent = label.partition("-")
    up, down = ((2 + offset * h) ** -2 for offset in POINTS[scheme])
    variance = 20 * (up**2 + down**2 if independent else (up - down) ** 2) / h**2
    return (2 * (up - down) / h + 0.5) ** 2 + variance / R


def best(label, R):
    return optimize.minimize_scalar(
        lambda h: np.log(exact_mse(label, h, R)), bounds=(1e-3, 1.9), options={"xatol": 1e-9}
    )


def slope(mse):
    return np.polyfit(np.log(R), np.log(mse) / 2, 1)[0]


@pytest.fixture(scope="module")
def results():
    return sweep(study, ["forward-independent", "central-independent", "central"], seed=range(120))


def test_the_oracle_gives_the_known_figures():
    found = [best("central-independent", R).x for R in (1e3, 1e5, 1e7)]
    assert found == pytest.approx([0.7934, 0.3811, 0.1779], abs=5e-5)
    for label, figure in ("forward-independent", -0.21), ("central-independent", -0.37):
        assert slope([np.exp(best(label, n).fun) for n in R]) == pytest.approx(figure, abs=0.005)


def test_the_formula_for_the_best_step():
    found = optimal_h([1e3, 1e5, 1e7], variance=1.25, higher_derivative=-1.5)
    assert found == pytest.approx([0.8270, 0.3839, 0.1782], abs=5e-5)


def test_every_scheme_has_its_exact_mean_square_error():
    summary = summarize(sweep(study, study.methods, R=1000, seed=range(2000))).squeeze()
    for label in study.methods:
        found = summary.sel(estimator=label)
        reach = Z * found.mse_mcse
        assert (abs(found.mse - exact_mse(label, H, 1000)) < reach).all()
        assert (reach < 0.2 * found.mse).all()


def test_convergence_finds_the_slopes_and_the_best_steps(results):
    fits = convergence(results).squeeze()
    for label in fits.estimator.values:
        fit, mse = fits.sel(estimator=label), exact_mse(label, H[:, None], R)
        assert abs(fit.rate - slope(mse.min(axis=0))) < Z * fit.rate_mcse < 0.08
    fit = fits.sel(estimator="central-independent")
    assert (
        abs(fit.best_h - [best("central-independent", n).x for n in R]) < Z * fit.best_h_mcse
    ).all()
    assert not fit.best_h_at_edge.any()
