"""Options of the commands that look after a workspace."""

from pydantic import Field

from eegflow.options.base import Options
from eegflow.options.cluster import ClusterOptions


class VerifyOptions(ClusterOptions):
    COMMON = "repair"

    repair: bool = Field(False, description="Restore what is damaged, from spares, source files and stored signals.")


class CompactOptions(ClusterOptions):
    COMMON = "grace"

    grace: float | None = Field(None, ge=0, description="Seconds that a replaced generation is kept. Default: a day.")


class RemoveOptions(Options):
    recording: list[str] = Field([], description="A recording's id. May be repeated.")
    subject: list[str] = Field([], description="A subject's id. May be repeated.")
    cube: str | None = Field(None, description="A cube's name.")
