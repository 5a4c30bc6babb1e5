"""An array that carries its derivative through NumPy."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from estimators.aliases import Value
from estimators.errors import LostDerivative

Rule = Callable[..., Value]

UFUNC_RULES: dict[Any, Rule] = {}
# Keyed by the name of a ufunc's method, such as "reduce"; they take the ufunc first.
UFUNC_METHOD_RULES: dict[str, Rule] = {}
FUNCTION_RULES: dict[Any, Rule] = {}

_AS_NUMBER = (
    "a value that depends on theta was turned into a Python number, as float(), int() and the "
    "math module do, which would drop its derivative. Use NumPy on it as it is: np.exp(theta) "
    "for math.exp(theta), np.floor(theta) for int(theta)"
)
_AS_ARRAY = (
    "a value that depends on theta was turned into a plain array, which would drop its "
    "derivative. Leave out np.asarray(x); write np.stack([a, b]) for np.array([a, b]), and "
    "scipy.special.ndtr(x) for scipy.stats.norm.cdf(x). To fill an array, make it from a draw "
    "with np.zeros_like(x), or use np.where"
)
_METHODS = (
    "all any argmax argmin argsort clip copy cumprod cumsum diagonal dot max mean min prod ravel "
    "repeat round searchsorted squeeze std sum swapaxes take trace var"
)


class Dual(NDArrayOperatorsMixin):
    """A value and its derivative in one direction, of the same shape.

    Each Dual owns both arrays unless it is a view of another, so that assignment to one changes
    just what it would change in NumPy. Both may be Duals in turn, which gives second derivatives.
    """

    __slots__ = ("tangent", "value")

    def __init__(self, value: Value, tangent: Value) -> None:
        self.value = value
        self.tangent = tangent

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self.value, "shape", ())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return getattr(self.value, "size", 1)

    @property
    def dtype(self) -> np.dtype[np.float64]:
        return np.dtype(np.float64)

    @property
    def T(self) -> Value:
        return self.transpose()

    @property
    def real(self) -> "Dual":
        return self

    def __repr__(self) -> str:
        return f"Dual({self.value!r}, {self.tangent!r})"

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Dual"]:
        return map(Dual, self.value, self.tangent)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.tangent[index])

    def __setitem__(self, index: Any, other: Value) -> None:
        self.value[index] = value_of(other)
        self.tangent[index] = other.tangent if isinstance(other, Dual) else 0.0

    def _constant(self, complaint: str) -> Value:
        if moves(self):
            raise LostDerivative(complaint)
        return self.value

    def __float__(self) -> float:
        return float(self._constant(_AS_NUMBER))

    def __int__(self) -> int:
        return int(self._constant(_AS_NUMBER))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Value:
        return np.array(self._constant(_AS_ARRAY), dtype=dtype, copy=copy or None)

    def __hash__(self) -> NoReturn:
        raise LostDerivative(
            "a value that depends on theta was used as a key, as a cache does, which would drop "
            "its derivative. Compute from it directly"
        )

    def __round__(self, decimals: int = 0) -> Value:
        return np.round(self, decimals)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS.split():
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self._constant(_no_rule(f"the array method .{name}"))), name)

    def reshape(self, *shape: Any) -> Value:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def transpose(self, *axes: Any) -> Value:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self) -> Value:
        return np.copy(np.ravel(self))

    def fill(self, other: Value) -> None:
        self[...] = other

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis=axis)

    def astype(self, dtype: Any, copy: bool = True) -> Value:
        return FUNCTION_RULES[np.astype](self, dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **kwargs: Any) -> Value:
        rule = UFUNC_RULES.get(ufunc)
        if rule and method == "__call__" and not kwargs:
            return rule(*inputs)
        options = {key: item for key, item in kwargs.items() if key not in ("out", "where")}
        if options.get("dtype") in (None, float, np.float64):
            options.pop("dtype", None)
        if rule and method == "__call__" and not options:
            return _store(rule(*inputs), inputs, kwargs.get("out"), kwargs.get("where", True))
        if rule and method in UFUNC_METHOD_RULES and not kwargs.keys() & {"out", "where"}:
            return UFUNC_METHOD_RULES[method](ufunc, *inputs, **options)
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        name += f" with {', '.join(kwargs)}=" if rule and kwargs else ""
        return without_rule(name, getattr(ufunc, method), inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        rule = FUNCTION_RULES.get(function)
        if rule is None or kwargs.get("out") is not None:
            return without_rule(f"numpy.{function.__name__}", function, args, kwargs)
        return rule(*args, **kwargs)


def value_of(x: Value) -> Value:
    return x.value if isinstance(x, Dual) else x


def plain(x: Value) -> Value:
    """`x` without any derivative."""
    while isinstance(x, Dual):
        x = x.value
    return x


def tangent_of(x: Value) -> Value:
    return x.tangent if isinstance(x, Dual) else np.zeros(np.shape(x))


def moves(x: Value) -> bool:
    """Whether `x`, or anything in a list or tuple `x`, has a derivative other than zero."""
    if isinstance(x, list | tuple):
        return any(map(moves, x))
    if not isinstance(x, Dual):
        return False
    return bool(np.any(plain(x.tangent))) or moves(x.value) or moves(x.tangent)


def map_leaves(function: Rule, x: Value) -> Value:
    if isinstance(x, list | tuple):
        return type(x)(map_leaves(function, item) for item in x)
    return function(x)


def _no_rule(name: str) -> str:
    return (
        f"no derivative is known for {name}. Write that step with arithmetic, np.where, common "
        "ufuncs or scipy.special"
    )


def without_rule(name: str, function: Rule, args: Any, kwargs: dict[str, Any]) -> Value:
    """An operation that we cannot differentiate is harmless only on constants."""
    if moves(args) or moves(list(kwargs.values())):
        raise LostDerivative(_no_rule(name))
    options = {key: map_leaves(plain, item) for key, item in kwargs.items()}
    return function(*map_leaves(plain, args), **options)


def _store(result: Value, inputs: tuple[Value, ...], out: Any, where: Value) -> Value:
    """Give `result` the effect that `out=` and the in-place operators have in NumPy."""
    if out is None:
        return result
    (target,) = out
    if where is not True:
        result = np.where(where, result, target)
    if isinstance(target, Dual) and not isinstance(plain(target), np.ndarray):
        return result  # `theta += 1` makes a new number, as it does for a float
    if isinstance(target, Dual) or not isinstance(result, Dual):
        target[...] = result
        return target
    if target is not inputs[0] or target.dtype.kind != "f":
        raise LostDerivative(
            "a value that depends on theta was written into a plain array. Write `y = y + x` or "
            "`y = np.exp(x)` in place of `y += x` or `out=y`"
        )
    # `plain += dual` rebinds the name to what we return. Any other name for the old array would
    # silently miss the update, so it is left holding NaN.
    target[...] = np.nan
    return result
