"""What a study found, in plain sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import xarray as xr

from harness.analysis import grid
from harness.analysis.ranking import at_largest_R
from harness.analysis.wording import (
    counted,
    label,
    listing,
    number,
    percent,
    setting,
    shortened,
    with_error,
)

WARNINGS = {
    "n_no_hits": "no hits",
    "n_few_effective": "few effective samples",
    "n_underflow": "underflow",
}
EXCLUSIONS = {"n_failed": "failed", "n_not_applicable": "not applicable", "n_pending": "pending"}
_MOST_WINNERS = 3


@dataclass(frozen=True)
class Finding:
    kind: Literal["advice", "fault", "note"]
    text: str


def findings(assessment: xr.Dataset, rows: pd.DataFrame, most_faults: int) -> list[Finding]:
    """Advice first, then faults, then what limits both. `rows` come from `ranked`."""
    dims = grid.cell_dims(assessment)[1:]
    varied = [dim for dim in dims if assessment.sizes[dim] > 1]
    scenario = [dim for dim in grid.scenario_dims(assessment) if dim in varied]
    found = []
    for target, rivals in rows.groupby("target", sort=False):
        purpose = f" for the {target}" if rows["target"].nunique() > 1 else ""
        found += [Finding("advice", s) for s in _advice(at_largest_R(rivals), scenario, purpose)]
    faults = [
        text
        for _, own in rows.groupby("estimator", sort=False)
        if (text := " ".join(_faults(own, varied, assessment.attrs["level"])))
    ]
    if surplus := faults[most_faults:]:
        more = f"{counted(len(surplus), 'more method')} with faults: see verdicts(results)."
        faults[most_faults:] = [more]
    found += [Finding("fault", text) for text in faults]
    return found + [Finding("note", text) for text in _notes(assessment, rows)]


def _advice(rows: pd.DataFrame, scenario: list[str], purpose: str) -> Iterator[str]:
    best = rows[rows["_best"]]
    if best.empty:
        if rows["rmse"].notna().any():
            yield (
                f"No method can be recommended{purpose}: each is invalid, saw no hits or has "
                "too few seeds."
            )
        return
    if rows["estimator"].nunique() == 1 and rows["_contest"].is_unique:
        return
    winners = sorted(best.groupby("estimator", sort=False), key=lambda item: -len(item[1]))
    for name, wins in winners[:_MOST_WINNERS]:
        example = wins.iloc[len(wins) // 2]
        everywhere = len(wins) == rows["_contest"].nunique()
        places = [setting(row, scenario) for _, row in wins.iterrows()]
        places = [f"({place})" for place in places] if len(scenario) > 1 else places
        where = "" if everywhere else f" at {listing(places, 4)}"
        yield (
            f"Use {label(name)}{_steps(wins)}{purpose}{where}. "
            + " ".join(_reasons(example, rows[rows["_contest"] == example["_contest"]], scenario))
        )
    if others := [label(name) for name, _ in winners[_MOST_WINNERS:]]:
        yield f"Elsewhere the best is one of {listing(others)}."


def _steps(wins: pd.DataFrame) -> str:
    if "h" not in wins or wins["h"].isna().all():
        return ""
    low, high = wins["h"].min(), wins["h"].max()
    return f" with h = {label(low)}" + ("" if low == high else f" to {label(high)}")


def _reasons(best: pd.Series, contest: pd.DataFrame, scenario: list[str]) -> Iterator[str]:
    place = setting(best, [*scenario, *(["R"] if "R" in best else [])])
    opening = f"At {place} its" if place else "Its"
    yield f"{opening} RMSE is {with_error(best['rmse'], best['rmse_mcse'])}."
    if not best["_clean"]:
        yield f"No candidate is free of faults there, this one included ({_objection(best)})."
    rivals = contest[contest["_eligible"] & (contest["estimator"] != best["estimator"])]
    if rivals.empty:
        return
    rival = rivals.loc[rivals["_loss"].idxmin()]
    name = label(rival["estimator"]) + _steps(rival.to_frame().T)
    cost = " at equal CPU time" if best["_timed"] else ""
    if rival["_loss"] < best["_loss"]:
        yield f"{name} has a lower RMSE{cost}, but is passed over ({_objection(rival)})."
    elif best["_loss"] > 0:
        ratio = rival["_loss"] / best["_loss"]
        noise = 2 * (best["rmse_mcse"] / best["rmse"] + rival["rmse_mcse"] / rival["rmse"])
        close = ", and their error bars overlap" if ratio - 1 < noise else ""
        yield f"The next best, {name}, has {number(ratio)} times the RMSE{cost}{close}."


def _objection(row: pd.Series) -> str:
    verdict = [row["verdict"]] if row["biased"] or row["under_covers"] else []
    return ", ".join(verdict + [words for name, words in WARNINGS.items() if row[name]])


def _faults(own: pd.DataFrame, dims: list[str], level: float) -> Iterator[str]:
    name, judged = label(own["estimator"].iloc[0]), int(own["bias"].notna().sum())
    subject = name

    def extent(flagged: pd.DataFrame) -> str:
        if judged == 1:
            return ""
        share = "all" if len(flagged) == judged else f"{len(flagged):,} of"
        return f" in {share} {judged:,} settings"

    def at(row: pd.Series) -> str:
        return f" at {place}" if (place := setting(row, dims)) else ""

    invalid = own[own["validity"] == "invalid"]
    if len(invalid):
        scope = "" if len(invalid) == len(own) else " in some settings"
        reason = shortened(label(invalid["validity_reason"].iloc[0]), 600).rstrip(". ")
        yield f"Do not use {name}: the audit finds it invalid{scope}."
        if reason:
            yield f"{reason}."
        subject = "It"
    if len(biased := own[own["biased"]]):
        # The largest bias that is sure: the largest of many noisy figures would overstate it.
        worst = biased.loc[(biased["bias"].abs() - 3 * biased["bias_mcse"].fillna(0)).idxmax()]
        size = with_error(worst["bias"], worst["bias_mcse"])
        most = "as much as " if len(biased) > 1 else ""
        yield f"{subject} is biased{extent(biased)}, by {most}{size}{at(worst)}."
        subject = "It"
    for flag, verb, sign in (
        ("under_covers", "under-covers", 1),
        ("over_covers", "over-covers", -1),
    ):
        if len(flagged := own[own[flag]]):
            worst = flagged.loc[(sign * flagged["coverage"]).idxmin()]
            yield (
                f"{subject} {verb}{extent(flagged)}: {percent(worst['coverage'])} of its "
                f"{100 * level:g}% intervals hold the truth{at(worst)}{_cause(worst, level)}."
            )
            subject = "It"


def _cause(row: pd.Series, level: float) -> str:
    """Why intervals miss, as far as the measures can tell."""
    if row["over_covers"]:
        return ""
    if row["n_no_hits"] > row["n_ok"] * (1 - level) and row["validity"] != "invalid":
        return f", where {row['n_no_hits']:,} of {counted(row['n_ok'], 'seed')} saw no hits"
    if row["biased"] and row["bias_eliminated_coverage"] > (row["coverage"] + level) / 2:
        return ", because of the bias"
    if row["model_se_error"] < -3 * row["model_se_error_mcse"]:
        return f", where its standard errors are {-row['model_se_error']:.0f}% too small"
    return ""


def _notes(assessment: xr.Dataset, rows: pd.DataFrame) -> Iterator[str]:
    judged = rows[rows["bias"].notna()]
    flagged = judged["biased"] | judged["under_covers"] | judged["over_covers"]
    accused = {
        *judged.loc[flagged, "estimator"],
        *rows.loc[rows["validity"] == "invalid", "estimator"],
    }
    cleared = judged[~judged["estimator"].isin(accused)]
    if len(cleared):
        yield (
            f"There is no evidence of bias or wrong coverage in {_methods(cleared)}."
            + _sensitivity(at_largest_R(cleared))
        )
    if rows["truth_is_reference"].any():
        yield (
            "Where the truth is unknown, bias and coverage are measured against the pooled "
            f"estimate of the reference ({label(assessment.attrs['reference'])}). Its error is "
            "included; any bias that it has itself cannot be seen."
        )
    if len(unknown := rows[(rows["n_ok"] > 0) & rows["bias"].isna()]):
        yield (
            f"The truth is unknown in {counted(len(unknown), 'setting')} of {_methods(unknown)}, "
            "so bias, RMSE and coverage are not measured there."
        )
    if len(unverified := rows[rows["validity"] == "unverified"]):
        yield f"The audit could not verify {_methods(unverified)}."
    for counts, opening in ((WARNINGS, "Cells with warnings"), (EXCLUSIONS, "Cells left out")):
        parts = [
            f"{rows[name].sum():,} {words} ({_methods(rows[rows[name] > 0])})"
            for name, words in counts.items()
            if rows[name].any()
        ]
        if parts:
            yield f"{opening}: {'; '.join(parts)}."


def _sensitivity(rows: pd.DataFrame) -> str:
    limit = rows["detectable_bias"].max(skipna=False)
    if not limit < float("inf"):
        return " Some settings have too few seeds or hits to show any bias."
    where = f"At R = {label(rows['R'].iloc[0])} a" if "R" in rows else "A"
    relative = (rows["detectable_bias"] / rows["truth"].abs()).max(skipna=False)
    size = f"{number(100 * relative, 2)}% of the truth" if relative < 10 else number(limit, 2)
    return f" {where} bias below {size} could have gone unseen." if limit > 0 else ""


def _methods(rows: pd.DataFrame) -> str:
    return listing([label(name) for name in rows["estimator"].unique()])
