"""Options of `train`."""

from copy import copy
from typing import Any

from pydantic import Field

from eegflow.options.cluster import ClusterOptions
from eegflow.options.detector import DetectorOptions
from eegflow.options.evaluate import EvaluateOptions, PipelineOptions


def _as_in_evaluate(name: str) -> Any:
    return copy(EvaluateOptions.model_fields[name])


class TrainOptions(DetectorOptions, PipelineOptions, ClusterOptions):
    COMMON = "from_ false_alarms target"

    from_: Any = Field(None, description="A model to adapt to these recordings, such as starter.")
    target: str = _as_in_evaluate("target")
    seizure_share: float = _as_in_evaluate("seizure_share")
    max_flat: float = _as_in_evaluate("max_flat")
    max_clipped: float = _as_in_evaluate("max_clipped")
    sample_size: int = _as_in_evaluate("sample_size")
    seed: int = _as_in_evaluate("seed")
