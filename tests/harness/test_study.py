import numpy as np
import pytest
from sweep_support import small_study

from estimators import IPA, Exponential, Problem
from harness import run


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        *[("R", x) for x in (1, 10.5, [], [10, 10], np.nan, "many", None, True)],
        *[("h", x) for x in (0, -0.1, None, [0.1, np.nan], [])],
        *[("theta", x) for x in (None, np.nan, np.inf, [1, 1.0], [], "a", [[1, 2]])],
        *[("seed", x) for x in ([], [1, 1], -1, 0.5, range(0), None)],
        *[("methods", x) for x in ({}, {"": IPA()}, {"a": IPA}, [IPA()], {"a": len})],
        *[("params", x) for x in ({"p": []}, {"p": [1, 1]}, {"p": [np.nan]}, {"p": [1, "a"]})],
        *[("expected", x) for x in ({"nobody": ["biased"]}, {"ipa": ["wrong"]})],
        ("reference", "nobody"),
        ("root_seed", -1),
        ("problem", len),
    ],
)
def test_bad_argument_is_named(argument, value):
    with pytest.raises((ValueError, TypeError), match=rf"^{argument}\b"):
        small_study(**{argument: value})


def test_any_kind_of_sequence_is_an_axis():
    study = small_study(theta=np.array([1, 2]), h=0.1, R=(1e4,), seed=iter([3, 1]))
    assert (study.theta, study.h, study.R) == ((1.0, 2.0), (0.1,), (10_000,))
    assert study.seed.tolist() == [3, 1]


@pytest.mark.parametrize("axes", [{"seed": range(10**30)}, {"theta": range(1, 10**9)}])
def test_a_huge_grid_is_refused_before_it_is_laid_out(axes):
    with pytest.raises(ValueError, match="past the limit"):
        small_study(**axes)


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (lambda theta, draw: draw("x", Exponential(rate=theta), size=3), "shape"),
        (lambda theta, draw: draw("x", Exponential(rate=theta)).mean(), "shape"),
        (lambda theta, draw: None, "real numbers"),
        (lambda theta, draw, p: theta, "params"),
        (
            lambda theta, draw: np.cumsum(draw("x", Exponential(rate=theta))),
            "depends on the others",
        ),
    ],
)
def test_a_broken_model_is_refused_before_anything_is_stored(tmp_path, model, complaint):
    with pytest.raises(ValueError, match=complaint):
        run(small_study(problem=Problem(model)), out=tmp_path, workers=1)
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".lock"] == []
    assert (run(small_study(), out=tmp_path, workers=1).status == 1).all()
