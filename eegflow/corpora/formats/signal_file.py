"""What the reader of every format gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from upath import UPath

from eegflow.core.recording import Header


class SignalFile(ABC):
    files: Sequence[UPath]  # all that holds the recording, as it can best be read while this is open

    @property
    @abstractmethod
    def header(self) -> Header: ...

    @abstractmethod
    def read(self, channel_indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        """The stored numbers (channel, sample) of channels that share a rate, with segments end to end."""


def check_range(start: int, stop: int, length: int) -> None:
    if not 0 <= start <= stop <= length:
        raise ValueError(f"samples {start} to {stop} are not among the {length} stored")
