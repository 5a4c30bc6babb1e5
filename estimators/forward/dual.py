"""An array that carries its derivative through NumPy."""

import inspect
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from estimators.aliases import Value
from estimators.errors import LostDerivative
from estimators.forward.aliasing import lent, require_unshared, retire

Rule = Callable[..., Value]

UFUNC_RULES: dict[Any, Rule] = {}
# Keyed by the name of a ufunc's method, such as "reduce"; they take the ufunc first.
UFUNC_METHOD_RULES: dict[str, Rule] = {}
FUNCTION_RULES: dict[Any, Rule] = {}

FILLING = "Before assigning to part of an array a, write a = np.array(a, float)"
_AS_NUMBER = (
    "a value that depends on theta was turned into a Python number, which would drop its "
    f"derivative. Write x for float(x) or np.float64(x), and np.floor(x) for int(x). {FILLING}"
)
_AS_ARRAY = (
    "a value that depends on theta was turned into a plain array, which would drop its "
    "derivative. Write a @ x for a.dot(x), np.where for np.vectorize, and np.array for a name "
    f"imported from NumPy. {FILLING}"
)
_IN_SCIPY = {
    "stats": (
        "this function of scipy.stats would drop the derivative of a value that depends on theta. "
        "Write it with NumPy, scipy.special, or a distribution's pdf, cdf, sf or ppf"
    ),
    "special": (
        "this function of scipy.special would drop the derivative of a value that depends on "
        "theta. Write it with others, as special.binom(n, k) for special.comb(n, k)"
    ),
}
_METHODS = (
    "all any argmax argmin argsort clip conj conjugate copy cumprod cumsum diagonal dot max mean "
    "min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take trace var"
)
_SEQUENCES = (list, tuple)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Any:
    def apply(self: "Dual", other: Value) -> Value:
        rule = UFUNC_RULES[ufunc] if type(other) in _OPERANDS else ufunc
        return rule(other, self) if reflected else rule(self, other)

    return apply


class Dual(NDArrayOperatorsMixin):
    """A value and its derivative in one direction, of the same shape.

    Each Dual owns both arrays unless it is a view of another, so that assignment to one changes
    just what it would change in NumPy. Both may be Duals in turn, which gives second derivatives;
    `variable` makes such a one. A kink is a jump of the first derivative, so nested Duals record
    each `maximum`, `abs`, `sort` and the like as a switch of the kind "kink".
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
    def mT(self) -> Value:
        return np.swapaxes(self, -1, -2)

    @property
    def real(self) -> Value:
        return np.real(self)

    @property
    def imag(self) -> Value:
        return np.imag(self)

    @property
    def flat(self) -> Value:
        if not np.asarray(plain(self)).flags.c_contiguous:
            raise LostDerivative(_no_rule(".flat of an array that is not contiguous"))
        return self.reshape(-1)

    def __copy__(self) -> Value:
        return np.copy(self) if self.ndim else self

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
        other = gathered(other)
        if moves(other):
            require_unshared(plain(self))
        self.value[index] = value_of(other)
        self.tangent[index] = other.tangent if isinstance(other, Dual) else 0.0

    def _constant(self, complaint: str) -> Value:
        if moves(self):
            part = _calling_part_of_scipy()
            otherwise = _no_rule(f"this function of scipy.{part}") if part else complaint
            raise LostDerivative(_IN_SCIPY.get(part, otherwise))
        return _lent(self)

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

    def item(self, *index: Any) -> Value:
        return self[index] if index[1:] else np.ravel(self)[index[0] if index else 0]

    def tolist(self) -> Value:
        return [item.tolist() for item in self] if self.ndim else self

    def fill(self, other: Value) -> None:
        self[...] = other

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis=axis)

    def astype(self, dtype: Any, copy: bool = True) -> Value:
        return FUNCTION_RULES[np.astype](self, dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **kwargs: Any) -> Value:
        rule = UFUNC_RULES.get(ufunc)
        if isinstance(inputs[0], _SEQUENCES) or isinstance(inputs[-1], _SEQUENCES):
            inputs = tuple(map(gathered, inputs))
        if rule and method == "__call__" and not kwargs:
            return rule(*inputs)
        options = {key: item for key, item in kwargs.items() if key not in ("out", "where")}
        if options.get("dtype") in (None, float, np.float64):
            options.pop("dtype", None)
        if rule and method == "__call__" and not options:
            return _store(rule(*inputs), inputs, kwargs.get("out"), kwargs.get("where", True))
        if rule and method in UFUNC_METHOD_RULES:
            options |= {"where": kwargs["where"]} if "where" in kwargs else {}
            result = UFUNC_METHOD_RULES[method](ufunc, *inputs, **options)
            return _store(result, (None,), kwargs.get("out"), True)
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        name += f" with {', '.join(kwargs)}=" if rule and kwargs else ""
        return without_rule(name, getattr(ufunc, method), inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        rule = FUNCTION_RULES.get(function)
        name = f"{function.__module__}.{function.__name__}"
        if rule is None:
            return without_rule(name, function, args, kwargs)
        if "out" in kwargs:
            kwargs = dict(kwargs)
            out = kwargs.pop("out")
            return _store(function(*args, **kwargs), (None,), None if out is None else (out,), True)
        if not args:
            bound = inspect.signature(function).bind(**kwargs)
            args, kwargs = bound.args, bound.kwargs
        try:
            return rule(*args, **kwargs)
        except TypeError:
            if _takes(rule, args, kwargs):
                raise
        if kwargs.get("dtype") in (float, np.float64):
            return function(*args, **{key: x for key, x in kwargs.items() if key != "dtype"})
        return without_rule(f"{name} with these options", function, args, kwargs)

    # Straight to the rules: NumPy's dispatch would cost more than the arithmetic on short arrays.
    __add__ = __radd__ = _operator(np.add)
    __mul__ = __rmul__ = _operator(np.multiply)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)


_OPERANDS = frozenset({Dual, float, int, np.float64, np.ndarray})


def _takes(rule: Rule, args: Any, kwargs: Any) -> bool:
    try:
        inspect.signature(rule).bind(*args, **kwargs)
    except TypeError:
        return False
    return True


def _calling_part_of_scipy() -> str:
    """The subpackage of SciPy that the user's code called on the way here, if any."""
    part = ""
    frame: FrameType | None = sys._getframe(3)
    while frame is not None:
        package, *inner = frame.f_globals.get("__name__", "").split(".")
        if package not in ("numpy", "scipy"):
            break
        part, frame = inner[0] if package == "scipy" and inner else part, frame.f_back
    return part


