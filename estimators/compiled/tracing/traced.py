"""An array that records what is done to it."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from estimators.aliases import Ints, Value
from estimators.compiled.tracing.graph import Graph
from estimators.compiled.tracing.scalar_rules import (
    BOOL,
    FLOAT,
    INT,
    LARGEST_WHOLE,
    DType,
    Rule,
    cast,
    rule_for,
)
from estimators.forward import Dual

# By NumPy's function, or by the name of a ufunc's method.
FUNCTIONS: dict[Any, Callable[..., Value]] = {}
_METHODS = frozenset({
    *("all", "argmax", "argmin", "clip", "cumprod", "cumsum", "dot", "max", "mean"),
    *("min", "nonzero", "prod", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes"),
    *("take", "var"),
})  # fmt: skip
_MIXES = "this mixes replications, or treats them unequally"


@dataclass(frozen=True)
class Rows:
    """What np.flatnonzero gives: an index that selects as its mask does."""

    mask: "Traced"

    def __len__(self) -> int:
        raise self.mask.graph.refuse("the number of replications that a mask selects is needed")

    size = property(__len__)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Any:
    def apply(self: "Traced", other: Value) -> Value:
        inputs = (other, self) if reflected else (self, other)
        return _called(ufunc, inputs) if type(other) in _SIMPLE else ufunc(*inputs)

    return apply


class Traced(NDArrayOperatorsMixin):
    """A node of the graph for each element of one replication. `axis` runs over replications.

    Once it has a view, it keeps `cells`: an integer array of its full shape, on which NumPy itself
    does the slicing and reshaping, so that views share what they would share. `x[mask]` keeps every
    replication, and notes in `within` which ones are meant.
    """

    __slots__ = ("__weakref__", "_cells", "_nodes", "axis", "dtype", "graph", "shape", "within")

    def __init__(
        self, graph: Graph, nodes: Value, dtype: DType, axis: int = 0, within: int | None = None
    ) -> None:
        """`nodes` is one node, or an array of them whose `axis` has length 1."""
        self.graph, self.dtype, self.axis, self.within = graph, dtype, axis, within
        self._cells: Ints | None = None
        self.shape: tuple[int, ...] = (graph.lanes,)
        if type(nodes) is not int and nodes.ndim > 1:
            self.shape = (*nodes.shape[:axis], graph.lanes, *nodes.shape[axis + 1 :])
        elif type(nodes) is not int:
            nodes = nodes.item()
        self._nodes = nodes

    # Code that treats arrays apart from numbers must take the same branch as it does on NumPy.
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return _ARRAY

    @property
    def nodes(self) -> Value:
        cells = self._cells
        if cells is None:
            return self._nodes
        first = cells.item(0) if cells.ndim == 1 else cells.take([0], self.axis)
        return first // self.graph.lanes

    @property
    def cells(self) -> Ints:
        if self._cells is None:
            self._cells = self._nodes * self.graph.lanes + self._lanes(self.axis, self.ndim)
        return self._cells

    def _lanes(self, axis: int, ndim: int) -> Ints:
        return np.arange(self.graph.lanes).reshape(-1, *[1] * (ndim - axis - 1))

    def rearranged(self, cells: Value) -> "Traced":
        """The array that has these of the graph's cells."""
        for axis, length in enumerate(np.shape(cells)):
            if length == self.graph.lanes and cells.size:
                nodes = cells.take([0], axis) // length
                if (cells == nodes * length + self._lanes(axis, cells.ndim)).all():
                    found = Traced(self.graph, nodes, self.dtype, axis, self.within)
                    found._cells = cells
                    return found
        raise self.graph.refuse(_MIXES)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def flags(self) -> Value:
        return SimpleNamespace(writeable=self._cells is None or self._cells.flags.writeable)

    @property
    def base(self) -> Value:
        return None if self._cells is None else self._cells.base

    @property
    def T(self) -> "Traced":
        return self.transpose()

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["Traced"]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"Traced({self.dtype}, shape={self.shape})"

    def _concrete(self, *args: object, **kwargs: object) -> NoReturn:
        raise self.graph.refuse(
            "a drawn value is needed as a plain array or number, as scipy.stats, np.vectorize and "
            "an index into most arrays need it; scipy.special, np.where and np.take do not"
        )

    __array__ = __bool__ = __float__ = __int__ = __index__ = __reduce_ex__ = _concrete

    def __copy__(self, *memo: object) -> "Traced":
        return Traced(self.graph, self.nodes, self.dtype, self.axis, self.within)

    copy = __deepcopy__ = __copy__

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        raise self.graph.refuse(f"the array attribute .{name} has no compiled form")

    def any(self, *args: Any, **kwargs: Any) -> Value:
        if args or kwargs or self.ndim > 1 or self.dtype != BOOL or self.within is not None:
            return np.any(self, *args, **kwargs)
        return np.bool_(self.graph.ever(self.nodes))  # asked at every turn of a loop

    def reshape(self, *shape: Any) -> "Traced":
        return self.rearranged(self.cells.reshape(*shape))

    def transpose(self, *axes: Any) -> "Traced":
        return self.rearranged(self.cells.transpose(*axes))

    def fill(self, other: Value) -> None:
        self[...] = other

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        if np.dtype(dtype) == self.dtype and not copy:
            return self
        return mapped(lambda _, x: x, [self], [np.dtype(dtype)], np.dtype(dtype))

    def _masked(self, index: Any) -> "tuple[Traced, Traced] | None":
        """A view, and the mask that `index` lays on it."""
        first, *rest = index if type(index) is tuple and index else (index,)
        mask = first.mask if isinstance(first, Rows) else first
        if type(mask) is not Traced or mask.dtype != BOOL or mask.axis or self.axis:
            return None
        return (self[(slice(None), *rest)] if rest else self), mask

    def _within(self, mask: "Traced") -> int:
        if mask.ndim > 1:
            raise self.graph.refuse("a mask selects another number of values in each replication")
        outer = shared_within([self, mask])
        return mask.nodes if outer is None else self.graph.apply("logical_and", outer, mask.nodes)

    def __getitem__(self, index: Any) -> "Traced":
        if masked := self._masked(index):
            view, mask = masked
            graph, within = self.graph, view._within(mask)
            if graph.on_pilot(within).all():  # its length may be taken to show that it holds all
                graph.exclude(graph.apply("logical_not", within))
            return Traced(graph, view.nodes, self.dtype, 0, within)
        picks = type(index) is tuple and len(index) == 2 == self.ndim and type(index[1]) is Traced
        if picks and not self.axis and np.array_equal(index[0], np.arange(len(self))):
            picked: Traced = FUNCTIONS[np.take_along_axis](self, index[1][:, None], 1)
            return picked[:, 0]
        return self.rearranged(self.cells[index])

    def __setitem__(self, index: Any, other: Value) -> None:
        if isinstance(other, Dual):
            other = other._constant("a value that depends on theta was written to a plain array")
        if masked := self._masked(index):
            view, mask = masked
            if type(other) is Traced:
                if other.within not in (None, view._within(mask)):
                    raise self.graph.refuse(_MIXES)
                other = Traced(self.graph, other.nodes, other.dtype, other.axis)
            elif np.ndim(other) > view.ndim - mask.ndim and len(other) != len(self):
                raise self.graph.refuse(_MIXES)
            if view.ndim > mask.ndim:
                mask = mask[(..., *[None] * (view.ndim - mask.ndim))]
            view[...] = chosen(mask, other, view, self.dtype)
            return
        target = self if index is ... else self[index]
        new = mapped(lambda _, old, new: new, [target, other], [self.dtype] * 2, self.dtype)
        if new.shape != target.shape:
            raise self.graph.refuse(_MIXES)
        self.within = new.within  # an array that was made to the length of a selection
        if self._cells is None:
            self._nodes = new.nodes
        else:
            self._cells[index] = new.cells

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **kwargs: Any) -> Value:
        if Dual in map(type, inputs):
            return NotImplemented
        if method == "__call__" and not kwargs and not ufunc.signature:
            return _called(ufunc, inputs)
        (out,) = kwargs.pop("out", None) or (None,)
        if type(out) is np.ndarray:
            self._concrete()
        where = kwargs.pop("where", True) if out is not None and method == "__call__" else True
        if method != "__call__":
            result = self._by_rule(method, f"{ufunc.__name__}.{method}", (ufunc, *inputs), kwargs)
        elif ufunc.signature or kwargs:
            result = self._by_rule(ufunc, f"this use of {ufunc.__name__}", inputs, kwargs)
        else:
            result = _called(ufunc, inputs)
        if out is None:
            return result
        if not np.can_cast(result.dtype, out.dtype, "same_kind"):
            raise self.graph.refuse(f"{result.dtype} values are written to an array of {out.dtype}")
        out[...] = result if where is True else np.where(where, result, out)
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        if Dual in types:
            return NotImplemented
        return self._by_rule(function, f"{function.__module__}.{function.__name__}", args, kwargs)

    # Straight to the rules, since a long loop is traced one operation at a time.
    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)

    def _by_rule(self, key: Any, name: str, args: Any, kwargs: Any) -> Value:
        if key not in FUNCTIONS:
            raise self.graph.refuse(f"{name} has no compiled form")
        try:
            return FUNCTIONS[key](*args, **kwargs)
        except (TypeError, AttributeError, ValueError) as error:
            raise self.graph.refuse(f"{name} has no compiled form for these arguments") from error


