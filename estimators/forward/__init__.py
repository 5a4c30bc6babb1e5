"""Forward-mode differentiation of plain NumPy code, which sees every θ-dependent comparison."""

from estimators.forward import functions, special, ufuncs  # noqa: F401  (they register the rules)
from estimators.forward.dual import Dual, plain, tangent_of

__all__ = ["Dual", "plain", "tangent_of"]
