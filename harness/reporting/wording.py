"""Numbers, labels and settings as people read them."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

MISSING = "–"
_SYMBOLS = {"theta": "θ"}


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if 1e-3 <= abs(value) < 1e5:
        rounded = float(f"{value:.{digits}g}")
        return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def with_error(value: float, error: float) -> str:
    """`value ± error`, to the error's second digit but never to more than six of the value's."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return number(value)
    if error == 0:
        return f"{number(value)} ± 0"
    size = max(abs(value), error)
    exponent = 0 if 1e-3 <= size < 1e5 else math.floor(math.log10(size))
    last = max(math.floor(math.log10(error)) - 1, math.floor(math.log10(size)) - 5)
    if last > math.floor(math.log10(error)) or exponent < -300:
        return f"{number(value, 4)} ± {number(error, 1)}"
    decimals, unit = max(0, exponent - last), 10.0**exponent
    pair = f"{value / unit:z.{decimals}f} ± {error / unit:.{decimals}f}"
    return f"({pair})e{exponent}" if exponent else pair


def percent(share: float, error: float = math.nan) -> str:
    if math.isnan(share):
        return MISSING
    return f"{100 * share:.1f}%" if math.isnan(error) else f"{100 * share:.1f} ± {100 * error:.1f}%"


def label(value: object) -> str:
    """A coordinate's value. Control characters go, since a terminal would obey them."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        real = float(value)
        if math.isnan(real):
            return MISSING
        # Steps from `geomspace` have endless digits; labels that were typed keep all of theirs.
        return f"{real:.12g}" if float(f"{real:.11g}") == float(f"{real:.15g}") else f"{real:.4g}"
    return "".join(c if c.isprintable() else " " for c in str(value))


def symbol(dim: str) -> str:
    return _SYMBOLS.get(dim, label(dim))


def setting(row: Mapping[str, Any], dims: Iterable[str]) -> str:
    """Such as "θ = 1, R = 100". The h of a method that uses none is left out."""
    shown = {symbol(dim): label(row[dim]) for dim in dims}
    return ", ".join(f"{name} = {text}" for name, text in shown.items() if text != MISSING)


def listing(items: Sequence[str], most: int = 6) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
