"""One band of a block of windows, and whatever has been computed from it so far."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eegflow.features.arena import Arena
from eegflow.features.declaration import Step
from eegflow.features.kernels.lanes import interleave
from eegflow.features.kernels.moments import HIGHEST, LOWEST, MEAN, N_LEVELS, survey
from eegflow.features.kernels.simd import LANES

if TYPE_CHECKING:
    from eegflow.features.bands import Band


@dataclass
class Rows:
    """Channels of windows, read where they lie in a float64 array whose samples are adjacent."""

    source: np.ndarray  # (window, channel, sample)
    windows: np.ndarray
    channels: np.ndarray

    def __post_init__(self) -> None:
        """Leave out the rows that hold NaN or infinity."""
        self.origin = self.source[0, 0]
        offsets = (self.windows * self.source.strides[0] + self.channels * self.source.strides[1]) // 8
        levels = np.empty((N_LEVELS, len(offsets)))
        survey(self.origin, offsets, len(self.origin), levels)
        finite = np.isfinite(levels[MEAN])
        self.windows, self.channels, self.offsets = self.windows[finite], self.channels[finite], offsets[finite]
        self.levels = levels[:, finite]
        self.flat = np.flatnonzero(self.levels[LOWEST] == self.levels[HIGHEST])


class Series:
    """Rows of finite samples; a row is one channel of one window. `raw` is the series that the band was taken from."""

    def __init__(self, band: "Band", sfreq: float, rows: Rows, arena: Arena, raw: "Series | None" = None) -> None:
        self.band = band
        self.sfreq = sfreq
        self.rows = rows
        self.arena = arena
        self.n_rows = len(rows.windows)
        self.n_groups = -(-self.n_rows // LANES)
        self._raw = raw  # None, not itself: without a cycle, a block's memory is freed at once
        self._results: dict[Any, Any] = {}

    @property
    def raw(self) -> "Series":
        return self._raw or self

    @cached_property
    def x(self) -> np.ndarray:
        """(row, sample): float64, C-contiguous."""
        if self._raw is None:
            return np.ascontiguousarray(self.rows.source[self.rows.windows, self.rows.channels])
        return np.ascontiguousarray(self.band.samples(self._raw), dtype=np.float64)

    @cached_property
    def lanes(self) -> np.ndarray:
        """The same samples as (group, sample, 8), for the lane kernels."""
        if self._raw is None:
            return self._interleaved(self.rows.origin, self.rows.offsets)
        lanes = self.band.lanes(self._raw)
        return self.to_lanes(self.x) if lanes is None else lanes

    def new_lanes(self, length: int) -> np.ndarray:
        return self.arena.empty((self.n_groups, length, LANES))

    def to_lanes(self, rows: np.ndarray) -> np.ndarray:
        return self._interleaved(np.ascontiguousarray(rows)[0], np.arange(len(rows)) * rows.shape[1])

    def _interleaved(self, origin: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        lanes = self.new_lanes(len(origin))
        interleave(origin, self.padded(offsets), lanes)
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
        key: Any = step
        own = step.parameters
        if own or not step.built_in:
            own = {name: parameters.get(name, value) for name, value in own.items()}
            key = step, tuple(own.values()) if step.built_in else repr(parameters)
        if key not in self._results:
            self._results[key] = step.function(*self.inputs(step, {**parameters, **own}), **own)
        return self._results[key]

    def inputs(self, step: Step, parameters: Mapping[str, Any]) -> list[Any]:
        """The step's arguments. A user's function gets copies, so it cannot spoil another's."""
        values = [self._input(wanted, parameters) for wanted in step.inputs]
        return values if step.built_in else list(map(deepcopy, values))

    def _input(self, wanted: str | Step, parameters: Mapping[str, Any]) -> Any:
        if isinstance(wanted, Step):
            return self.get(wanted, **parameters)
        if wanted == "series":
            return self
        if wanted in ("x", "sfreq"):
            return getattr(self, wanted)
        return parameters[f"band {wanted}"].samples(self.raw)
