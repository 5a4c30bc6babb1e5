"""Which method to use: the best per CPU second, and the most accurate per replication."""

from collections.abc import Iterator

import pandas as pd

from harness.analysis.ranking import TIMING_MARGIN
from harness.analysis.wording import label, listing, number, setting, with_error
from harness.reporting.selection import WARNINGS

_MOST_WINNERS = 3


def advice(rows: pd.DataFrame, scenario: list[str], purpose: str) -> Iterator[str]:
    """For the ranked rows of one target and R. `scenario` names the dimensions that vary."""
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
    winners = _by_wins(best)
    for wins in winners[:_MOST_WINNERS]:
        example, contest = _example(wins, rows)
        sentences = [
            f"Use {_named(wins)}{purpose}{_where(wins, rows, scenario)}.",
            _accuracy(example, scenario),
            *_standing(example, contest),
            *_reservations(example, contest),
        ]
        yield " ".join(sentences)
    if others := [label(wins["estimator"].iloc[0]) for wins in winners[_MOST_WINNERS:]]:
        yield f"Elsewhere the best is one of {listing(others)}."

    if costly := _by_wins(rows[rows["_most_accurate"] & ~rows["_best"]]):
        example, contest = _example(costly[0], rows)
        wins = rows[rows["_most_accurate"] & (rows["estimator"] == example["estimator"])]
        winner = contest[contest["_best"]].iloc[0]
        yield (
            f"Per replication, {_named(wins)} is the most accurate{purpose}"
            f"{_where(wins, rows, scenario)}. {_accuracy(example, scenario)} But a replication "
            f"costs {_roughly(example['_cost'] / winner['_cost'])} times as much as one of "
            f"{label(winner['estimator'])}."
        )


def _by_wins(leaders: pd.DataFrame) -> list[pd.DataFrame]:
    groups = (wins for _, wins in leaders.groupby("estimator", sort=False))
    return sorted(groups, key=len, reverse=True)


def _example(wins: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """The middle win, and all the rows that it was compared with."""
    example = wins.iloc[(len(wins) - 1) // 2]
    return example, rows[rows["_contest"] == example["_contest"]]


def _named(rows: pd.DataFrame) -> str:
    name = label(rows["estimator"].iloc[0])
    if "h" not in rows or rows["h"].isna().all():
        return name
    low, high = rows["h"].min(), rows["h"].max()
    return f"{name} with h = {label(low)}" + ("" if low == high else f" to {label(high)}")


def _where(wins: pd.DataFrame, rows: pd.DataFrame, scenario: list[str]) -> str:
    if len(wins) == rows["_contest"].nunique():
        return ""
    if len(wins) > 4:
        return f" in {len(wins):,} of {rows['_contest'].nunique():,} scenarios"
    places = [setting(row, scenario) for _, row in wins.iterrows()]
    return f" at {listing([f'({place})' if len(scenario) > 1 else place for place in places])}"


def _accuracy(row: pd.Series, scenario: list[str]) -> str:
    place = setting(row, [*scenario, *(["R"] if "R" in row else [])])
    opening = f"At {place} its" if place else "Its"
    return f"{opening} RMSE is {with_error(row['rmse'], row['rmse_mcse'])}."


def _standing(best: pd.Series, contest: pd.DataFrame) -> Iterator[str]:
    """How far the winner is ahead of the other methods that could have won."""
    rivals = contest[contest["_candidate"] & (contest["estimator"] != best["estimator"])]
    if rivals.empty or not best["rmse"] > 0:
        return
    if best["_most_accurate"]:
        rival = rivals.nsmallest(1, "rmse")
        ratio, noise = rival["rmse"].item() / best["rmse"], _noise(best, rival.iloc[0])
        lead = f"{number(ratio)} times that"
        if ratio - 1 < noise:
            lead = f"{number(rival['rmse'].item())}, and their error bars overlap"
        others = contest[contest["estimator"] != best["estimator"]]
        sound = " without faults" if others["rmse"].min() < rival["rmse"].item() else ""
        yield f"The next most accurate{sound}, {_named(rival)}, has {lead}."
    if best["_timed"]:
        rival = rivals.nsmallest(1, "_loss")
        ratio = rival["_loss"].item() / best["_loss"]
        if ratio > TIMING_MARGIN**0.5 * (1 + _noise(best, rival.iloc[0])):
            yield (
                f"Per CPU second it is {_roughly(ratio * ratio)} times as efficient as "
                f"{_named(rival)}, the next best."
            )
        else:
            yield f"Per CPU second it ties for first with {_named(rival)}."


def _reservations(best: pd.Series, contest: pd.DataFrame) -> Iterator[str]:
    if not best["_clean"]:
        yield f"No candidate is free of faults there, this one included ({_objection(best)})."
    elif best["biased"]:
        yield f"Its bias, {with_error(best['bias'], best['bias_mcse'])}, is slight."
    faulty = contest[contest["_eligible"] & ~contest["_candidate"]]
    if len(rival := faulty[faulty["rmse"] < best["rmse"]].nsmallest(1, "rmse")):
        yield f"{_named(rival)} has a lower RMSE, but is passed over ({_objection(rival.iloc[0])})."


def _noise(a: pd.Series, b: pd.Series) -> float:
    """The relative gap between two RMSEs at which their 95% error bars just touch."""
    return float(2 * (a["rmse_mcse"] / a["rmse"] + b["rmse_mcse"] / b["rmse"]))


def _roughly(ratio: float) -> str:
    """Timings support one digit."""
    return f"about {number(float(f'{ratio:.1g}'), 1)}"


def _objection(row: pd.Series) -> str:
    verdict = [row["verdict"]] if row["biased"] or row["under_covers"] else []
    return ", ".join(verdict + [words for name, words in WARNINGS.items() if row[name]])
