"""The axes of a results Dataset, put into the one shape that every analysis expects."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

_AXES = ("theta", "h", "R", "seed")
_TRAITS = ("uses_h", "target")


def normalized(data: xr.Dataset) -> xr.Dataset:
    """`data` along (estimator, *params, theta, h, R, seed), with `uses_h` and `target`.

    Axes that `.sel` left as scalars become dimensions again; `shaped_like` undoes that.
    """
    if "estimator" not in data.coords:
        raise ValueError("results have no 'estimator' coordinate")
    data = data.expand_dims(_scalar_axes(data))
    for dim in data.sizes:
        if dim not in data.coords:
            data = data.assign_coords({dim: np.arange(data.sizes[dim])})
        labels = data.indexes[dim]
        if labels.empty:
            raise ValueError(f"results are empty along {dim!r}")
        if labels.has_duplicates:
            repeated = labels[labels.duplicated()].tolist()[0]
            raise ValueError(f"{dim} label {repeated!r} is repeated, so it would count twice")
    data = data.assign_coords(
        uses_h=("estimator", _trait(data, "uses_h", "h" in data.dims).astype(bool)),
        target=("estimator", _trait(data, "target", "value")),
    )
    return data.transpose("estimator", *parameters(data), *present(data, _AXES))


def normalized_results(results: xr.Dataset) -> xr.Dataset:
    if not isinstance(results, xr.Dataset):
        raise ValueError(f"results must be an xarray Dataset, not {type(results).__name__}")
    for name in ("estimate", "stderr"):
        if name not in results:
            raise ValueError(f"results have no {name!r}: pass what run or read_table returned")
    if "seed" not in results.coords and "seed" not in results.dims:
        raise ValueError("results have no 'seed' dimension to summarise over")
    return normalized(results)


def shaped_like(output: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """`output` with the axes that are scalars in `results` as scalars again."""
    return output.squeeze(present(output, _scalar_axes(results)))


def present(data: xr.Dataset, names: Iterable[str]) -> list[str]:
    return [name for name in names if name in data.dims]


def parameters(data: xr.Dataset) -> list[str]:
    return [str(dim) for dim in data.sizes if dim not in ("estimator", *_AXES)]


def scenario_dims(data: xr.Dataset) -> list[str]:
    """The dimensions that say which problem is being solved, as opposed to how."""
    return [*parameters(data), *present(data, ["theta"])]


def cell_dims(data: xr.Dataset) -> list[str]:
    """The dimensions of a summary."""
    return ["estimator", *scenario_dims(data), *present(data, ["h", "R"])]


def distinct(data: xr.Dataset) -> xr.DataArray:
    """False on the copies of an h-free method along h."""
    if "h" not in data.dims:
        return xr.ones_like(data["uses_h"])
    first = xr.DataArray(np.arange(data.sizes["h"]) == 0, {"h": data["h"].variable})
    return data["uses_h"] | first


def count_distinct(data: xr.Dataset) -> int:
    mask = distinct(data)
    others = [data.sizes[dim] for dim in cell_dims(data) if dim not in mask.dims]
    return int(mask.sum()) * int(np.prod(others))


def check_label(data: xr.Dataset, label: Hashable, argument: str) -> None:
    labels = data["estimator"].values.tolist()
    if label not in labels:
        raise ValueError(f"{argument} {label!r} is not one of the methods {labels}")


def check_probability(value: float, argument: str) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{argument} must lie strictly between 0 and 1, not {value!r}")


def _scalar_axes(data: xr.Dataset) -> list[str]:
    return [str(name) for name, c in data.coords.items() if c.ndim == 0 and name not in _TRAITS]


def _trait(data: xr.Dataset, name: str, default: object) -> np.ndarray[Any, np.dtype[Any]]:
    """One value per method, also where joining runs has spread it along another dimension."""
    if name not in data.variables:
        return np.full(data.sizes["estimator"], default, dtype=object)
    trait = data[name].reset_coords(drop=True).compute()
    trait = trait.broadcast_like(data["estimator"]).transpose("estimator", ...)
    rows = trait.values.reshape(data.sizes["estimator"], -1)
    known = trait.notnull().values.reshape(rows.shape)
    return np.asarray(rows[np.arange(len(rows)), known.argmax(axis=1)], dtype=object)
