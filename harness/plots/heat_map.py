"""The coverage of a whole grid in one picture."""

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from harness.analysis import grid
from harness.analysis.reduction import Values
from harness.analysis.wording import label, spread_over, symbol
from harness.plots import style
from harness.plots.slicing import At, Methods, Results, cut, evaluated

_MOST_ROW_TICKS, _MOST_COLUMN_TICKS = 24, 12
_MOST_NUMBERS, _MOST_CROSSES = 200, 1500
_RANGE_BELOW = 20


def coverage_map(
    results: Results,
    *,
    at: At = None,
    methods: Methods = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Coverage with a row for each method and h, and a column for each scenario and R.

    Red is too low, blue too high, and grey has no figure. A cell that under-covers or over-covers
    is bold and starred, or in a large grid crossed, where there is room.
    """
    evaluation = evaluated(results, level)
    dims = [dim for dim in grid.cell_dims(evaluation.data)[1:] if dim not in (at or ())]
    free = evaluation.varied(dims)
    view, ax = cut(evaluation, free, at, methods), style.prepared(ax)
    rows, nominal = view.rows, 100 * evaluation.level
    if rows["coverage"].isna().all():
        return style.blank(ax, "No coverage: no truth, or no results")
    down, across = ["estimator", *(["h"] * ("h" in free))], [dim for dim in free if dim != "h"]
    i, j = _places(rows, down), _places(rows, across)
    shares = np.full((i.max() + 1, j.max() + 1), np.nan)
    shares[i, j] = 100 * rows["coverage"]

    norm = colors.TwoSlopeNorm(nominal, max(0, nominal - _RANGE_BELOW), 100)
    # Over-coverage has only a few points to span, so it gets only the paler blues.
    shades = colormaps["RdBu"](np.interp(np.linspace(0, 1, 129), [0, 0.5, 1], [0.08, 0.5, 0.75]))
    palette = colors.ListedColormap(shades).with_extremes(bad="#BBBBBB")
    image = ax.imshow(shares, palette, norm, aspect="auto", interpolation="none")
    scale = ax.figure.colorbar(image, ax=ax, extend="min", location="top", aspect=35)
    scale.set_label(", ".join(filter(None, [f"coverage{view.against()} (%)", view.title()])))
    scale.set_ticks([*np.linspace(float(norm.vmin or 0), nominal, 5), 100])

    _mark(ax, shares, i, j, (rows["under_covers"] | rows["over_covers"]).to_numpy(), nominal)
    _label_rows(ax, rows.assign(_place=i).drop_duplicates("_place"), "h" in free)
    _label_columns(ax, rows.assign(_place=j).drop_duplicates("_place"), across)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax


def _places(rows: pd.DataFrame, dims: list[str]) -> Values:
    if not dims:
        return np.zeros(len(rows), int)
    return np.asarray(rows.groupby(dims, sort=False, dropna=False).ngroup())


def _mark(ax: Axes, shares: Values, i: Values, j: Values, bad: Values, nominal: float) -> None:
    height, width = shares.shape
    if shares.size <= _MOST_NUMBERS and width <= _MOST_COLUMN_TICKS and height <= _MOST_ROW_TICKS:
        for row, column, flagged in zip(i, j, bad, strict=True):
            if np.isfinite(share := shares[row, column]):
                ax.text(
                    column,
                    row,
                    f"{share:.{int(width <= 6)}f}{'*' if flagged else ''}",
                    color="white" if share < nominal - 0.7 * _RANGE_BELOW else "black",
                    fontsize="small",
                    fontweight="bold" if flagged else "normal",
                    ha="center",
                    va="center",
                    in_layout=False,
                )
    elif shares.size <= _MOST_CROSSES:
        ax.plot(j[bad], i[bad], "x", color="black", markersize=2.5, markeredgewidth=0.6)


def _label_rows(ax: Axes, rows: pd.DataFrame, with_h: bool) -> None:
    ticks = {}
    for method, own in rows.groupby("estimator", sort=False):
        name, places = style.plain(method, 18), own["_place"].to_numpy()
        if places[0] and rows["estimator"].nunique() <= _MOST_ROW_TICKS:
            ax.axhline(places[0] - 0.5, color="white", linewidth=2)
        if not with_h or own["h"].isna().all():
            ticks[places[0]] = name
        elif len(rows) <= _MOST_ROW_TICKS:
            ticks |= {p: f"{name}, h = {label(h)}" for p, h in zip(places, own["h"], strict=True)}
        else:
            first, last = (style.tick_text(own["h"].iloc[end]) for end in (0, -1))
            ticks[places.mean()] = f"{name}\nh = {first} to {last}"
    kept = spread_over(np.array(list(ticks)), _MOST_ROW_TICKS)
    ax.set_yticks(kept, [ticks[place] for place in kept])


def _label_columns(ax: Axes, columns: pd.DataFrame, dims: list[str]) -> None:
    if not dims:
        ax.set_xticks([])
        return
    outer = columns.drop_duplicates(dims[0])["_place"]
    if len(dims) > 1 and len(outer) <= _MOST_COLUMN_TICKS:
        for place in outer.iloc[1:]:
            ax.axvline(place - 0.5, color="white", linewidth=2)
    kept = columns.iloc[spread_over(np.arange(len(columns)), _MOST_COLUMN_TICKS)]
    texts = kept[dims].astype(object).map(lambda value: style.plain(value, 12))
    names = [", ".join(parts) for parts in texts.to_numpy()]
    crowded = len(names) * max(map(len, names)) > 36
    ax.set_xticks(kept["_place"], names, rotation=90 if crowded else 0)
    ax.set_xlabel(style.plain(", ".join(map(symbol, dims)), 40))
