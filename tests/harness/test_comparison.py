import signal
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats
from statistics_support import Z
from sweep_support import start_command, wait_until

from harness.cli import main
from mcharness import IPA, Comparison, Result, failures, open_results, run, summarize

OK, NOT_APPLICABLE, FAILED, SKIPPED = 1, 2, 3, 4


def sample(rng, n):
    return rng.normal(1, 2, n)


def student(data):
    return Result(data.mean(), stderr=data.std(ddof=1) / len(data) ** 0.5, dof=len(data) - 1)


def small(**changes):
    given = {"generate": sample, "methods": {"student": student}, "truth": 1}
    return Comparison(**given | {"params": {"n": [3, 8]}, "seed": range(20)} | changes)


def alone(study):
    return run(study, workers=1)


def test_each_interval_has_its_exact_coverage():
    seeds, level = 4000, 0.9
    methods = {
        "student": student,
        "normal": lambda data: Result(data.mean(), stderr=student(data).stderr),
        "range": lambda data: Result(lower=data.min(), upper=data.max()),
        "above": lambda data: Result(lower=data.min()),
    }
    results = alone(small(methods=methods, params={"n": 3}, seed=range(seeds), level=level))
    assert results.estimate.dims == ("estimator", "n", "seed")
    assert "p_value" not in results
    exact = np.array([level, 1 - 2 * stats.t.sf(stats.norm.isf(0.05), 2), 3 / 4, 7 / 8])
    error = summarize(results).coverage.values.ravel() - exact
    assert (abs(error) < Z * np.sqrt(exact * (1 - exact) / seeds)).all()


class Holder:
    def __init__(self, x):
        self.x = x


def counter(x):
    return lambda: x


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (lambda x: x, lambda data: data),
        (lambda x: (1, {"x": [x]}), lambda data: data[1]["x"][0]),
        (Holder, lambda data: data.x),
        (lambda x: pd.DataFrame({"x": x}), lambda data: data),
        (lambda x: (y for y in [x]), next),
        (lambda x: (x, threading.Lock()), lambda data: data[0]),
        (counter, lambda data: data()),
    ],
)
def test_no_method_sees_what_another_did_to_the_data(wrap, unwrap):
    def vandal(data):
        x = unwrap(data)
        total = np.sum(np.asarray(x))
        x *= 0
        return total

    results = alone(
        small(generate=lambda rng, n: wrap(sample(rng, n)), methods={"a": vandal, "b": vandal})
    )
    sums = alone(small(methods={"sum": np.sum})).estimate.values[0]
    np.testing.assert_array_equal(results.estimate, [sums, sums])


def test_a_method_that_selects_its_outputs_has_them_all_kept():
    def largest(data):
        return {"abc"[data.argmax()]: data.max()}

    results = alone(small(methods={"m": largest}, truth=dict.fromkeys("abc", 1), params={"n": 3}))
    assert sorted(results.estimand.values) == ["a", "b", "c"]
    assert ((results.status == OK).sum("estimand") == 1).all()


def test_a_data_set_is_made_once_and_a_method_is_called_once_for_all_its_estimands():
    calls = {"generate": 0, "both": 0}

    def generate(rng, n):
        calls["generate"] += 1
        return sample(rng, n)

    def both(data):
        calls["both"] += 1
        return {"mu": data.mean(), "sigma": data.std()}

    methods = {"both": both, "one": lambda data: {"mu": student(data)}}
    study = small(generate=generate, methods=methods, truth={"mu": 1, "sigma": 2}, seed=range(500))
    results = alone(study)
    assert all(1000 <= count < 1100 for count in calls.values())
    assert results.truth.sel(estimator="both", n=3).values.tolist() == [1, 2]
    assert results.status.sel(n=3, seed=0).values.tolist() == [[OK, OK], [OK, NOT_APPLICABLE]]


