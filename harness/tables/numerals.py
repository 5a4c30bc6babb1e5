"""Numbers as people write them. Text with two possible values is refused, never guessed."""

import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harness.tables.table import Column, is_blank

OTHER_MARK = {".": ",", ",": "."}

# R, Stata and SAS (".", ".a"), Python, Julia, SQL, and Excel's failed calculations.
_MISSING = re.compile(
    r"|na|n/a|<na>|[+-]?nan|\.[a-z]?|none|null|missing|#(n/a|nv|div/0!|num!|value!)", re.IGNORECASE
)
_INFINITE = re.compile(r"[+-]?(inf|infinity)", re.IGNORECASE)
# Not NFKC, which would turn 10² into 102.
_TO_ASCII = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans(
    "−\u00a0\u2009\u202f’", "-   '"
)
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eEdD][+-]?\d+)?", re.ASCII)
    for mark in OTHER_MARK
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d?\d?([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?", re.ASCII)
    for mark, other in OTHER_MARK.items()
}
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d?\d?([.,])\d{3}", re.ASCII)


@dataclass(frozen=True)
class Notation:
    """How a table writes its numbers."""

    mark: str
    # The marks that may stand in text like 1,234, which could be a fraction or a thousand.
    settled: str

    def is_ambiguous(self, text: str) -> bool:
        match = _TWO_WAYS.fullmatch(text)
        return match is not None and match[1] not in self.settled


def tidy(text: str) -> str:
    return (text if text.isascii() else text.translate(_TO_ASCII)).strip()


def respell(text: str, mark: str) -> str | None:
    """Tidy text as Python writes that number, or None if it is no number with this decimal mark."""
    if _PLAIN[mark].fullmatch(text):
        return text.replace(",", ".").lower().replace("d", "e")
    if grouped := _GROUPED[mark].fullmatch(text):
        return text.replace(grouped[1], "").replace(",", ".")
    return text if _INFINITE.fullmatch(text) else None


def is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)


def find_notation(
    columns: Iterable[Column], decimal: str | None, separator: str | None
) -> Notation:
    """The decimal mark that was given, or else the one that the numbers themselves show."""
    if decimal is not None:
        return Notation(decimal, settled=".,")
    shown: dict[str, str] = {}
    for column in columns:
        for position, cell in enumerate([] if _is_numeric(column) else column.cells.tolist()):
            for mark, other in OTHER_MARK.items():
                if mark in shown or not isinstance(cell, str):
                    continue
                text = tidy(cell)
                if mark in text and respell(text, mark) and not respell(text, other):
                    shown[mark] = f"{column.where(position)}, column {column.name!r} has {text!r}"
    if len(shown) > 1:
        raise ValueError(
            f"Decimal points and commas are mixed: {shown['.']}, but {shown[',']}. "
            "Write every number the same way."
        )
    if shown:
        (mark,) = shown
        return Notation(mark, settled=mark)
    # Semicolons come from places where 1.234 is a thousand.
    return Notation(".", settled="" if separator == ";" else ".")


def read_numbers(column: Column, notation: Notation) -> NDArray[np.float64]:
    """The column as floats, NaN where a value is missing."""
    if _is_numeric(column):
        return np.asarray(column.cells.to_numpy(np.float64, na_value=np.nan))
    values = np.empty(len(column.cells))
    for position, cell in enumerate(column.cells.tolist()):
        try:
            values[position] = _read_cell(cell, notation)
        except (ValueError, OverflowError) as error:
            raise column.error(position, str(error)) from None
    return values


def _is_numeric(column: Column) -> bool:
    return bool(pd.api.types.is_any_real_numeric_dtype(column.cells.dtype))


def _read_cell(cell: Any, notation: Notation) -> float:
    if not isinstance(cell, str):
        if is_blank(cell):
            return np.nan
        if is_number(cell):
            return float(cell)
        raise ValueError(f"{cell} is a {type(cell).__name__}. Replace it with a number.")
    text = tidy(cell)
    if notation.is_ambiguous(text):
        raise ValueError(
            f"{text!r} is ambiguous: it could be {text.replace(',', '.')} or "
            f"{re.sub('[.,]', '', text)}. Name the decimal mark with --decimal '.' or ','."
        )
    if spelled := respell(text, notation.mark):
        return float(spelled)
    if _MISSING.fullmatch(text):
        return np.nan
    if respell(text, OTHER_MARK[notation.mark]):
        advice = f" with the decimal mark {notation.mark!r}. Correct it, or check --decimal."
    elif text.startswith("="):
        advice = " but a formula with no stored result. Save the file from a spreadsheet program."
    else:
        advice = ". Correct it, or write NA if the value is missing."
    raise ValueError(f"{text!r} is not a number{advice}")
