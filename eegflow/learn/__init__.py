"""scikit-learn estimators that take NumPy and Dask arrays alike."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that a worker which needs one module does not import the rest.
_HOMES = {
    "VarianceFilter": "variance",
    "RFE": "rfe",
    "BackwardElimination": "backward",
    "LinearSVM": "linear",
    "LogisticRegression": "linear",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eegflow.learn' has no attribute {name!r}")
    return getattr(import_module(f"eegflow.learn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