# Any other subclass of an array has arithmetic of its own.
PLAIN_ARRAYS: set[type] = {np.ndarray, list, tuple}
_SIMPLE = frozenset({Traced, float, int, np.float64})
_ARRAY = np.ndarray


def type_of(x: Value) -> DType | type:
    """A Python number has no dtype of its own, but takes that of the array it meets."""
    kind = type(x)
    if kind is float or kind is int:
        return kind
    return (x if kind is Traced else np.asarray(x)).dtype


def _on_floats(ufunc: np.ufunc, inputs: Sequence[Value]) -> Traced | None:
    """The usual case, quickly: numbers, and arrays of one float for each replication."""
    graph = None
    for x in inputs:
        if type(x) is Traced:
            usual = x.dtype is FLOAT and len(x.shape) == 1 and x.within is None
            if not usual or (graph and x.graph is not graph):
                return None
            graph = x.graph
        elif type(x) not in _SIMPLE:
            return None
    found = rule_for(ufunc, *[FLOAT] * len(inputs))
    if not (graph and found and found[1] == (FLOAT,) * len(inputs)):
        return None
    operands = [x.nodes if type(x) is Traced else graph.constant(x) for x in inputs]
    return Traced(graph, found[0](graph, *operands), found[2])


def _called(ufunc: np.ufunc, inputs: Sequence[Value]) -> Traced:
    if (quick := _on_floats(ufunc, inputs)) is not None:
        return quick
    types = [*map(type_of, inputs)]
    if not (found := rule_for(ufunc, *types)):
        names = ", ".join(np.dtype(kind).name for kind in types)
        raise first_traced(inputs).graph.refuse(f"{ufunc.__name__} of {names} has no compiled form")
    return mapped(found[0], inputs, found[1], found[2])


