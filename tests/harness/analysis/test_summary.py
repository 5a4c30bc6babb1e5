import statistics
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from harness import open_results, run
from harness.analysis import summarize
from studies import moment

Z = stats.norm.ppf(0.975)


def textbook(b, s, z, baseline):
    """The table of Morris, White and Crowther (2019), as (value, Monte Carlo standard error)."""
    n, S, M, V = len(b), b.std(ddof=1), np.sqrt(np.mean(s**2)), np.var(s**2, ddof=1)
    q, rho = (baseline.std(ddof=1) / S) ** 2, np.corrcoef(b, baseline)[0, 1]
    means = {
        "mean_estimate": b,
        "bias": b - z,
        "relative_bias": (b - z) / z,
        "mse": (b - z) ** 2,
        "width": 2 * Z * s,
    }
    shares = {
        "coverage": np.mean(abs(b - z) <= Z * s),
        "bias_eliminated_coverage": np.mean(abs(b - b.mean()) <= Z * s),
        "power": np.mean(abs(b) > Z * s),
    }
    return {
        **{name: (x.mean(), stats.sem(x)) for name, x in means.items()},
        **{name: (p, np.sqrt(p * (1 - p) / n)) for name, p in shares.items()},
        "empirical_se": (S, S / np.sqrt(2 * (n - 1))),
        "model_se": (M, np.sqrt(V / (4 * n * M**2))),
        "model_se_error": (
            100 * (M / S - 1),
            100 * M / S * np.sqrt(V / (4 * n * M**4) + 1 / (2 * (n - 1))),
        ),
        "relative_precision": (100 * (q - 1), 200 * q * np.sqrt((1 - rho**2) / (n - 1))),
    }


@pytest.fixture
def swept(results, rng):
    """Two methods over θ, h and R, with a few cells failed."""
    shape = (2, 3, 2, 2, 60)
    status = np.where(rng.random(shape) < 0.05, 3, 1)
    estimate = np.where(status == 1, rng.normal(1.0, 1.0, shape), np.nan)
    axes = {"theta": [1.0, 2.0, 3.0], "h": [0.1, 0.2], "R": [10, 100]}
    truth = ("theta", [1.0, 1.1, 1.2])
    return results(estimate, rng.gamma(9, 1 / 9, shape), truth, axes=axes, status=status)


@pytest.mark.parametrize("truth", [2.0, -2.0])
def test_every_measure_follows_the_textbook(results, rng, truth):
    b = truth + 0.3 + rng.normal(size=(2, 200)) + rng.normal(size=200)
    s = rng.gamma(9, 1 / 7, (2, 200))
    summary = summarize(results(b, s, truth), baseline="a").sel(estimator="b")
    for name, (value, mcse) in textbook(b[1], s[1], truth, b[0]).items():
        assert summary[name] == pytest.approx(value, rel=1e-10), name
        assert summary[f"{name}_mcse"] == pytest.approx(mcse, rel=1e-10), name


@pytest.mark.parametrize("held", [0, 37, 40])
def test_wilson_limits_are_scipys(results, held):
    summary = summarize(results([[0.0] * held + [9.0] * (40 - held)]), level=0.9)
    limits = stats.binomtest(held, 40).proportion_ci(0.9, method="wilson")
    assert (summary["coverage_low"].item(), summary["coverage_high"].item()) == pytest.approx(
        limits
    )


def test_efficiency_charges_for_every_replication(results):
    data = results([[[1.0, -1.0], [0.1, -0.1]]], axes={"R": [10, 1000]}).assign(cost=0.002)
    np.testing.assert_allclose(summarize(data)["efficiency"], [[1 / 0.02, 1 / (0.01 * 2)]])


def test_degrees_of_freedom_and_limits_replace_the_normal_interval(results):
    estimate = np.array([[2.5, 2.5, 3.5, 0.0]])
    assert summarize(results(estimate))["coverage"] == 1 / 4
    assert summarize(results(estimate, dof=3.0))["coverage"] == 3 / 4  # t = 3.18
    lopsided = summarize(results(estimate, lower=estimate - 4, upper=estimate + 0.5))
    assert (lopsided["coverage"], lopsided["width"]) == (1, 4.5)


