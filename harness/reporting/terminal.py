"""The table and findings that a run ends with. Nothing here imports matplotlib."""

from collections.abc import Hashable

import pandas as pd
import xarray as xr
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harness import schema
from harness.analysis.judgement import FLAGS, assess
from harness.analysis.ranking import ranked
from harness.analysis.wording import counted, label, number, percent, shortened, with_error
from harness.reporting.findings import findings
from harness.reporting.selection import abridged, heading, is_winner, remarks

_WIDTH = 100
_MOST_ROWS = 48
_MOST_FAULTS = 14
_METHOD_WIDTH = 22
_VERDICT_WIDTH = 14
_GAP = 2
_MARKS = {"advice": ("*", "green"), "fault": ("!", "red"), "note": ("-", "dim")}


def print_summary(
    results: xr.Dataset, console: Console, *, level: float = 0.95, baseline: Hashable | None = None
) -> None:
    """Print how each method did, then the findings. A big grid is abridged, and says so."""
    assessment = assess(results, level=level, baseline=baseline)
    rows = ranked(assessment)
    shown, left_out = abridged(assessment, rows, _MOST_ROWS)
    width = min(console.width, _WIDTH)

    name = label(schema.provenance(results).get("name") or "Results")
    seeds = counted(results["seed"].size, "seed")
    title = f"{name}: {seeds}, {100 * level:g}% intervals, ± one Monte Carlo standard error"
    console.print(Text(title, style="bold"), width=width)
    _print_tables(console, assessment, shown, width)
    if left_out:
        hint = "For all of them: mcharness summarize with --format csv."
        console.print(Text(f"{left_out} {hint}", style="dim"), width=width)
    console.print()

    sentences = Table.grid(padding=(0, 1))
    sentences.add_column()
    sentences.add_column(overflow="fold")
    for finding in findings(assessment, rows, _MOST_FAULTS):
        sentences.add_row(Text(*_MARKS[finding.kind]), Text(finding.text))
    console.print(sentences, width=width)


def _print_tables(console: Console, assessment: xr.Dataset, rows: pd.DataFrame, width: int) -> None:
    """One table for each scenario, with the same columns in all."""
    columns = _numbers(assessment, rows)
    methods = rows["estimator"].map(lambda name: shortened(label(name), 2 * _METHOD_WIDTH))
    widths = {name: max(map(cell_len, [name, *cells])) for name, cells in columns.items()}
    method_width = min(_METHOD_WIDTH, max(map(cell_len, ["method", *methods])))

    def spare() -> int:
        return width - method_width - sum(widths.values()) - _GAP * (len(widths) + 1)

    # Whole columns give way, and in the end the width itself, but never the digits of a number.
    for optional in ("SE", "gain", "n"):
        if spare() < _VERDICT_WIDTH:
            widths.pop(optional, None)
    method_width = max(min(method_width, 8), method_width - max(0, _VERDICT_WIDTH - spare()))
    verdict_width = max(_VERDICT_WIDTH, spare())
    width += verdict_width - spare()

    for _, group in rows.groupby(["_scenario", "target"], sort=False):
        table = Table(
            box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False, width=width
        )
        table.add_column("method", width=method_width, overflow="fold")
        for name, size in widths.items():
            table.add_column(name, width=size, justify="right", no_wrap=True)
        table.add_column("verdict", width=verdict_width, overflow="fold")
        for index, row in group.iterrows():
            numbers = (Text(columns[name][index]) for name in widths)
            table.add_row(Text(methods[index]), *numbers, _verdict(row, rows))
        console.print()
        if title := heading(assessment, group, rows):
            console.print(Text(title, style="bold"), width=width)
        console.print(table, crop=False)


def _numbers(assessment: xr.Dataset, rows: pd.DataFrame) -> dict[str, pd.Series]:
    def paired(name: str) -> pd.Series:
        return rows[name].combine(rows[f"{name}_mcse"], with_error)

    columns = {}
    if "R" in rows and rows["R"].nunique() > 1:
        columns["R"] = rows["R"].map(label)
    if "h" in rows and rows["h"].notna().any():
        columns["h"] = rows["h"].map(label)
    if (rows["n_ok"] != rows["n_ok"].max()).any():
        columns["n"] = rows["n_ok"].map(str)
    if (rows["bias"].isna() & (rows["n_ok"] > 0)).any():
        columns["mean"] = paired("mean_estimate")
        columns["SE"] = rows["empirical_se"].map(number)
    if rows["bias"].notna().any():
        columns["bias"] = paired("bias")
        columns["RMSE"] = rows["rmse"].map(number)
        columns["coverage"] = rows["coverage"].combine(rows["coverage_mcse"], percent)
    if "baseline" in assessment.attrs:
        gain = rows["relative_precision"]
        columns["gain"] = gain.map(number) + gain.notna().map({True: "%", False: ""})
    return columns


def _verdict(row: pd.Series, rows: pd.DataFrame) -> Text:
    parts = [Text("* BEST", "bold green")] if is_winner(row, rows) else []
    parts += [Text(verdict.upper(), "red") for verdict, flag in FLAGS.items() if row[flag]]
    parts += [Text(remark, "yellow") for remark in remarks(row)]
    return Text(", ").join(parts or [Text(row["verdict"], "dim")])