def test_a_method_has_random_numbers_of_its_own_and_may_spawn_more():
    methods = {
        "data": lambda data: data,
        "own": lambda data, rng: rng.random(),
        "child": lambda data, rng: rng.spawn(1)[0].random(),
        "scipy": lambda data, rng: stats.qmc.Sobol(1, rng=rng).random(1),
    }
    study = Comparison(lambda rng: rng.random(), methods, seed=range(600))
    found = alone(study).estimate.values
    assert abs(np.corrcoef(found) - np.eye(4)).max() < Z / 600**0.5
    assert min(stats.kstest(row, "uniform").pvalue for row in found) > 1e-7
    np.testing.assert_array_equal(alone(study.replace(seed=[599])).estimate[:, 0], found[:, -1])
    assert not np.isin(alone(study.replace(seed=[0], root_seed=1)).estimate, found).any()


def shaky(data):
    if data[0] < 0:
        raise np.linalg.LinAlgError("singular")
    return data[0] if data[0] < 3 else np.nan


study = small(methods={"first": lambda data: data[0], "shaky": shaky}, seed=range(100))


def test_a_method_that_raises_fails_only_its_own_cell():
    results = alone(study)
    first = results.estimate.sel(estimator="first")
    broken = (first < 0) | (first >= 3)
    np.testing.assert_array_equal(results.status, [0 * broken + OK, np.where(broken, FAILED, OK)])
    assert (summarize(results).non_convergence.sel(estimator="shaky") == broken.mean("seed")).all()
    assert failures(results).message.str.contains("singular").sum() == (first < 0).sum()


def test_the_command_line_runs_it_and_refuses_what_it_has_not(tmp_path, no_zarr):
    def command(*flags):
        return CliRunner().invoke(main, ["run", __file__, "--out", str(tmp_path), *flags])

    assert (
        "2 estimator × 1 n × 5 seed"
        in command("--dry-run", "--param", "n=4", "--seeds", "5").output
    )
    assert "a comparison has no --R" in command("--R", "10").output


def test_where_and_a_parameter_called_theta():
    study = Comparison(
        lambda rng, theta: theta + 0 * rng.random(),
        {"scaled": lambda data, R: data * R},
        truth=lambda theta: theta,
        params={"theta": [1, 2], "R": [1, 10]},
        where=lambda theta, R: theta * R < 20,
        seed=range(3),
    )
    results = alone(study).isel(estimator=0, seed=0)
    assert results.estimate.dims == ("theta", "R_")
    np.testing.assert_array_equal(results.estimate, [[1, 10], [2, np.nan]])
    assert results.status[1, 1] == SKIPPED


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"methods": {"m": lambda data: (1.0, 0.1)}}, r"method 'm'.*\(1.0, 0.1\) was returned"),
        ({"methods": {"m": lambda data: None}}, "None was returned"),
        ({"methods": {"m": lambda data: data}}, r"array of shape \(3,\)"),
        ({"methods": {"m": lambda data: {"a": "1"}}, "truth": None}, "'1' was returned"),
        ({"methods": {"m": lambda data, n: Result(lower=n, upper=5)}}, "lower, 8, is above upper"),
        ({"methods": {"m": lambda data: Result(p_value=5)}}, "between 0 and 1"),
        ({"methods": {"m": lambda data: Result(1, stderr=data)}}, "stderr must be one number"),
        ({"methods": {"m": lambda data: {"a": 1}}, "truth": {"a": 1, "b": 2}}, "'b', which no"),
        ({"methods": {"m": lambda data: {"a": 1}}}, "truth must be a dict"),
        ({"methods": {"m": lambda data: {"a": 1}, "k": np.mean}, "truth": None}, "'k'.*one output"),
        ({"truth": {"a": 1}}, "dict with the estimand 'a'"),
        ({"truth": lambda n: "one"}, "truth must give a finite number"),
        ({"params": {"n": 3, "skew": [1, 2]}}, "no function names the parameter 'skew'"),
        ({"params": {"nn": 3}}, "generate takes 'n', which nothing gives it. Was 'nn' meant"),
        ({"params": {"n": [(1, 2)]}}, "look the object up"),
        ({"generate": lambda n, rng: 0}, "must take rng as its first"),
        ({"methods": {"m": lambda rng, data: 0}}, "must take data as its first"),
        ({"methods": {"m": IPA()}}, "needs a Study"),
        ({"methods": {"m": lambda data: Result(1.0, 0.1)}}, "a Result takes keywords"),
        ({"level": 95}, "level must lie"),
    ],
)
def test_bad_input_is_refused_before_any_work(change, said, tmp_path):
    with pytest.raises((ValueError, TypeError), match=said):
        run(small(**change), out=tmp_path, workers=1)
    assert not (tmp_path / "mcharness.json").exists()


