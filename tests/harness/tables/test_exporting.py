import csv
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from harness import schema
from harness.tables import export, flattening, read_table, write_csv

DIMS = ("estimator", "theta", "seed")
FORMULAS = ["=1+1", "+a", "-b", "@c", "\td", "\re", " =f", "'=g"]
ORDINARY = ["ipa", "a=b", "'quoted", 'say "θ", twice', "two\nlines", "x\r=y"]


@pytest.fixture
def results():
    estimate = np.random.default_rng(0).normal(size=(2, 2, 3)) * [1e-300, 1, 1e300]
    status = np.ones((2, 2, 3), np.int8)
    status[1, 1] = [0, 2, 3]
    estimate[status != 1] = np.nan
    cells = {
        "estimate": estimate,
        "stderr": np.abs(estimate) / 3,
        "status": status,
        "warning": np.where(status == 1, 0, 5).astype(np.int8),
        "message": np.where(status == 3, 7, 0).astype(np.int32),
    }
    return xr.Dataset(
        {
            **{name: (DIMS, data, schema.VARIABLE_ATTRS.get(name)) for name, data in cells.items()},
            "truth": (("theta", "estimator"), [[1.0, 2.0], [3.0, 4.0]]),
            "validity_reason": (DIMS[:2], np.array([["", "jumps in θ"], ["", ""]], object)),
        },
        {
            "estimator": np.array(["=ipa", "fd"], object),
            "theta": [-0.5, 0.1 + 0.2],
            "seed": [0, 1, 2],
            "uses_h": ("estimator", [False, True]),
            "target": ("estimator", ["derivative", "value"]),
        },
        {"format_version": 1, "messages": json.dumps({7: "-1 is no rate"})},
    )


def test_csv_has_a_row_for_each_cell(results, tmp_path):
    export(results, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()
    assert len(lines) == 13
    assert lines[0] == (
        "estimator,theta,seed,estimate,stderr,status,warning,message,truth,validity_reason,"
        "uses_h,target"
    )
    assert lines[4].endswith(",ok,,,3.0,jumps in θ,False,derivative")
    assert lines[1].startswith("'=ipa,-0.5,0,")
    assert lines[-1] == (
        "fd,0.30000000000000004,2,,,failed,invalid no_hits,'-1 is no rate,4.0,,True,value"
    )


def test_csv_reads_back_to_the_same_bits(results, tmp_path):
    export(results, tmp_path / "out.csv")
    back = read_table(
        tmp_path / "out.csv",
        estimate="estimate",
        stderr="stderr",
        method="estimator",
        replicate="seed",
        truth="truth",
        by="theta",
    ).rename(theta_="theta")
    for name in (*DIMS, "estimate", "stderr"):
        assert_array_equal(back[name], results[name])
    assert_array_equal(back.truth, results.truth.T)


def test_csv_reads_each_chunk_once(results, tmp_path, monkeypatch):
    export(results, tmp_path / "whole.csv")
    lazy, loaded = results.chunk(estimator=1, seed=2), []

    def note(chunk):
        loaded.append(chunk.size)
        return chunk

    lazy["estimate"].data = lazy.estimate.data.map_blocks(note, meta=np.empty((0, 0, 0)))
    monkeypatch.setattr(flattening, "_ROWS_AT_ONCE", 3)
    export(lazy, tmp_path / "chunked.csv")
    assert loaded == [4, 2, 4, 2]
    whole, chunked = ((tmp_path / name).read_bytes() for name in ("whole.csv", "chunked.csv"))
    assert sorted(chunked.splitlines()) == sorted(whole.splitlines())


@pytest.mark.parametrize(
    ("selection", "seeds"), [({"estimator": 0, "theta": 0, "seed": 2}, [2]), ({"seed": []}, [])]
)
def test_csv_of_a_selection(results, tmp_path, selection, seeds):
    export(results.isel(selection), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").seed.tolist() == seeds


@pytest.mark.parametrize("stored", [False, True])
def test_netcdf_round_trips(results, tmp_path, stored):
    pytest.importorskip("netCDF4", reason="the netcdf extra is not installed")
    source = results
    if stored:
        chunks = {"estimate": {"chunks": (1, 2, 2)}}
        results.to_zarr(tmp_path / "results.zarr", zarr_format=2, encoding=chunks)
        source = xr.open_zarr(tmp_path / "results.zarr")
    export(source, tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_identical(back, results)
    assert (back.status.dtype, back.uses_h.dtype) == (np.int8, bool)


def test_netcdf_refuses_labels_that_it_would_change(results, tmp_path):
    pytest.importorskip("netCDF4", reason="the netcdf extra is not installed")
    with pytest.raises(ValueError, match="'theta', which mixes text"):
        export(results.assign_coords(theta=np.array([1, "a"], object)), tmp_path / "out.nc")


def test_netcdf_names_the_missing_extra(results, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ValueError, match=r"mcharness\[netcdf\]"):
        export(results, tmp_path / "out.nc")


@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_a_failed_export_leaves_the_old_file_and_nothing_else(results, tmp_path, name):
    if name.endswith(".nc"):
        pytest.importorskip("netCDF4", reason="the netcdf extra is not installed")

    def fail(chunk):
        raise OSError("chunk lost")

    lazy = results.chunk(seed=1)
    lazy["estimate"].data = lazy.estimate.data.map_blocks(fail, meta=np.empty((0, 0, 0)))
    (tmp_path / name).write_text("earlier")
    with pytest.raises(OSError, match="chunk lost"):
        export(lazy, tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "earlier"}


def test_bad_destinations(results, tmp_path):
    with pytest.raises(ValueError, match=r"\.nc or \.csv"):
        export(results, tmp_path / "out.xlsx")
    with pytest.raises(FileNotFoundError, match="absent"):
        export(results, tmp_path / "absent" / "out.csv")


def written(frame, **options):
    stream = io.StringIO(newline="")
    write_csv(frame, stream, **options)
    return stream.getvalue()


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_only_formulas_are_protected(dtype):
    frame = pd.DataFrame({"=label": pd.Series(FORMULAS + ORDINARY, dtype=dtype), "x": -1.5})
    back = pd.read_csv(io.StringIO(written(frame), newline=""))
    assert back["'=label"].tolist() == [f"'{text}" for text in FORMULAS] + ORDINARY
    assert set(back.x) == {-1.5}
    assert frame["=label"].tolist() == FORMULAS + ORDINARY


def test_a_negative_number_among_text_stays_a_number():
    frame = pd.DataFrame({"k": [-1, -0.5, "-a"], "x": [1, None, 3]})
    rows = list(csv.reader(io.StringIO(written(frame, header=False))))
    assert rows == [["-1", "1.0"], ["-0.5", ""], ["'-a", "3.0"]]


def test_read_table_restores_protected_labels(read):
    labels = FORMULAS + ORDINARY
    frame = pd.DataFrame({"rep": 1, "method": labels, "b": range(len(labels)), "se": 1, "+k": "-1"})
    results = read(written(frame), by="+k").sel({"estimator": labels, "+k": "-1"})
    assert results.estimate.values.ravel().tolist() == list(range(len(labels)))
