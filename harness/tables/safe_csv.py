"""CSV in which text stays text when a spreadsheet opens it."""

import csv
import re
from typing import IO, Any

import pandas as pd

# Apostrophes already in front count too, so that taking one off always restores the text.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def unprotect(text: str) -> str:
    """The text without the apostrophe that `write_csv` puts before a would-be formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, stream: IO[str], *, header: bool = True) -> None:
    """Write the columns of `frame`, but not its index. Open a file for it with ``newline=""``.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table`
    takes off. Floats keep every digit, and a missing value is an empty field.
    """
    names = [_protect(name) for name in frame.columns]
    safe = frame.set_axis(range(len(names)), axis="columns").reset_index(drop=True)
    has_return = False
    for position in safe.columns:
        column = safe[position]
        if pd.api.types.is_numeric_dtype(column.dtype):
            continue
        # Long columns repeat a few labels, so look at each only once.
        texts = [cell for cell in column.unique() if isinstance(cell, str)]
        has_return |= any("\r" in text for text in texts)
        if any(_FORMULA.match(text) for text in texts):
            safe[position] = pd.Series([_protect(cell) for cell in column], dtype=object)
    has_return |= any("\r" in str(name) for name in names)
    safe.to_csv(
        stream,
        header=names if header else False,
        index=False,
        lineterminator="\n",
        # Older Pythons leave a carriage return unquoted, where it would start a new row.
        quoting=csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL,
    )


def _protect(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
