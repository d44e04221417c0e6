"""scikit-learn estimators that take NumPy and Dask arrays alike."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegflow.learn.backward import BackwardElimination
    from eegflow.learn.linear import LinearSVM, LogisticRegression
    from eegflow.learn.rfe import RFE
    from eegflow.learn.variance import VarianceFilter

# Loaded on first use, so that a worker which needs one module does not import the rest.
_HOMES = {
    "VarianceFilter": "variance",
    "RFE": "rfe",
    "BackwardElimination": "backward",
    "LinearSVM": "linear",
    "LogisticRegression": "linear",
}

__all__ = ["RFE", "BackwardElimination", "LinearSVM", "LogisticRegression", "VarianceFilter"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eegflow.learn' has no attribute {name!r}")
    return getattr(import_module(f"eegflow.learn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
