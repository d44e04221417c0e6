"""One band of a block of windows, and whatever has been computed from it so far."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eegflow.features.declaration import Step

if TYPE_CHECKING:
    from eegflow.features.bands import Band


class Series:
    """Rows of finite samples; a row is one channel of one window. `raw` is the series that the band was taken from."""

    def __init__(self, band: "Band", sfreq: float, raw: "Series | np.ndarray") -> None:
        self.band = band
        self.sfreq = sfreq
        self._results: dict[Any, Any] = {}
        self._raw = raw if isinstance(raw, Series) else None  # no cycle, so that a block's memory is freed at once
        if not isinstance(raw, Series):
            self.x = raw

    @property
    def raw(self) -> "Series":
        return self._raw or self

    @cached_property
    def x(self) -> np.ndarray:
        """(row, sample): float64, C-contiguous."""
        return np.ascontiguousarray(self.band.samples(self.raw), dtype=np.float64)

    def get(self, step: Step, **parameters: Any) -> Any:
        """The result of a shared step, computed on first use."""
        own = {key: parameters.get(key, value) for key, value in step.parameters.items()}
        key = (step, *own.values()) if step.built_in else (step, repr(parameters))
        if key not in self._results:
            self._results[key] = step.function(*self.inputs(step, parameters | own), **own)
        return self._results[key]

    def inputs(self, step: Step, parameters: Mapping[str, Any]) -> list[Any]:
        """The step's arguments. A user's function gets copies, so it cannot spoil another's."""
        values = [self._input(wanted, parameters) for wanted in step.inputs]
        return values if step.built_in else [v.copy() if isinstance(v, np.ndarray) else v for v in values]

    def _input(self, wanted: str | Step, parameters: Mapping[str, Any]) -> Any:
        if isinstance(wanted, Step):
            return self.get(wanted, **parameters)
        if wanted == "series":
            return self
        if wanted in ("x", "sfreq"):
            return getattr(self, wanted)
        return parameters[f"band {wanted}"].samples(self.raw)
