"""The two ways in which a check does not pass, and how it words them."""

import math
from typing import Any

import numpy as np


class CheckFailed(AssertionError):
    """The claim was shown to be false."""


class Inconclusive(AssertionError):
    """The claim was shown to be neither true nor false."""


def replay(check: str, *arguments: Any, **options: Any) -> str:
    """The call that repeats a check, bit for bit."""
    named = [f"{name}={_literal(x)}" for name, x in options.items() if x is not None]
    return f"{check}({', '.join(['problem', *map(_literal, arguments), *named])})"


def _literal(x: Any) -> str:
    if isinstance(x, dict):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in x.items()) + "}"
    return repr(x.item() if isinstance(x, np.generic) else x)


def message(headline: str, rows: dict[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join([headline, *(f"  {name:{width}}  {text}" for name, text in rows.items())])


def number(x: float, resolution: float) -> str:
    """Six digits, or as many more as it takes to show a change of `resolution`."""
    if not (0 < resolution < abs(x) < math.inf):
        return f"{x:.6g}"
    digits = math.ceil(math.log10(abs(x)) - math.log10(resolution)) + 2
    return f"{x:.{min(max(digits, 6), 17)}g}"
