from estimators.errors import EstimatorWarning

__all__ = ["EstimatorWarning"]
