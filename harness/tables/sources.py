"""Open a file of any supported format, or a DataFrame, as a `Table`."""

import io
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

import pandas as pd

from harness.tables.decoding import decode
from harness.tables.delimited import split_text
from harness.tables.table import Table
from harness.tables.workbook import load_sheets, pick_table

Loaded = TypeVar("Loaded")


def open_table(
    source: Path | pd.DataFrame, wanted: Collection[str], encoding: str | None, sheet: str | None
) -> Table:
    if isinstance(source, pd.DataFrame):
        _refuse_sheet(sheet)
        return _from_frame(source, 0, "row {} (counting from 0)")
    data = _read_bytes(source)
    # Files get misnamed, so their first bytes count for more than their suffix.
    if data.startswith(b"PK\x03\x04"):
        return pick_table(_load(load_sheets, data, "an xlsx workbook"), wanted, sheet)
    _refuse_sheet(sheet)
    if data.startswith(b"PAR1") and b"\0" in data:
        return _from_frame(_load(_parquet, data, "Parquet"), 1, "row {}")
    if source.suffix.lower() == ".dta":
        return _from_frame(_load(_stata, data, "a Stata file"), 1, "row {}")
    return split_text(decode(data, encoding), wanted)


def _refuse_sheet(sheet: str | None) -> None:
    if sheet is not None:
        raise ValueError("Only an xlsx workbook has sheets. Leave out --sheet.")


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise FileNotFoundError(f"No file {str(path)!r}. Check the path.") from None
    except OSError as error:
        raise ValueError(
            f"Cannot read {str(path)!r}: {error.strerror}. Give the path of a readable file."
        ) from None


def _load(loader: Callable[[bytes], Loaded], data: bytes, kind: str) -> Loaded:
    try:
        return loader(data)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # On a damaged file these readers raise errors of every type.
        raise ValueError(
            f"The file cannot be read as {kind} ({error}). Save it again, or as CSV."
        ) from error


def _parquet(data: bytes) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(data))


def _stata(data: bytes) -> pd.DataFrame:
    return pd.read_stata(io.BytesIO(data))


def _from_frame(frame: pd.DataFrame, first_row: int, place: str) -> Table:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    # Positions, because an index may repeat after a concat.
    cells = frame.set_axis(range(first_row, first_row + len(frame)))
    return Table([str(name) for name in frame.columns], cells, place)
