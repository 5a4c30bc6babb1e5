"""Type aliases shared by the package."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Words: TypeAlias = NDArray[np.uint64]

# A number, an array, or either one carrying a derivative: whatever NumPy code may be handed.
Value: TypeAlias = Any
Model: TypeAlias = Callable[..., Value]
Params: TypeAlias = Mapping[str, Any]
