import json

import numpy as np
import pytest
import xarray as xr
from scipy import special


@pytest.fixture(scope="session")
def results():
    """Build results from estimates along (estimator, *axes, seed). The methods are a, b, c, …"""

    def results(estimate, stderr=1.0, truth=0.0, *, axes=None, provenance=None, **cells):
        estimate = np.asarray(estimate, dtype=float)
        labels = np.array(list("abcdefgh"[: len(estimate)]), dtype=object)
        coords = {"estimator": labels, **(axes or {}), "seed": np.arange(estimate.shape[-1])}
        traits = {k: ("estimator", cells.pop(k)) for k in ("uses_h", "target") if k in cells}
        cells |= {"estimate": estimate, "stderr": stderr}
        variables = {
            name: (list(coords), np.broadcast_to(values, estimate.shape).copy())
            for name, values in cells.items()
        }
        attrs = {"provenance": json.dumps(provenance or {})}
        return xr.Dataset(variables | {"truth": truth}, coords | traits, attrs)

    return results


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def standard():
    """n values in the shape of a normal sample, with mean exactly 0 and mean square exactly 1."""

    def standard(n):
        values = special.ndtri((np.arange(n) + 0.5) / n)
        return (values - values.mean()) / values.std()

    return standard
