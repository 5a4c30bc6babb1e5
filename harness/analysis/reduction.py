"""Run NumPy kernels over the cells, eagerly or on dask.

Arrays have one axis per dimension of the grid, of length 1 where they do not vary, with seed
last. A kernel returns named arrays, which travel together as one array of records.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from harness.analysis.grid import cell_dims

Array: TypeAlias = Any  # NumPy's or dask's
Values: TypeAlias = NDArray[Any]
Chunk: TypeAlias = Mapping[str, Values]
Kernel: TypeAlias = Callable[[Chunk], Chunk]

# A kernel sees about this many cells at once, so that its temporaries stay in the cache.
_SLAB_CELLS = 2**16
_SLAB_MIN_SEEDS = 64
_MERGES: dict[str, tuple[np.ufunc, float]] = {
    "min_": (np.minimum, np.inf),
    "max_": (np.maximum, -np.inf),
}


def laid_out(variable: xr.DataArray, results: xr.Dataset) -> Array:
    dims = [*cell_dims(results), "seed"]
    own = variable.variable.transpose(*dims, missing_dims="ignore")
    return own.data[tuple(slice(None) if dim in own.dims else None for dim in dims)]


def labelled(fields: Mapping[str, Array], results: xr.Dataset) -> xr.Dataset:
    """Reduced arrays as a Dataset on the coordinates of `results`."""
    dims = cell_dims(results)
    coords = {name: c.variable for name, c in results.coords.items() if "seed" not in c.dims}
    return xr.Dataset({name: (dims, field[..., 0]) for name, field in fields.items()}, coords)


def fields_of(records: Array) -> dict[str, Array]:
    return {name: records[name] for name in records.dtype.names}


def total(values: Values) -> Values:
    return np.asarray(values.sum(axis=-1, keepdims=True))


def reduce_seeds(
    kernel: Kernel, cells: Mapping[str, Array], earlier: Mapping[str, Array] | None = None
) -> Array:
    """Merge what `kernel` gives for each run of seeds.

    Fields named `min_*` and `max_*` merge as such and the others add. If there is a field `gives`,
    a set of bits, then fields not named `all_*` come only from runs that have every bit. `earlier`
    holds the results of previous passes, which the kernel finds in its chunk beside the cells.
    """
    partials = _per_chunk(partial(_reduce_chunk, kernel), _together(cells, earlier or {}))
    if not _is_lazy(partials):
        return partials
    import dask.array as da

    return da.reduction(
        partials, _merge, _merge, axis=-1, keepdims=True, dtype=partials.dtype, meta=partials._meta
    )


def over_all_seeds(
    each_cell: Callable[[Chunk], Values],
    kernel: Kernel,
    cells: Mapping[str, Array],
    earlier: Mapping[str, Array],
) -> Array:
    """Give `kernel` the `values` of `each_cell` for all of a setting's seeds at once."""
    values = _per_chunk(each_cell, _together(cells, earlier), reduces=False)
    whole = values.rechunk({-1: -1}) if _is_lazy(values) else values
    return map_settings(kernel, {"values": whole, **earlier})


def map_settings(kernel: Kernel, reduced: Mapping[str, Array]) -> Array:
    """Apply `kernel` to arrays that are in one piece along seed."""
    return _per_chunk(partial(_records, kernel), reduced)


def _is_lazy(array: Array) -> bool:
    """Without importing dask, which results in memory need not wait for."""
    return hasattr(array, "dask")


def _together(cells: Mapping[str, Array], earlier: Mapping[str, Array]) -> dict[str, Array]:
    if awaited := [array for array in earlier.values() if _is_lazy(array)]:
        from harness.analysis.rereading import read_after

        # Read the chunks afresh: shared with the earlier pass, all would be held until it ends.
        cells = {**cells, **read_after({k: a for k, a in cells.items() if _is_lazy(a)}, awaited)}
    return {**cells, **earlier}


def _per_chunk(
    function: Callable[[Chunk], Values], arrays: Mapping[str, Array], *, reduces: bool = True
) -> Array:
    lazy = [array for array in arrays.values() if _is_lazy(array)]
    if not lazy:
        return function(arrays)
    import dask.array as da

    axes = tuple(range(lazy[0].ndim))
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    chunks = [next((a.chunks[i] for a in lazy if a.shape[i] == shape[i]), -1) for i in axes]
    operands: list[Any] = []
    for array in arrays.values():
        own = tuple(chunks[i] if array.shape[i] > 1 else 1 for i in axes)
        operands += [array.rechunk(own) if _is_lazy(array) else da.from_array(array, own), axes]
    sample = function({name: np.zeros((1,) * len(axes), a.dtype) for name, a in arrays.items()})
    return da.blockwise(
        partial(_call_by_name, function, tuple(arrays)),
        axes,
        *operands,
        adjust_chunks={axes[-1]: 1} if reduces else None,
        meta=np.empty((0,) * len(axes), sample.dtype),
        token="summarize",
    )


def _call_by_name(
    function: Callable[[Chunk], Values], names: tuple[str, ...], *arrays: Values
) -> Values:
    return function(dict(zip(names, arrays, strict=True)))


def _reduce_chunk(kernel: Kernel, chunk: Chunk) -> Values:
    *settings, seeds = np.broadcast_shapes(*(array.shape for array in chunk.values()))
    step = max(_SLAB_MIN_SEEDS, _SLAB_CELLS // int(np.prod(settings)))
    merged = None
    for start in range(0, seeds, step):
        slab = {k: a[..., start : start + step] if a.shape[-1] > 1 else a for k, a in chunk.items()}
        part = _records(kernel, slab)
        merged = part if merged is None else _merge(np.concatenate([merged, part], axis=-1))
    assert merged is not None
    return merged


def _records(kernel: Kernel, chunk: Chunk) -> Values:
    # Kernels divide by zero on purpose: NaN is the answer for a measure that does not exist.
    with np.errstate(all="ignore"):
        fields = kernel(chunk)
    shape = (*np.broadcast_shapes(*(array.shape for array in chunk.values()))[:-1], 1)
    layout = [(name, field.dtype, field.shape[len(shape) :]) for name, field in fields.items()]
    records = np.empty(shape, layout)
    for name, field in fields.items():
        records[name] = field
    return records


def _merge(partials: Values, axis: object = None, keepdims: bool = True) -> Values:
    merged = np.empty((*partials.shape[:-1], 1), partials.dtype)
    along: dict[str, Any] = {"axis": partials.ndim - 1, "keepdims": True}
    fields, complete = fields_of(partials), True
    if "gives" in fields:
        merged["gives"] = np.bitwise_or.reduce(fields["gives"], **along)
        complete = fields.pop("gives") == merged["gives"]
    for name, field in fields.items():
        operation, initial = _MERGES.get(name.removeprefix("all_")[:4], (np.add, 0))
        where = name.startswith("all_") or complete
        with np.errstate(all="ignore"):
            merged[name] = operation.reduce(field, initial=initial, where=where, **along)
    return merged