def test_a_cell_counts_in_every_measure_or_in_none(results, rng):
    b, s, status = rng.normal(size=(1, 30)), rng.gamma(9, 1 / 9, (1, 30)), np.ones((1, 30), int)
    s[0, 0], b[0, 1], status[0, 2:6] = np.nan, np.inf, [3, 2, 0, 0]
    summary = summarize(results(b, s, 1.0, status=status))
    counts = {"n_ok": 24, "n_failed": 3, "n_not_applicable": 1, "n_pending": 2}
    assert {name: summary[name].item() for name in counts} == counts
    clean = summarize(results(b[:, 6:], s[:, 6:], 1.0))
    assert summary["non_convergence"] == 3 / 27
    differing = [*counts, "non_convergence", "non_convergence_mcse"]
    xr.testing.assert_allclose(summary.drop_vars(differing), clean.drop_vars(differing))


def test_no_seed_and_one_seed_give_nan_and_no_warning(results):
    summary = summarize(results([[np.nan, np.nan], [1.5, np.nan]], truth=1.0))
    np.testing.assert_array_equal(summary["bias"], [np.nan, 0.5])
    assert summary["bias_mcse"].isnull().all()
    assert summary["coverage"].isnull().values.tolist() == [True, False]


def test_without_a_truth_the_other_measures_still_come(results, rng):
    summary = summarize(results(rng.normal(size=(1, 20)), truth=np.nan))
    for name in ("bias", "rmse", "coverage", "coverage_low", "efficiency"):
        assert summary[name].isnull()
    for name in ("mean_estimate", "empirical_se", "model_se", "bias_eliminated_coverage", "power"):
        assert summary[name].notnull()


def test_tiny_values_keep_their_digits(results, rng):
    b, s = rng.normal(5, 1, (2, 50)), rng.gamma(9, 1 / 9, (2, 50))
    plain, tiny = (summarize(results(b * u, s * u, 5 * u), baseline="a") for u in (1, 1e-198))
    for name in ("bias", "rmse", "empirical_se", "model_se", "width"):
        for variable in (name, f"{name}_mcse"):
            np.testing.assert_allclose(tiny[variable] * 1e198, plain[variable], rtol=1e-10)
    for name in ("relative_bias", "model_se_error", "relative_precision", "coverage"):
        for variable in (name, f"{name}_mcse"):
            np.testing.assert_allclose(tiny[variable], plain[variable], rtol=1e-10)


def test_a_large_mean_does_not_swallow_the_spread(results, rng):
    b = 1e9 + rng.normal(size=500)
    summary = summarize(results([b], truth=1e9).chunk(seed=37)).compute()
    # The standard library computes these in exact fractions.
    assert summary["empirical_se"] == pytest.approx(statistics.stdev(b.tolist()), rel=1e-12)
    assert summary["bias"] == pytest.approx(statistics.mean((b - 1e9).tolist()), rel=1e-10)


@pytest.mark.parametrize(
    ("estimate", "truth", "truth_error", "coverage"),
    [
        (0.1 + 0.2, 0.3, 0.0, 1),
        (0.25, 0.25 + 1e-7, 2e-7, 1),
        (0.25, 0.25 + 1e-7, 0.0, 0),
        (0.0, 0.25, 1e-9, 0),
        (0.0, 1e-198, 0.0, 0),
    ],
)
def test_an_exact_estimate_is_forgiven_rounding_only(
    results, estimate, truth, truth_error, coverage
):
    data = results([[estimate] * 5], 0.0, truth).assign(truth_error=truth_error)
    assert summarize(data)["coverage"] == coverage


def test_precision_is_not_compared_across_targets(results, rng):
    data = results(rng.normal(size=(3, 9)), target=["value", "derivative", "value"])
    gain = summarize(data, baseline="a")["relative_precision"]
    assert gain.isnull().values.tolist() == [False, True, False]


@pytest.mark.parametrize("labels", [{"theta": 2.0}, {"h": 0.2, "R": 10}, {"estimator": "b"}])
def test_selecting_before_or_after_is_the_same(swept, labels):
    xr.testing.assert_allclose(summarize(swept.sel(labels)), summarize(swept).sel(labels))


