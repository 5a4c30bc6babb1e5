"""Which method to use in each scenario, and at which h."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from harness import schema
from harness.analysis import grid
from harness.analysis.frames import tidy

# Timings vary with the machine and its load, so efficiencies within this factor are a tie.
TIMING_MARGIN = 2.0
# A bias of this many standard deviations adds 5% to the RMSE, and takes 1.3 points off coverage.
_SLIGHT_BIAS = 1 / 3


def ranked(assessment: xr.Dataset) -> pd.DataFrame:
    """The tidy assessment, with columns that rank the rows of one scenario, target and R.

    `_contest` numbers those groups. `_loss` is the RMSE, times √`_cost` where `_timed`; its square
    would underflow for rare events. `_eligible` rows may be recommended and `_clean` ones have
    nothing against them. The `_candidate` rows are the clean ones, or failing that the eligible.
    Of these `_most_accurate` has the least RMSE, and `_best` the least RMSE among those that tie
    for the least loss.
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
    # Every finite difference is biased, given seeds enough, and that must not drive h to 0.
    slight = (rows["bias"].abs() < _SLIGHT_BIAS * rows["empirical_se"]) & (
        rows["h"].notna() if "h" in rows else False
    )
    doubtful = (rows["biased"] & ~slight) | rows["under_covers"]
    doubtful |= (rows["n_few_effective"] > 0) | (rows["n_underflow"] > 0)
    clean = eligible & ~doubtful
    candidate = clean | (eligible & ~clean.groupby(contest).transform("any"))
    timed = ((rows["cost"] > 0) | ~eligible).groupby(contest).transform("all")
    timed &= (rows["cost"] > 0).groupby(contest).transform("any")
    # A method's timings that differ by no more than noise are pooled over the scenarios.
    typical = rows.groupby("estimator", sort=False)["cost"].transform("median")
    alike = (rows["cost"] / typical).between(1 / TIMING_MARGIN, TIMING_MARGIN)
    cost = rows["cost"].mask(alike, typical)
    loss = rows["rmse"] * np.sqrt(cost.where(timed, 1.0))
    least = loss.where(candidate).groupby(contest).transform("min")

    def least_rmse(among: pd.Series) -> pd.Series:
        return rows.index.isin(rows.loc[among, "rmse"].groupby(contest[among]).idxmin())

    reference = schema.provenance(assessment).get("reference")
    return rows.assign(
        _contest=contest,
        _timed=timed,
        _cost=cost,
        _loss=loss,
        _eligible=eligible,
        _clean=clean,
        _candidate=candidate,
        _most_accurate=least_rmse(candidate),
        _best=least_rmse(candidate & (loss <= np.sqrt(TIMING_MARGIN) * least)),
        _reference=rows["truth_is_reference"] & (rows["estimator"] == reference),
    )


def at_largest_R(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows at the largest R that has any results."""
    if "R" not in rows:
        return rows
    finished = rows.loc[rows["n_ok"] > 0, "R"]
    return rows[rows["R"] == (finished if len(finished) else rows["R"]).max()]


def at_best_h(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each method, scenario and R: the recommended h, or else that of least RMSE."""
    keys = ["_best", "_most_accurate", "_eligible", "rmse"]
    order = rows.sort_values(keys, ascending=[False, False, False, True])
    return order.drop_duplicates(["estimator", "_contest"]).sort_index()


def telling_scenario(rows: pd.DataFrame, dims: list[str]) -> dict[str, Any]:
    """The scenario with the most verdicts, results and faulty methods, then the middle one."""
    if not dims:
        return {}
    faulty = rows["estimator"].where(rows["biased"] | rows["under_covers"])
    rows = rows[dims].assign(_judged=rows["bias"].notna(), _filled=rows["n_ok"] > 0, _faulty=faulty)
    for column, count in (("_judged", "sum"), ("_filled", "sum"), ("_faulty", "nunique")):
        counts = rows.groupby(dims, sort=False, dropna=False)[column].transform(count)
        rows = rows[counts == counts.max()]
    tied = rows[dims].drop_duplicates()
    return {dim: tied[dim].iloc[(len(tied) - 1) // 2] for dim in dims}
