"""What a study found, in plain sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import xarray as xr

from harness.analysis.cell_rules import Gives, gives
from harness.analysis.evaluation import Evaluation
from harness.analysis.judgement import FLAGS
from harness.analysis.ranking import at_largest_R
from harness.presentation.advice import advice
from harness.presentation.diagnosis import diagnose
from harness.presentation.selection import EXCLUSIONS, bias_bound, type_1_bound, warning_counts
from harness.presentation.wording import (
    counted,
    label,
    listing,
    percent,
    setting,
    shortened,
    upper_bound,
)


@dataclass(frozen=True)
class Statement:
    kind: Literal["advice", "fault", "note"]
    text: str


def findings(evaluation: Evaluation, most_faults: int) -> list[Statement]:
    """Advice first, then faults, then what limits both."""
    assessment, rows = evaluation.assessment, evaluation.rows
    varied = evaluation.varied(evaluation.axes)
    scenario = evaluation.varied(evaluation.factors)
    found = []
    for target, competing in rows.groupby("target", sort=False):
        purpose = f" for the {target}" if rows["target"].nunique() > 1 else ""
        found += [
            Statement("advice", s) for s in advice(at_largest_R(competing), scenario, purpose)
        ]
    methods = [own for _, own in rows.groupby("estimator", sort=False)]
    methods.sort(key=lambda own: not (own["validity"] == "invalid").any())
    texts = [text for own in methods if (text := " ".join(diagnose(own, varied, evaluation.level)))]
    if surplus := texts[most_faults:]:
        more = f"{counted(len(surplus), 'more method')} with faults: see verdicts(results)."
        texts[most_faults:] = [more]
    found += [Statement("fault", text) for text in texts]
    found += _exclusions(evaluation, varied)
    found += [Statement("fault", doubt) for doubt in [evaluation.level_doubt] if doubt]
    return found + [Statement("note", text) for text in _notes(assessment, rows)]


def _exclusions(evaluation: Evaluation, dims: list[str]) -> Iterator[Statement]:
    rows = evaluation.rows
    for name, words in EXCLUSIONS.items():
        if not rows[name].any():
            continue
        text = f"Cells left out: {rows[name].sum():,} {words} ({_methods(rows[rows[name] > 0])})."
        if name == "n_failed" and ((rows[name] > 0) & (rows["n_ok"] > 0)).any():
            worst = percent(rows["non_convergence"].max())
            text += f" That is up to {worst} of a setting's seeds; the rest may not be typical."
        if name != "n_pending":
            kinds = evaluation.excluded[evaluation.excluded["status"] == name.removeprefix("n_")]
            message = kinds.groupby("message", sort=False)["_count"].sum().idxmax()
            place = setting(kinds[kinds["message"] == message].iloc[0], dims)
            opening = "Most often" if kinds["message"].nunique() > 1 else "The reason"
            if message:
                text += f" {opening}{f', as at {place}' if place else ''}: "
                text += f"{shortened(label(message), 300).rstrip('. ')}."
        yield Statement(
            "fault" if name == "n_failed" and evaluation.unexpected_failures else "note", text
        )


def _notes(assessment: xr.Dataset, rows: pd.DataFrame) -> Iterator[str]:
    judged = rows[rows["judged"]]
    flagged = judged[list(FLAGS.values())].any(axis="columns")
    with_faults = {
        *judged.loc[flagged, "estimator"],
        *rows.loc[rows["validity"] == "invalid", "estimator"],
    }
    without_faults = judged[~judged["estimator"].isin(with_faults) & ~judged["_reference"]]
    if len(without_faults):
        yield f"No fault was found in {_methods(without_faults)}." + _ruled_out(
            at_largest_R(without_faults)
        )
    if rows["truth_is_reference"].any():
        yield (
            "Where the truth is unknown, bias and coverage are measured against the pooled "
            f"estimate of the reference ({label(assessment.attrs['reference'])}). Its error is "
            "included; any bias that it has itself cannot be seen."
        )
    if len(unknown := rows[(rows["n_ok"] > 0) & rows["truth"].isna()]):
        yield (
            f"The truth is unknown in {counted(len(unknown), 'setting')} of {_methods(unknown)}, "
            "so bias, RMSE and coverage are not measured there. It comes from a Problem's value=, "
            "a Study's reference=, a Comparison's truth=, or --truth for a table."
        )
    if len(unverified := rows[(rows["validity"] == "unverified") & (rows["n_ok"] > 0)]):
        yield f"The audit could not verify {_methods(unverified)}."
    warnings = [
        f"{words} in {counts.sum():,} ({_methods(rows[counts > 0])})"
        for words, counts in warning_counts(rows).items()
        if counts.any()
    ]
    if warnings:
        yield f"Cells with warnings: {'; '.join(warnings)}."


def _ruled_out(rows: pd.DataFrame) -> str:
    """What none of these rows, which have no bad verdict, can be hiding."""
    found, caveat = [], ""
    bounds = bias_bound(rows[rows["bias"].notna()])
    if not (bounds < float("inf")).all():
        caveat = " Some settings have too few seeds or hits to show any bias."
    elif bounds.max() > 0:
        relative = (bounds / rows.loc[bounds.index, "truth"].abs()).max(skipna=False)
        size = f"{upper_bound(100 * relative)}% of the truth"
        found.append(f"a bias above {size if relative < 10 else upper_bound(bounds.max())}")
    if rows["coverage"].notna().any():
        found.append(f"a coverage below {percent(rows['coverage_low'].min())}")
    if len(tests := rows[rows["type_1_error"].notna() & gives(rows, Gives.P_VALUE)]):
        found.append(f"a type I error above {percent(type_1_bound(tests).max())}")
    subject = f"At R = {label(rows['R'].iloc[0])} the" if "R" in rows else "The"
    return f" {subject} results rule out {listing(found)}." * bool(found) + caveat


def _methods(rows: pd.DataFrame) -> str:
    return listing([label(name) for name in rows["estimator"].unique()])
