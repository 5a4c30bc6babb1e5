"""Which method to use in each scenario, and at which h."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from harness.analysis import grid
from harness.analysis.frames import tidy


def ranked(assessment: xr.Dataset) -> pd.DataFrame:
    """The tidy assessment, with columns that rank the rows of one scenario, target and R.

    `_contest` numbers those groups. `_loss` is the RMSE, times √cost where `_timed`; its square
    would underflow for rare events. `_eligible` rows may be recommended, `_clean` ones have
    nothing against them, and `_best` marks the least loss, among the clean rows if there are any.
    """
    rows = tidy(assessment)
    for name in ("validity", "validity_reason"):
        if name not in rows:
            rows[name] = ""
    keys = ["target", *grid.scenario_dims(assessment), *grid.present(assessment, ["R"])]
    contest = rows.groupby(keys, sort=False, dropna=False).ngroup()
    # A cell with few of its seeds left could win by luck, or by what its failures hide.
    enough = rows["n_ok"] >= np.maximum(2, rows["n_ok"].groupby(contest).transform("max") / 2)
    eligible = enough & rows["rmse"].notna()
    eligible &= (rows["validity"] != "invalid") & (rows["n_no_hits"] == 0)
    doubtful = rows["biased"] | rows["under_covers"]
    doubtful |= (rows["n_few_effective"] > 0) | (rows["n_underflow"] > 0)
    timed = ((rows["cost"] > 0) | ~eligible).groupby(contest).transform("all")
    timed &= (rows["cost"] > 0).groupby(contest).transform("any")
    rows = rows.assign(
        _contest=contest,
        _timed=timed,
        _loss=rows["rmse"] * np.sqrt(rows["cost"].where(timed, 1.0)),
        _eligible=eligible,
        _clean=eligible & ~doubtful,
    )
    order = rows[eligible].sort_values(["_clean", "_loss"], ascending=[False, True], kind="stable")
    return rows.assign(_best=rows.index.isin(order.drop_duplicates("_contest").index))


def at_largest_R(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows at the largest R that has any results."""
    if "R" not in rows:
        return rows
    finished = rows.loc[rows["n_ok"] > 0, "R"]
    return rows[rows["R"] == (finished if len(finished) else rows["R"]).max()]


def at_best_h(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each method, scenario and R: the recommended h, or else that of least RMSE."""
    order = rows.sort_values(["_best", "_eligible", "rmse"], ascending=[False, False, True])
    return order.drop_duplicates(["estimator", "_contest"]).sort_index()


def telling_scenario(rows: pd.DataFrame, dims: list[str]) -> dict[str, Any]:
    """The scenario with the most results, then the most faulty methods, then the middle one."""
    if not dims:
        return {}
    faulty = rows["estimator"].where(rows["biased"] | rows["under_covers"])
    rows = rows[dims].assign(_filled=rows["n_ok"] > 0, _faulty=faulty)
    for column, count in (("_filled", "sum"), ("_faulty", "nunique")):
        counts = rows.groupby(dims, sort=False, dropna=False)[column].transform(count)
        rows = rows[counts == counts.max()]
    tied = rows[dims].drop_duplicates()
    return {dim: tied[dim].iloc[(len(tied) - 1) // 2] for dim in dims}
