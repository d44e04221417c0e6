"""Prefect flows over eegflow's steps. Each takes the options of its command as a dictionary, `options`."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegflow.flows.job import evaluate, extract, ingest, run, update

# Prefect reads these when it is imported, and the processes that we start inherit them.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
)

__all__ = ["evaluate", "extract", "ingest", "run", "update"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'eegflow.flows' has no attribute {name!r}")
    return getattr(import_module("eegflow.flows.job"), name)
