"""Feature mining and honest seizure models for epilepsy EEG corpora."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Each public name is loaded on first use, so that importing eegflow costs nothing. Type checkers read __init__.pyi.
_HOMES = {
    "EegflowError": "core.errors",
    "Bank": "features",
    "feature": "features",
    "compute_features": "features",
    "ingest": "steps.ingest.run",
    "extract": "steps.extract.run",
    "recordings": "store.tables",
    "seizures": "store.tables",
    "open_signal": "store.signal_view",
    "open_cube": "store.cube_view",
    "to_table": "store.export",
    "to_parquet": "store.export",
    "label": "steps.mining.label",
    "rank": "steps.mining.rank",
    "evaluate": "steps.evaluate.run",
    "compare": "steps.evaluate.compare",
    "train": "steps.detection.train",
    "detect": "steps.detection.detect",
    "score": "steps.detection.score",
    "load_model": "steps.detection.model",
}
_MODULES = ("features", "flows", "learn", "plot")

__all__ = sorted([*_HOMES, "learn", "plot"])  # importing the flows sets Prefect's variables, which `*` must not


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"eegflow.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'eegflow' has no attribute {name!r}")
    return getattr(import_module(f"eegflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, *_MODULES, "__version__"]
