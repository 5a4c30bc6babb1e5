"""Columns that say which cell a row belongs to: the method, the replicate and the by-columns."""

import unicodedata
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harness.tables.numerals import OTHER_MARK, Notation, is_number, respell, tidy
from harness.tables.safe_csv import unprotect
from harness.tables.table import Column, TableWarning, fold, is_blank

# Fewer than for numbers: "none" and "null" are ordinary names for a setting.
_MISSING = {"NA", "NaN", "nan", "<NA>", "#N/A", "."}


@dataclass(frozen=True)
class Axis:
    """Sorted labels, and each row's position among them."""

    name: str
    labels: NDArray[Any]
    codes: NDArray[np.intp]


def read_axis(column: Column, notation: Notation, *, as_text: bool, from_csv: bool) -> Axis:
    """Numbers if every label is one and `as_text` is false; otherwise strings."""
    codes, cells = _distinct(column)
    first_rows = np.unique(codes, return_index=True)[1].tolist()
    for cell, row in zip(cells, first_rows, strict=True):
        if is_blank(cell):
            raise column.error(row, "the label is missing. Fill it in, or delete the row.")
    values = None if as_text else _as_numbers(column, cells, first_rows, notation)
    if values is None:
        values = np.array([_as_text(cell, from_csv) for cell in cells], dtype=object)
        _warn_of_doubtful(column, values.tolist(), first_rows)
        if not as_text:
            _warn_of_ambiguous(column, values.tolist(), first_rows, notation)
    labels, positions = np.unique(values, return_inverse=True)
    return Axis(column.name, labels, positions[codes])


def _distinct(column: Column) -> tuple[NDArray[np.intp], list[Any]]:
    cells = column.cells
    if cells.dtype in (np.float32, pd.Float32Dtype()):
        # Stata's default type. Its 0.1 should be found by .sel(p=0.1).
        cells = pd.Series(cells.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float))
    try:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"Column {column.name!r} holds lists or the like. Give each row one label."
        ) from None
    return codes, distinct.tolist()


def _as_text(cell: Any, from_csv: bool) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell)
    if from_csv and (restored := unprotect(text)) != text:
        return restored
    return unicodedata.normalize("NFC", text.strip())


def _as_numbers(
    column: Column, cells: list[Any], rows: list[int], notation: Notation
) -> NDArray[Any] | None:
    present = [cell for cell in cells if str(cell).strip() not in _MISSING]
    # R writes a factor's levels with points even in a file of decimal commas.
    for way in (notation, Notation(OTHER_MARK[notation.mark], settled="")):
        values = [value for cell in present if (value := _as_number(cell, way)) is not None]
        if len(values) == len(present):
            break
    else:
        return None
    for cell, row in zip(cells, rows, strict=True):
        if str(cell).strip() in _MISSING:
            raise column.error(
                row, f"the label is missing ({cell}). Fill it in, or delete the row."
            )
    _refuse_merged_fractions(column, cells, values, rows)
    if not all(isinstance(value, int) for value in values):
        return np.array(values, dtype=np.float64)
    # Seeds can be too long for a float, where distinct ones would merge.
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(values) and max(values) <= np.iinfo(dtype).max:
            return np.array(values, dtype=dtype)
    return None


def _as_number(cell: Any, notation: Notation) -> int | float | None:
    if isinstance(cell, str):
        text = tidy(cell)
        spelled = None if notation.is_ambiguous(text) else respell(text, notation.mark)
        if spelled is None:
            return None
        if spelled.lstrip("+-").isdigit():
            return int(spelled)
    elif not is_number(cell):
        return None
    elif isinstance(cell, int | np.integer):
        return int(cell)
    else:
        spelled = str(cell)
    value = float(spelled)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _refuse_merged_fractions(
    column: Column, cells: list[Any], values: list[int | float], rows: list[int]
) -> None:
    """Scenarios 1.1 and 1.10 are one number, and pooling them would pass unseen."""
    seen: dict[str, tuple[str, int]] = {}
    for cell, value, row in zip(cells, values, rows, strict=True):
        if isinstance(cell, str) and isinstance(value, float) and "e" not in cell.lower():
            text = tidy(cell)
            earlier, earlier_row = seen.setdefault(text.rstrip("0"), (text, row))
            if earlier != text:
                raise column.error(
                    row,
                    f"{text!r} is the same number as {earlier!r} on {column.where(earlier_row)}. "
                    "Write them alike if they are one label, or add a letter if they are two.",
                )


def _warn_of_doubtful(column: Column, labels: list[str], rows: list[int]) -> None:
    """These may be meant as they stand, so they are neither merged nor refused."""
    seen: dict[str, tuple[str, int]] = {}
    for label, row in zip(labels, rows, strict=True):
        earlier, earlier_row = seen.setdefault(fold(label).rstrip("."), (label, row))
        if label in _MISSING:
            doubt = f"{label!r} is taken as a label. If it means missing, fill it in."
        elif earlier != label:
            doubt = (
                f"{label!r} is kept apart from {earlier!r} on {column.where(earlier_row)}. "
                "If they are one label, spell them alike."
            )
        else:
            continue
        warnings.warn(str(column.error(row, doubt)), TableWarning, stacklevel=2)


def _warn_of_ambiguous(
    column: Column, labels: list[str], rows: list[int], notation: Notation
) -> None:
    """Say why a column of numbers stays text, which sorts "2,500" before "50"."""
    texts = [tidy(label) for label in labels]
    if all(respell(text, ".") or respell(text, ",") for text in texts):
        for text, row in zip(texts, rows, strict=True):
            if notation.is_ambiguous(text):
                doubt = (
                    f"{text!r} is ambiguous, so this column's labels stay text. For numbers, "
                    "name the decimal mark with --decimal '.' or ','."
                )
                warnings.warn(str(column.error(row, doubt)), TableWarning, stacklevel=2)
                return
