"""Feature mining and honest seizure models for epilepsy EEG corpora."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each public name is loaded on first use, so that importing eegflow costs nothing.
_HOMES = {
    "EegflowError": "core.errors",
    "Bank": "features",
    "feature": "features",
    "compute_features": "features",
    "ingest": "steps.ingest",
    "extract": "steps.extract",
    "recordings": "store.tables",
    "seizures": "store.tables",
    "open_signal": "store.signal_view",
    "open_cube": "store.cube_view",
    "to_table": "store.export",
    "to_parquet": "store.export",
    "evaluate": "steps.evaluate",
    "train": "steps.train",
    "load_model": "steps.train",
}
_MODULES = ("learn", "plot")

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"eegflow.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'eegflow' has no attribute {name!r}")
    return getattr(import_module(f"eegflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