def gathered(x: Value) -> Value:
    """A list or tuple as one array, which carries the derivatives of its items."""
    if not isinstance(x, _SEQUENCES):
        return x
    items = [gathered(item) for item in x]
    return np.stack(items) if any(isinstance(item, Dual) for item in items) else np.asarray(x)


def value_of(x: Value) -> Value:
    return x.value if isinstance(x, Dual) else x


def plain(x: Value) -> Value:
    """`x` without any derivative."""
    while isinstance(x, Dual):
        x = x.value
    return x


def depth(x: Value) -> int:
    """How many orders of derivative `x` carries."""
    return 1 + max(depth(x.value), depth(x.tangent)) if isinstance(x, Dual) else 0


def constant(x: Value, order: int) -> Value:
    """`x` with derivatives of 0 up to `order`, so that any Dual of that depth can be put in it."""
    if not order:
        return x
    zeros = np.zeros_like(x) if isinstance(x, np.ndarray) else np.float64(0.0)
    return Dual(constant(x, order - 1), constant(zeros, order - 1))


def variable(x: float, order: int = 1, speed: float = 1.0) -> Value:
    """The number `x`. The n-th derivative of a result is its n-th `.tangent`.

    `speed` is that of the outermost derivative, which can so be taken along something else.
    """
    if not order:
        return np.float64(x)
    return Dual(variable(x, order - 1), constant(np.float64(speed), order - 1))


def derivative(x: Value, order: int) -> Value:
    """The `order`-th `.tangent` of `x`."""
    return derivative(tangent_of(x), order - 1) if order else x


def tangent_of(x: Value) -> Value:
    return x.tangent if isinstance(x, Dual) else np.zeros(np.shape(x))


def moves(x: Value) -> bool:
    """Whether `x`, or anything in a list or tuple `x`, has a derivative other than zero."""
    if not isinstance(x, Dual):
        return isinstance(x, _SEQUENCES) and any(map(moves, x))
    if type(x.tangent) is np.float64 and type(x.value) is np.float64:
        return bool(x.tangent)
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
    options = {key: map_leaves(_lent, item) for key, item in kwargs.items()}
    return function(*map_leaves(_lent, args), **options)


def _lent(x: Value) -> Value:
    is_array = isinstance(x, Dual) and isinstance(plain(x), np.ndarray)
    return lent(plain(x)) if is_array else plain(x)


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
    retire(target, sys._getframe(2))  # `plain += dual` binds the name to what is returned
    return result
