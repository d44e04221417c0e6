"""Where the work runs."""

from pydantic import Field

from eegflow.options.base import Options


class ClusterOptions(Options):
    scheduler: str | None = Field(None, description="Address of a running Dask scheduler. Default: a local cluster.")
    workers: int | None = Field(None, ge=0, description="Worker processes. Default: one a core; 0 stays in-process.")
    memory_limit: str | None = Field(None, description="Memory for each worker, such as 1.5GB.")
