"""Which rows to show when a grid has too many, and what to remark on each."""

import numpy as np
import pandas as pd
import xarray as xr

from harness.analysis import grid
from harness.analysis.ranking import at_largest_R
from harness.reporting.findings import EXCLUSIONS, WARNINGS
from harness.reporting.wording import label


def abridged(assessment: xr.Dataset, rows: pd.DataFrame, most: int) -> tuple[pd.DataFrame, str]:
    """At most `most` rows in reading order, and a sentence on what was left out, if anything."""
    scenario, everything, cuts = grid.scenario_dims(assessment), len(rows), []
    rows = rows.assign(
        _scenario=rows.groupby(scenario, sort=False, dropna=False).ngroup() if scenario else 0
    )
    if len(rows) > most and assessment.sizes.get("R", 1) > 1:
        rows = at_largest_R(rows)
        cuts.append(f"R = {label(rows['R'].iloc[0])}")
    per_scenario = len(rows) // rows["_scenario"].nunique()
    if per_scenario > most // 2 and len(rows) > most and assessment.sizes.get("h", 1) > 1:
        order = rows.sort_values(["_best", "_eligible", "rmse"], ascending=[False, False, True])
        rows = order.drop_duplicates(["estimator", "_contest"]).sort_index()
        cuts.append("one h per method" if rows["rmse"].isna().all() else "each method's best h")
    scenarios = rows["_scenario"].unique()
    room = max(1, most * len(scenarios) // len(rows))
    if room < len(scenarios):
        rows = rows[rows["_scenario"].isin(spread_over(scenarios, room))]
        cuts.append(f"{room} of {len(scenarios):,} scenarios")
    if len(rows) > most:
        rows = rows.sort_values(["_best", "_loss"], ascending=[False, True])[:most].sort_index()
        cuts.append(f"{rows['estimator'].nunique()} of {assessment.sizes['estimator']} methods")
    rows = rows.sort_values(["_scenario", "_contest"], kind="stable")
    return rows, f"Showing {len(rows)} of {everything:,} rows: {', '.join(cuts)}." if cuts else ""


def spread_over(items: np.ndarray, count: int) -> np.ndarray:
    """`count` of the items, evenly spaced, with both ends if there is room."""
    if count == 1:
        return items[[len(items) // 2]]
    return items[np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def remarks(row: pd.Series) -> list[str]:
    """The audit's doubts, warnings and excluded cells of one row."""
    audit = [row["validity"]] if row["validity"] in ("invalid", "unverified") else []
    counts = EXCLUSIONS | WARNINGS
    return audit + [f"{row[name]:,} {words}" for name, words in counts.items() if row[name]]
