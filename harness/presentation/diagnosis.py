"""What is wrong with a method, and why."""

from collections.abc import Iterator

import pandas as pd
from scipy import special

from harness.analysis.cell_rules import Gives, gives
from harness.analysis.judgement import FLAGS
from harness.presentation.wording import (
    counted,
    label,
    listing,
    percent,
    setting,
    shortened,
    with_error,
)

# An estimator of the value may have a bias of its own, up to this share.
_NEAR = 0.05
# Why intervals miss although they are wide enough on average, for each way of making them.
_POOR_SHAPE = {
    Gives.STDERR: "the normal approximation is poor",
    Gives.DOF: "its errors do not follow Student's t with those degrees of freedom",
    Gives.LIMITS: "its intervals are wide enough on average, but some are too short or misplaced",
}


def diagnose(own: pd.DataFrame, dims: list[str], level: float) -> Iterator[str]:
    """Sentences on the ranked rows of one method. `dims` are the dimensions that vary."""
    subject = label(own["estimator"].iloc[0])
    invalid = own[own["validity"] == "invalid"]
    if len(invalid):
        scope = "" if len(invalid) == len(own) else " in some settings"
        yield f"Do not use {subject}: the audit finds it invalid{scope}."
        subject = "It"
    if extent := _extent(own):
        yield f"{subject} {extent}."
        yield from _worst(own, dims, level)
        if _estimates_the_value(own):
            yield (
                "It is judged against the derivative, but its estimates match the value: "
                'target="value" was probably meant, as an argument of the method.'
            )
    if len(invalid) and (reason := invalid["validity_reason"].iloc[0].rstrip(". ")):
        yield f"{shortened(label(reason), 600)}."


def _estimates_the_value(own: pd.DataFrame) -> bool:
    """Whether a method that misses z′ lies on z wherever that is known."""
    known = own[own["true_value"].notna() & (own["n_ok"] > 1)] if "true_value" in own else own[:0]
    if known.empty:
        return False
    gap, noise = (known["mean_estimate"] - known["true_value"]).abs(), known["detectable_bias"]
    return bool(
        (gap <= noise + _NEAR * known["true_value"].abs()).all()
        and (known["biased"] & (gap < known["bias"].abs() / 3)).any()
    )


def _extent(own: pd.DataFrame) -> str:
    """Such as "is biased in 9 of 45 settings and under-covers in 16"."""
    judged = int(own["judged"].sum())
    counts = {
        "is biased" if flag == "biased" else verdict: int(own[flag].sum())
        for verdict, flag in FLAGS.items()
        if own[flag].any()
    }
    if not counts or judged == 1:
        return listing(list(counts))
    if set(counts.values()) == {judged}:
        return f"{listing(list(counts))} in all {judged:,} settings"
    (first, count), *rest = counts.items()
    share = "all" if count == judged else f"{count:,} of"
    others = [f"{verb} in {count:,}" for verb, count in rest]
    return listing([f"{first} in {share} {judged:,} settings", *others])


def _worst(own: pd.DataFrame, dims: list[str], level: float) -> Iterator[str]:
    # The largest bias that is sure: the largest of many noisy figures would overstate it.
    sure = own["bias"].abs() - 3 * own["bias_mcse"].fillna(0)
    own = own.loc[sure.sort_values(ascending=False, kind="stable").index]
    figures: dict[object, list[str]] = {}
    if len(biased := own[own["biased"]]):
        size = with_error(biased["bias"].iloc[0], biased["bias_mcse"].iloc[0])
        figures[biased.index[0]] = [f"bias is {size}"]
    no_hits = own[own["under_covers"] & _lacks_hits(own, level)]
    for flag, sign in (("under_covers", 1), ("over_covers", -1)):
        if own[flag].any():
            index = (sign * own.loc[own[flag], "coverage"]).idxmin()
            row = own.loc[index]
            text = f"coverage is {percent(row['coverage'])}{_cause(row, level)}"
            figures.setdefault(index, []).append(text)
            no_hits = no_hits[:0] if index in no_hits.index else no_hits

    for flag, sign in (("over_rejects", -1), ("under_rejects", 1)):
        if own[flag].any():
            index = (sign * own.loc[own[flag], "type_1_error"]).idxmin()
            text = f"type I error is {percent(own.loc[index, 'type_1_error'])}"
            figures.setdefault(index, []).append(f"{text} against {100 * (1 - level):g}%")

    several = own[list(FLAGS.values())].any(axis=1).sum() > 1
    for index, texts in figures.items():
        place = setting(own.loc[index], dims)
        opening = f"At worst ({place}) its" if several else f"At {place} its" if place else "Its"
        yield f"{opening} {' and its '.join(texts)}."
    if len(no_hits):
        yield f"In {counted(len(no_hits), 'setting')} the cause is seeds that saw no hits."


def _lacks_hits(rows: pd.DataFrame | pd.Series, level: float) -> pd.Series:
    """Whether more seeds saw no hits than may miss. An invalid method's zeros are not bad luck."""
    return (rows["n_no_hits"] > rows["n_ok"] * (1 - level)) & (rows["validity"] != "invalid")


def _cause(row: pd.Series, level: float) -> str:
    """Why intervals miss: a cause must account for half of the shortfall."""
    if row["over_covers"]:
        return ""
    if _lacks_hits(row, level):
        return f", as {row['n_no_hits']:,} of {counted(row['n_ok'], 'seed')} saw no hits"
    halfway = (row["coverage"] + level) / 2
    if row["biased"] and row["bias_eliminated_coverage"] > halfway:
        return ", because of the bias"
    error = row["model_se_error"]
    interval = next((part for part in (Gives.LIMITS, Gives.DOF) if gives(row, part)), Gives.STDERR)
    # Stored limits need not come from the standard errors at all.
    if interval != Gives.LIMITS and error < -3 * row["model_se_error_mcse"]:
        reach = special.ndtri((1 + level) / 2) * (1 + error / 100)
        if 2 * special.ndtr(reach) - 1 < halfway:
            return f", as its standard errors are {-error:.0f}% too small"
    if row["empirical_se"] > 0:
        ends = [(side * row["width"] / 2 - row["bias"]) / row["empirical_se"] for side in (1, -1)]
        if special.ndtr(ends[0]) - special.ndtr(ends[1]) > halfway:
            return f", as {_POOR_SHAPE[interval]}"
        if interval == Gives.LIMITS and not row["biased"]:
            return ", as its intervals are too narrow"
    return ""
