import json

import numpy as np
import pytest
from sweep_support import assert_same_bits, small_study, square

from estimators import (
    IPA,
    Custom,
    Exponential,
    FiniteDifference,
    ImportanceSampling,
    MonteCarlo,
    Normal,
    Problem,
    WeakDerivative,
    estimate,
)
from harness import Study, failures, run, summarize
from harness.sweep import planning

OK, NOT_APPLICABLE, FAILED = 1, 2, 3


def by_hand(theta, R, rng):
    slopes = -2 * rng.exponential(1 / theta, R) ** 2 / theta
    return slopes.mean(), slopes.std(ddof=1) / R**0.5


def test_dataset_has_the_documented_layout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = run(small_study())
    assert results.estimate.dims == ("estimator", "theta", "h", "R", "seed")
    assert (
        results.truth.dims == results.validity.dims == results.cost.dims == ("estimator", "theta")
    )
    assert results.uses_h.values.tolist() == [True, False, False]
    assert (results.truth == -4 / results.theta**3).all()
    assert (results.cost > 0).all()
    assert "ess" not in results
    ipa = results.estimate.sel(estimator="ipa")
    assert (ipa.sel(h=0.1) == ipa.sel(h=0.2)).all()
    assert json.loads(results.provenance)["versions"]["numpy"] == np.__version__
    assert not [*tmp_path.iterdir()]


def test_estimate_replays_every_cell():
    methods = {
        "fd": FiniteDifference(crn=False),
        "weak": WeakDerivative(),
        "custom": Custom(by_hand),
        "weighted": ImportanceSampling({"x": Exponential(rate=0.7)}),
    }
    study = small_study(methods=methods, h=0.1, R=[100, 5000], seed=[7, 2])
    cells = run(study, workers=1)[["estimate", "stderr"]].to_dataframe()
    for (label, theta, h, R, seed), cell in cells.iterrows():
        alone = estimate(study.problem, methods[label], theta, R=R, h=h, seed=seed)
        assert (alone.value, alone.stderr) == pytest.approx((cell.estimate, cell.stderr), 1e-13)


def test_root_seed_gives_other_numbers():
    first, second = (run(small_study(root_seed=root), workers=1) for root in (0, 1))
    assert not np.intersect1d(first.estimate, second.estimate).size


def test_absent_axes_and_clashing_parameter_names():
    def model(theta, draw, mean, method):
        return draw("x", Normal(mean=mean, sd=1)) * 0 + mean * {"once": 1, "twice": 2}[method]

    params = {"mean": [1, 2.5], "method": ["once", "twice"]}
    results = run(Study(Problem(model), {"mc": MonteCarlo()}, R=2, seed=0, params=params))
    assert results.estimate.dims == ("estimator", "mean_", "method_", "R", "seed")
    assert results.estimate.sel(mean_=2.5, method_="twice").item() == 5
    assert results.truth.isnull().all()


def test_a_step_outside_the_domain_fails_only_its_cells():
    results = run(small_study(h=[0.1, 2.0]), workers=1)
    failed = failures(results)
    assert set(zip(failed.estimator, failed.theta, failed.h, strict=True)) == {("fd", 1.0, 2.0)}
    assert len(failed) == 12
    assert failed.message.str.contains("rate").all()
    assert (results.estimate.isnull() == (results.status != OK)).all()
    assert_same_bits(results, run(small_study(h=0.1), workers=1))


@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_a_rare_fault_fails_only_the_seeds_and_R_that_meet_it(fault):
    def exceeds(theta, draw):
        return draw("x", Exponential(rate=1)) > 8.5

    def model(theta, draw):
        x = draw("x", Exponential(rate=1))
        if fault == "raise" and (x > 8.5).any():
            raise OverflowError("too large")
        return np.where(x > 8.5, np.nan, x)

    grid = {"methods": {"mc": MonteCarlo()}, "R": [10, 1000, 5000], "seed": range(40)}
    met = run(Study(Problem(exceeds), **grid), workers=1).estimate > 0
    results = run(Study(Problem(model), **grid), workers=1)
    assert 0 < met.sum() < met.size
    assert ((results.status == FAILED) == met).all()
    assert failures(results).message.str.contains("too large|not finite").all()
    assert (summarize(results).n_ok == (~met).sum("seed")).all()


def test_a_method_that_cannot_run_is_not_applicable():
    problem = Problem.from_simulator(lambda theta, rng: rng.exponential(theta))
    results = run(small_study(problem=problem, R=5), workers=1)
    assert (results.status.sel(estimator="fd") == OK).all()
    assert (results.status.sel(estimator="ipa") == NOT_APPLICABLE).all()
    assert failures(results).message.str.contains("FiniteDifference").all()


def test_code_that_resets_the_global_seed_leaves_seeds_independent():
    def simulate(theta, rng):
        np.random.seed(0)  # noqa: NPY002
        return rng.normal()

    study = Study(Problem.from_simulator(simulate), {"mc": MonteCarlo()}, R=3, seed=range(20))
    assert len(np.unique(run(study, workers=1).estimate)) == 20


def test_a_long_cell_cut_into_spans_keeps_its_bits(monkeypatch):
    study = small_study(theta=1.0, R=[10, 5000, 70_001], seed=range(2))
    whole, spans = run(study, workers=1), []
    monkeypatch.setattr(planning, "_SHORTEST", 1e-5)
    monkeypatch.setattr(planning, "_LONGEST", 1e-5)
    span = planning.Span
    monkeypatch.setattr(planning, "Span", lambda *given: spans.append(given) or span(*given))
    assert_same_bits(run(study, workers=1), whole)
    assert len(spans) > 4


def test_an_exact_estimator_covers_a_truth_found_by_differencing():
    problem = Problem(
        lambda theta, draw: np.sin(theta) + 0 * square(1.0, draw),
        value=lambda theta: np.sin(float(theta)),
    )
    results = run(Study(problem, {"ipa": IPA()}, theta=[0.3, 2.0], R=10, seed=range(3)))
    assert (results.stderr == 0).all()
    assert (summarize(results).coverage == 1).all()


def test_progress_goes_to_standard_error(capsys):
    run(small_study(), progress=True)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "left" in shown.err


def test_a_truth_that_ignores_a_parameter_is_pointed_out(caplog):
    problem = Problem(lambda theta, draw, n: n * square(theta, draw), value=lambda theta: theta)
    run(small_study(problem=problem, params={"n": [1, 3]}), workers=1)
    assert "value does not take n" in caplog.text


def test_an_invalid_reference_stands_in_for_no_truth():
    problem = Problem(lambda theta, draw: square(theta, draw) + (square(theta, draw) > 1))
    for reference, used in [("ipa", False), ("lr", True)]:
        results = run(small_study(problem=problem, reference=reference), workers=1)
        assert (summarize(results).bias.notnull() == used).all()
