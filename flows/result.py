"""What a flow returns."""

from typing import Any

from eegflow.scoring.evaluation import Evaluation
from eegflow.steps.detection.arrivals import ArrivalsResult
from eegflow.steps.extract.run import ExtractResult
from eegflow.steps.ingest.result import IngestResult


class JobResult:  # not a dataclass, which Prefect would search through for futures
    """The results of the stages that ran."""

    def __init__(self) -> None:
        self.ingest: IngestResult | None = None
        self.detection: ArrivalsResult | None = None
        self.extract: ExtractResult | None = None
        self.evaluation: Evaluation | None = None
        self.notes: list[str] = []

    @property
    def skipped(self) -> dict[str, str]:
        """Files and recordings, with causes."""
        parts = self.ingest, self.detection, self.extract
        return {name: cause for part in parts if part for name, cause in part.skipped.items()}

    @property
    def changed(self) -> bool:
        """Whether the cube gained rows or its labels changed."""
        return bool((self.extract and self.extract.windows_added) or (self.ingest and self.ingest.relabelled))

    def to_json(self) -> dict[str, Any]:
        stages = {"ingest": self.ingest, "detection": self.detection, "extract": self.extract}
        scores = self.evaluation.to_json() if self.evaluation else {}
        return scores | {name: part.to_json() for name, part in stages.items() if part}

    def summary(self) -> str:
        parts = self.ingest, self.detection, self.extract, self.evaluation
        return "\n".join([part.summary() for part in parts if part] + self.notes)