def chosen(condition: Value, a: Value, b: Value, dtype: DType) -> Traced:
    def rule(graph: Graph, *operands: int) -> int:
        node = graph.apply("where", *operands)
        if dtype == INT:
            sizes = (graph.bounds.get(x, abs(graph.constants.get(x, np.inf))) for x in operands[1:])
            graph.bounds[node] = min(max(sizes), LARGEST_WHOLE)
        return node

    return mapped(rule, [condition, a, b], [BOOL, dtype, dtype], dtype)


def first_traced(items: Sequence[Value]) -> Traced:
    for x in items:
        if type(x) is Traced:
            return x
    raise TypeError("no traced array")


def shared_within(arrays: Sequence[Traced]) -> int | None:
    found = {x.within for x in arrays} - {None}
    if len(found) > 1:
        raise arrays[0].graph.refuse(_MIXES)
    return found.pop() if found else None


def mapped(rule: Rule, inputs: Sequence[Value], wanted: Sequence[DType], dtype: DType) -> Traced:
    """`rule` on each element of the inputs, which are broadcast and cast to the `wanted` types."""
    arrays = [x for x in inputs if type(x) is Traced]
    graph, within = arrays[0].graph, shared_within(arrays)
    if dtype not in (FLOAT, INT, BOOL):
        raise graph.refuse(f"{dtype} values have no compiled form")
    # Axes are matched from the last.
    after = len(arrays[0].shape) - arrays[0].axis
    if any(x.graph is not graph or len(x.shape) - x.axis != after for x in arrays[1:]):
        raise graph.refuse(_MIXES)
    operands = [_nodes(graph, x, kind, after) for x, kind in zip(inputs, wanted, strict=True)]
    if _ARRAY not in map(type, operands):
        return Traced(graph, rule(graph, *operands), dtype, 0, within)
    operands = np.broadcast_arrays(*operands)  # type: ignore[assignment]
    columns = (x.ravel().tolist() for x in operands)
    nodes = np.array([*map(rule, itertools.repeat(graph), *columns)], np.int64)
    return Traced(graph, nodes.reshape(operands[0].shape), dtype, operands[0].ndim - after, within)


def _nodes(graph: Graph, x: Value, wanted: DType, after: int) -> Value:
    if type(x) is Traced:
        if x.dtype is wanted or wanted is FLOAT:
            return x.nodes
        return _each(lambda node: cast(graph, node, x.dtype, wanted), x.nodes)
    if wanted is FLOAT and isinstance(x, float | int):
        return graph.constant(x)
    if type(x) not in PLAIN_ARRAYS and not np.isscalar(x):
        raise graph.refuse(f"a drawn value meets a {type(x).__name__}")
    array = np.asarray(x).astype(wanted, copy=False)
    if array.ndim >= after and array.shape[-after] != 1:
        first = array.take([0], -after)
        same = (array == first) | ((array != array) & (first != first))
        if array.shape[-after] != graph.lanes or not same.all():
            raise graph.refuse(_MIXES)
        array = first
    if wanted == INT and not (abs(array.astype(float)) < LARGEST_WHOLE).all():
        raise graph.refuse(f"whole numbers beyond {LARGEST_WHOLE:.0e} have no compiled form")
    return _each(graph.constant, array.astype(float) if array.ndim else float(array))


def _each(function: Callable[[Any], int], items: Value) -> Value:
    if type(items) is not _ARRAY:
        return function(items)
    return np.array([*map(function, items.ravel().tolist())], np.int64).reshape(items.shape)


def filled(graph: Graph, array: Value, axis: int) -> Traced:
    """A plain array that is the same in every replication."""
    nodes = _nodes(graph, array, array.dtype, array.ndim - axis)
    return Traced(graph, nodes, array.dtype, axis).astype(array.dtype)
