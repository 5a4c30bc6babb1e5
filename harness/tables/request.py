"""What `read_table` was asked for, checked before any file is opened."""

import math
import shlex
from dataclasses import asdict, dataclass
from pathlib import Path

from harness.tables.numerals import is_number


@dataclass(frozen=True)
class Request:
    """The fields are named as the options of `mcharness summarize` are."""

    estimate: str
    stderr: str
    method: str | None
    replicate: str
    truth: float | str | None
    by: tuple[str, ...]
    lower: str | None
    upper: str | None
    dof: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None

    def __post_init__(self) -> None:
        for option, name in self.columns():
            if not isinstance(name, str) or not name.strip():
                raise ValueError(f"--{option} takes the name of a column, not {name!r}.")
        if (self.lower is None) != (self.upper is None):
            raise ValueError("Give both --lower and --upper, or neither.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal is '.' or ',', not {self.decimal!r}.")
        truth = self.truth
        if truth is None or isinstance(truth, str):
            return
        if not (is_number(truth) and math.isfinite(truth)):
            raise ValueError(f"--truth takes a finite number or a column's name, not {truth!r}.")

    def measured(self) -> dict[str, str]:
        """The column for each cell variable."""
        optional = {"lower": self.lower, "upper": self.upper, "dof": self.dof}
        given = {variable: name for variable, name in optional.items() if name is not None}
        return {"estimate": self.estimate, "stderr": self.stderr, **given}

    def columns(self) -> list[tuple[str, str]]:
        """The option and name of each column that must be there. `truth` may be no column."""
        method = [] if self.method is None else [("method", self.method)]
        by = [("by", name) for name in self.by]
        return [*self.measured().items(), *method, *by, ("replicate", self.replicate)]

    def provenance(self, path: Path | None) -> dict[str, str]:
        given = {option: value for option, value in asdict(self).items() if value is not None}
        if not self.by:
            del given["by"]
        if is_number(self.truth):
            given["truth"] = float(given["truth"])
        if path is None:
            keywords = ", ".join(f"{k}={v!r}" for k, v in ({"method": None} | given).items())
            return {"name": "table", "command": f"read_table(frame, {keywords})"}
        words = ["mcharness", "summarize", str(path)]
        for option, value in given.items():
            words += [f"--{option}", ",".join(value) if option == "by" else str(value)]
        return {"name": path.stem, "command": shlex.join(words)}
