"""Options of the whole job, once or on a schedule."""

from typing import Self

from pydantic import Field, model_validator

from eegflow.options.base import PathText
from eegflow.options.evaluate import EvaluateOptions
from eegflow.options.extract import ExtractOptions
from eegflow.options.ingest import IngestOptions


class DemoOptions(EvaluateOptions, ExtractOptions):
    COMMON = "bank classifier workers"


class JobOptions(DemoOptions, IngestOptions):
    COMMON = "annotations bank length montage classifier workers"


class UpdateOptions(JobOptions):
    scores: bool = Field(True, description="Evaluate the cube whenever a run has changed it.")
    model: PathText | None = Field(None, description="Detect seizures in what arrives, with this model or `starter`.")


class ServeOptions(UpdateOptions):
    COMMON = "cron every model bank workers"

    cron: str | None = Field(None, description="When to run, such as '0 2 * * *' for two at night.")
    timezone: str | None = Field(None, description="The zone of --cron, such as Europe/Rome. Default: this machine's.")
    every: float | None = Field(None, ge=1, le=366 * 86400, description="Seconds between runs. The first is at once.")
    port: int | None = Field(None, ge=0, le=65535, description="Of Prefect's page. Default: 4200, or a free one.")

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if (self.cron is None) == (self.every is None):
            raise ValueError("give either --cron EXPRESSION or --every SECONDS")
        return self
