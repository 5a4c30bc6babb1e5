"""Delimited text. The separator and the header are the pair that yields the wanted columns.

The csv module splits the lines, because pandas pads short rows, shifts long ones and loses the
line numbers that messages need.
"""

import csv
import io
import warnings
from collections.abc import Collection
from itertools import islice

import pandas as pd

from harness.tables.safe_csv import unprotect
from harness.tables.table import HEADER_DEPTH, Table, TableWarning, count_named, header_score

_SEPARATORS = (",", ";", "\t", "|", " ")
_NOTE_MARKS = ("#", "```")


def split_text(text: str, wanted: Collection[str]) -> Table:
    if not text.strip():
        raise ValueError("The file is empty. Save the table again.")
    lines = io.StringIO(text, newline="").readlines()
    start, separator = _find_header(lines, wanted)
    header, height = _record_at(lines, start, separator)
    rows: dict[int, list[str]] = {}
    # Otherwise a column is missing, and that is the error to report.
    if count_named(header, wanted) == len(wanted):
        rows = _records(lines, start + height, separator, header)
    if _has_row_names(header, rows, lines, separator):
        header = ["", *header]
    while header and not header[-1].strip():
        header.pop()
    width = len(header)
    for number, row in rows.items():
        if len(row) < width or "".join(row[width:]).strip():
            raise ValueError(
                f"line {number} has {len(row)} fields, but the header on line {start + 1} names "
                f"{width}. Name every column, quote any value that contains {separator!r}, and "
                "complete or delete the line if it is cut short or is a note."
            )
        del row[width:]
    cells = pd.DataFrame(list(rows.values()), list(rows), range(width), dtype=object)
    return Table(header, cells, "line {}", separator)


def _find_header(lines: list[str], wanted: Collection[str]) -> tuple[int, str]:
    best, best_score = (0, ","), (0, 0)
    # Spaces come last, since they can split a title into the wanted names.
    for separator in _SEPARATORS:
        for start in range(min(len(lines), HEADER_DEPTH)):
            score = header_score(_record_at(lines, start, separator)[0], wanted)
            if score[0] == len(wanted):
                return start, separator
            if score > best_score and (separator != " " or score[0] > best_score[0]):
                best, best_score = (start, separator), score
    return best


def _record_at(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """The fields that begin on a line, and how many lines they take."""
    reader = csv.reader(
        lines[start : start + HEADER_DEPTH], delimiter=separator, skipinitialspace=True
    )
    try:
        return [unprotect(field) for field in next(reader)], reader.line_num
    except csv.Error:
        return [], 1


def _records(
    lines: list[str], start: int, separator: str, header: list[str]
) -> dict[int, list[str]]:
    """Rows by line number, without blank lines, notes and repeats of the header."""
    # Strict, or a quote that is never closed would swallow the rows after it.
    reader = csv.reader(
        islice(lines, start, None), delimiter=separator, skipinitialspace=True, strict=True
    )
    rows = {}
    number = start + 1
    try:
        for row in reader:
            is_note = len(row) == 1 and row[0].startswith(_NOTE_MARKS)
            if "".join(row).strip() and not is_note and row != header:
                rows[number] = row
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {number} cannot be split into fields ({error}). Check its quotation marks."
        ) from None
    return rows


def _has_row_names(
    header: list[str], rows: dict[int, list[str]], lines: list[str], separator: str
) -> bool:
    """R's write.table starts each row with a unique name and gives it no place in the header."""
    if not rows or any(len(row) != len(header) + 1 for row in rows.values()):
        return False
    if not any(row[-1].strip() for row in rows.values()):
        return False  # A separator ends each row.
    if len({row[0] for row in rows.values()}) < len(rows):
        return False
    # An unnamed last column or a bare decimal comma also adds a field, and must not shift the
    # columns. So ask for R's signature too: it quotes names but not numbers, or counts from 1.
    raw = [lines[number - 1] for number in rows]
    if all(line.startswith('"') and line.count('"') < 2 * (len(header) + 1) for line in raw):
        return True
    counts = all(row[0] == str(count) for count, row in enumerate(rows.values(), 1))
    if not counts or separator not in "\t ":
        return False
    warnings.warn(
        "The header is one name short, so the first column was taken for R's row numbers. "
        "If it is another column that lacks a name, add that name.",
        TableWarning,
        stacklevel=2,
    )
    return True