def test_a_bug_in_the_only_method_shows_as_itself():
    results = alone(small(methods={"m": lambda data: {"a": data.typo}}, truth={"a": 1}))
    assert failures(results).message.str.contains("no attribute 'typo'").all()


@pytest.mark.parametrize(
    ("generate", "said"),
    [
        (lambda rng, n: stats.norm.rvs(size=n), "another result each time"),
        (lambda rng, n: np.random.default_rng(1).normal(size=n), "take nothing from `rng`"),
    ],
)
def test_random_numbers_from_elsewhere_draw_a_warning(generate, said):
    with pytest.warns(UserWarning, match=said):
        assert alone(small(generate=generate)).warning.all()


@pytest.mark.filterwarnings("error")
def test_a_fixed_design_draws_no_warning():
    def generate(rng, n):
        return np.random.default_rng(1).normal(size=n) + rng.normal(size=n)

    assert not alone(small(generate=generate)).warning.any()


@pytest.mark.usefixtures("no_zarr")
def test_an_edited_method_that_gives_only_limits_is_refused(tmp_path):
    (width := tmp_path / "width").write_text("1")

    def limits(data):
        return Result(lower=data[0], upper=data[0] + float(width.read_text()))

    run(small(methods={"m": limits}), out=tmp_path / "run", workers=1)
    width.write_text("2")
    with pytest.raises(ValueError, match="'m' now gives"):
        run(small(methods={"m": limits}, seed=range(30)), out=tmp_path / "run", workers=1)


SLOW = """
import time
import numpy as np
from mcharness import Comparison, Result

def resampled(data, rng):
    time.sleep(0.002)
    lower, upper = np.sort(rng.choice(data, 2))
    data.sort()
    return {"a": Result(lower=lower, upper=upper), "b": Result(p_value=rng.random())}

study = Comparison(
    lambda rng, n: rng.normal(size=n),
    {"resampled": resampled, "first": lambda data: {"a": data[0], "b": data[1]}},
    params={"n": [3, 8]},
    seed=range(400),
)
"""


def test_killed_resumed_on_two_workers_and_grown_it_has_the_bits_of_one_run(tmp_path):
    (file := tmp_path / "slow.py").write_text(SLOW)
    out = tmp_path / "run"
    process = start_command("run", file, "--out", out, "--methods", "resampled", "--workers", 1)
    wait_until(lambda: any(out.glob("parts/*.npz")))
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert 0 < (open_results(out).status == OK).mean() < 1
    exec(compile(SLOW, str(file), "exec"), names := {"__name__": "slow", "__file__": str(file)})
    resumed, straight = run(names["study"], out=out, workers=2), alone(names["study"])
    assert (straight.status == OK).all()
    xr.testing.assert_equal(resumed.drop_vars("cost"), straight.drop_vars("cost"))


def test_a_level_that_was_meant_as_a_size_is_named():
    with pytest.warns(UserWarning, match="write level=0.95"):
        Comparison(lambda rng: rng.random(3), {"mean": np.mean}, seed=range(3), level=0.05)
