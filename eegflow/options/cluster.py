"""Where the work runs."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from eegflow.core.errors import UsageError
from eegflow.options.base import Options, PathText

Kind = Literal["local", "scheduler", "slurm", "kubernetes"]

_TLS_FILES = {"tls_ca", "tls_cert", "tls_key"}
_KEYS_OF: dict[Kind, set[str]] = {
    "local": {"workers", "memory_limit"},
    "scheduler": {"address", "wait", *_TLS_FILES},
    "slurm": {"workers", "memory_limit", "wait", "interface", "cores", "queue", "account", "walltime", "directives"}
    | {"prologue", "log_folder", *_TLS_FILES},
    "kubernetes": {"workers", "memory_limit", "wait", "image", "namespace", "secret", "volumes"},
}
_NEEDED: dict[Kind, list[str]] = {"scheduler": ["address"], "slurm": ["interface"], "kubernetes": ["image"]}


def _memory(text: str) -> str:
    if not re.fullmatch(r"(?=[\d.]*[1-9])\d*\.?\d+ ?[kmgt]i?b?", text, re.IGNORECASE):
        raise ValueError("give a size with its unit, such as 1.5GB")
    return text


Memory = Annotated[str, AfterValidator(_memory)]


class Cluster(Options):
    """The `[cluster]` table. It names files and Secrets that hold credentials, and holds none itself."""

    kind: Kind = "local"
    workers: int | None = Field(None, ge=0)
    memory_limit: Memory | None = None
    wait: float | None = Field(None, gt=0)  # seconds that the cluster may have no worker

    address: str | None = None
    tls_ca: PathText | None = None
    tls_cert: PathText | None = None
    tls_key: PathText | None = None

    interface: str | None = None
    cores: int = Field(1, ge=1)  # and so workers, in a job
    queue: str | None = None
    account: str | None = None
    walltime: str = "04:00:00"
    directives: tuple[str, ...] = ()
    prologue: tuple[str, ...] = ()
    log_folder: PathText = "slurm-logs"

    image: str | None = None
    namespace: str | None = None
    secret: str | None = None
    volumes: dict[str, str] = Field(default_factory=dict)  # mount point -> PersistentVolumeClaim

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key in sorted(self.model_fields_set - _KEYS_OF[self.kind] - {"kind"}):
            raise ValueError(f"{key} does not go with kind = {self.kind!r}")
        for key in _NEEDED.get(self.kind, []):
            if not getattr(self, key):
                raise ValueError(f"kind = {self.kind!r} needs {key}")
        if self.model_fields_set & _TLS_FILES and not (self.tls_ca and self.tls_cert):
            raise ValueError("TLS needs tls_ca and tls_cert, and tls_key unless the certificate's file holds the key")
        return self


class ClusterOptions(Options):
    scheduler: str | None = Field(None, description="Address of a running Dask scheduler. Default: a local cluster.")
    workers: int | None = Field(None, ge=0, description="Worker processes. Default: one a core; 0 stays in-process.")
    memory_limit: Memory | None = Field(None, description="Memory for each worker, such as 1.5GB.")
    cluster: Cluster | None = Field(
        None, description="The keys of a configuration file's [cluster] table, as for Slurm."
    )

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """The table is parsed by itself, so that a fault in it names one key and does not echo all the others."""
        if not isinstance(table := given.get("cluster"), Mapping):
            return super().parse(given)
        values = {str(key).replace("-", "_"): value for key, value in table.items()}
        try:
            cluster = Cluster.parse({"kind": "scheduler" if "address" in values else "local"} | values)
        except UsageError as error:
            raise UsageError(f"[cluster]: {error}") from None
        return super().parse({**given, "cluster": cluster})

    def chosen_cluster(self) -> Cluster:
        """The table, with the flags laid over it."""
        table = self.cluster or Cluster()
        flags: dict[str, Any] = {"workers": self.workers, "memory_limit": self.memory_limit, "address": self.scheduler}
        chosen = table.model_copy(update={key: value for key, value in flags.items() if value is not None})
        if self.scheduler:
            return chosen.model_copy(update={"kind": "scheduler"})
        if chosen.workers == 0 or (chosen.kind == "scheduler" and self.workers is not None):
            return chosen.model_copy(update={"kind": "local"})
        return chosen
