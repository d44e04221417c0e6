"""The format version that every store carries."""

from collections.abc import Mapping
from typing import Any

from eegflow.core.errors import DamagedStoreError, EegflowError

FORMAT_KEY = "eegflow_format"
FORMAT_VERSION = 2


def check_format(metadata: Any, where: str) -> None:
    version = metadata.get(FORMAT_KEY) if isinstance(metadata, Mapping) else None
    if not isinstance(version, int):
        raise DamagedStoreError(f"{where}: damaged metadata (no format version)")
    if version > FORMAT_VERSION:
        raise EegflowError(
            f"{where} has format version {version}, newer than this eegflow reads ({FORMAT_VERSION}); upgrade eegflow"
        )