def test_the_order_of_dimensions_does_not_matter(swept):
    xr.testing.assert_allclose(summarize(swept.transpose()), summarize(swept))


def test_joined_runs_are_pooled(swept):
    swept = swept.assign(validity=("estimator", np.array(["ok", "invalid"], object)), cost=1e-6)
    halves = [swept.isel(seed=slice(0, 25)), swept.isel(seed=slice(25, None))]
    joined = xr.concat(halves, "seed", data_vars="all")
    assert "seed" in joined["truth"].dims
    xr.testing.assert_allclose(summarize(joined), summarize(swept))
    with pytest.raises(ValueError, match="seed label 0 is repeated"):
        summarize(xr.concat([swept, swept], "seed", data_vars="all"))


def test_lazy_results_give_the_same_summary_lazily(swept):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = summarize(swept.chunk(seed=17, theta=2, estimator=1), baseline="a")
    xr.testing.assert_allclose(lazy.compute(), summarize(swept, baseline="a"), rtol=1e-9)


@pytest.mark.parametrize("picked", [{}, {"theta": 1, "seed": slice(3, 50)}])
def test_a_selection_of_stored_results_gives_its_summary_lazily(tmp_path, monkeypatch, picked):
    monkeypatch.setattr("harness.dataset._CHUNK_CELLS", 64)
    monkeypatch.setattr("harness.dataset._FEWEST_SEEDS_PER_CHUNK", 16)
    # As in a very large run, the medians read a slice that no earlier pass has read.
    monkeypatch.setattr("harness.analysis.medians._MOST_CELLS", 1)
    monkeypatch.setattr("harness.analysis.medians._FEWEST_SEEDS", 40)
    study = moment.study.replace(theta=[1, 2], h=[0.1, 0.2], R=[10, 20], seed=range(60))
    run(study, out=tmp_path / "out", workers=1)
    stored = open_results(tmp_path / "out").isel(picked)
    xr.testing.assert_allclose(summarize(stored).compute(), summarize(stored.compute()), rtol=1e-9)


@pytest.mark.parametrize("first", [0, 5])
def test_lazy_results_are_never_all_in_memory(first):
    estimate = da.random.default_rng(0).random((2, 2_000_000), chunks=(2, 25_000))[:, first:]
    cells = (("estimator", "seed"), estimate)
    data = xr.Dataset({"estimate": cells, "stderr": 1.0, "truth": 0.5}, {"estimator": ["a", "b"]})
    summary = summarize(data)
    tracemalloc.start()
    try:
        summary["bias"].compute(scheduler="synchronous")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < estimate.nbytes / 2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r, {"level": 95}, "level must lie"),
        (lambda r: r, {"baseline": "z"}, "baseline 'z' is not one of"),
        (lambda r: r.drop_vars("estimate"), {}, "no 'estimate'"),
        (lambda r: r["estimate"], {}, "not DataArray"),
        (lambda r: r.isel(seed=[]), {}, "empty along 'seed'"),
    ],
)
def test_bad_input_is_named(swept, change, options, message):
    with pytest.raises(ValueError, match=message):
        summarize(change(swept), **options)


@pytest.mark.filterwarnings("error")
def test_a_level_cannot_change_stored_limits_and_says_so(results, standard):
    b = standard(200)[None]
    data = results(b, lower=b - Z, upper=b + Z)
    with pytest.warns(UserWarning, match="not recorded.* 90% limits. They are as wide as 95%"):
        summarize(data, level=0.9)
    with pytest.warns(UserWarning, match="level=0.9 is ignored: the stored limits are 95%"):
        assert summarize(data.assign_attrs(level=0.95), level=0.9).attrs["level"] == 0.95
    assert summarize(data.drop_vars(["lower", "upper"]), level=0.9)["coverage"] == 0.9

    narrow = results(b, lower=b - 1.645, upper=b + 1.645)
    assert summarize(narrow, level=0.9)["coverage"] == 0.9
    assert summarize(narrow.assign_attrs(level=0.9)).attrs["level"] == 0.9
