"""Options of `ingest`."""

from typing import Literal

from pydantic import Field

from eegflow.options.base import PathText
from eegflow.options.cluster import ClusterOptions


class IngestOptions(ClusterOptions):
    COMMON = "annotations channels workers"

    corpus: Literal["auto", "tusz", "chbmit", "siena", "bids", "bonn", "edf"] = Field(
        "auto", description="The source's layout."
    )
    annotations: PathText | None = Field(None, description="A table of seizures for a lab's own folder.")
    channels: PathText | None = Field(
        None, description="A table that corrects channels' names, units, types or status."
    )
    name: str | None = Field(
        None, pattern=r"^[^/\\,]+$", description="The source's name in the workspace. Default: its folder's."
    )
    restore: bool = Field(False, description="Take in again what `remove` took out of this source.")
