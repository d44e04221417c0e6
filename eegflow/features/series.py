"""One band of a block of windows, and whatever has been computed from it so far."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eegflow.features.arena import Arena
from eegflow.features.declaration import Step
from eegflow.features.kernels.lanes import interleave
from eegflow.features.kernels.simd import LANES

if TYPE_CHECKING:
    from eegflow.features.bands import Band


class Series:
    """Rows of finite samples; a row is one channel of one window. `raw` is the series that the band was taken from."""

    def __init__(self, band: "Band", sfreq: float, raw: "Series | np.ndarray", arena: Arena) -> None:
        self.band = band
        self.sfreq = sfreq
        self.arena = arena
        self._results: dict[Any, Any] = {}
        self._raw = raw if isinstance(raw, Series) else None  # no cycle, so that a block's memory is freed at once
        self.n_rows: int = raw.n_rows if isinstance(raw, Series) else len(raw)
        self.n_groups = -(-self.n_rows // LANES)
        if not isinstance(raw, Series):
            self.x = raw

    @property
    def raw(self) -> "Series":
        return self._raw or self

    @cached_property
    def x(self) -> np.ndarray:
        """(row, sample): float64, C-contiguous."""
        return np.ascontiguousarray(self.band.samples(self.raw), dtype=np.float64)

    @cached_property
    def lanes(self) -> np.ndarray:
        """The same samples as (group, sample, 8), for the lane kernels."""
        lanes = self.band.lanes(self.raw)
        return self.to_lanes(self.x) if lanes is None else lanes

    def new_lanes(self, length: int) -> np.ndarray:
        return self.arena.empty((self.n_groups, length, LANES))

    def to_lanes(self, rows: np.ndarray) -> np.ndarray:
        lanes = self.new_lanes(rows.shape[1])
        interleave(np.ascontiguousarray(rows), lanes)
        return lanes

    def to_rows(self, lanes: np.ndarray) -> np.ndarray:
        return lanes.transpose(0, 2, 1).reshape(-1, lanes.shape[1])[: self.n_rows]

    def run(self, kernel: Callable[..., None], n_values: int, *arguments: Any) -> np.ndarray:
        """Call a lane kernel whose last argument takes its results, and return them as (value, row)."""
        results = np.empty((n_values, self.n_groups, LANES))
        kernel(*arguments, results)
        return results.reshape(n_values, -1)[:, : self.n_rows]

    def padded(self, values: np.ndarray) -> np.ndarray:
        """A value for each row, as one for each lane: the spare lanes repeat the last row."""
        spare = -self.n_rows % LANES
        return np.concatenate([values, values[..., -1:].repeat(spare, -1)], -1) if spare else values

    def scratch(self, n_vectors: int) -> np.ndarray:
        return self.arena.scratch((n_vectors * LANES, np.float64))[0]

    def get(self, step: Step, **parameters: Any) -> Any:
        """The result of a shared step, computed on first use."""
        if step.built_in and not step.parameters and step in self._results:
            return self._results[step]
        own = {key: parameters.get(key, value) for key, value in step.parameters.items()}
        key = (step, repr(own if step.built_in else parameters)) if own or not step.built_in else step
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
