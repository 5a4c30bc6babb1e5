"""Copies of dask arrays that are read afresh, once some others have been computed."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array as da
from dask.base import clone_key
from dask.blockwise import Blockwise
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer


def read_after(arrays: Mapping[str, Any], awaited: Sequence[Any]) -> dict[str, Any]:
    return dict(bind({name: _cloneable(array) for name, array in arrays.items()}, awaited))


def _cloneable(array: Any) -> Any:
    layers = {
        name: layer if isinstance(layer, Blockwise) else _Tasks(layer)
        for name, layer in array.dask.layers.items()
    }
    graph = HighLevelGraph(layers, array.dask.dependencies)
    return da.Array(graph, array.name, array.chunks, meta=array._meta)


class _Tasks(MaterializedLayer):
    """dask renames inputs only in tasks that are tuples, and a slice's tasks are objects.

    Their copies would point at the first reading, which dask may have fused away.
    """

    def clone(self, keys: set[Any], seed: Hashable, bind_to: Any = None) -> tuple[Layer, bool]:
        tasks = {key: task for key, task in self.items() if getattr(task, "dependencies", None)}
        others = MaterializedLayer({key: x for key, x in self.items() if key not in tasks})
        cloned, bound = others.clone(keys, seed, bind_to)
        layer = dict(cloned)
        for key, task in tasks.items():
            inputs = {old: clone_key(old, seed) for old in task.dependencies if old in keys}
            new = clone_key(key, seed)
            layer[new] = task.substitute(inputs, key=new)
        return MaterializedLayer(layer), bound
