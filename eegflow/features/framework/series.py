"""One band of a block of windows, and whatever has been computed from it so far."""

from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from eegflow.features.framework.arena import Arena
from eegflow.features.framework.step import Step, check_name
from eegflow.features.kernels.lanes import interleave
from eegflow.features.kernels.moments import HIGHEST, LOWEST, MEAN, N_LEVELS, survey
from eegflow.features.kernels.simd import LANES


@dataclass
class Rows:
    """Channels of windows, read where they lie in a float64 array whose samples are adjacent."""

    source: np.ndarray  # (window, channel, sample)
    windows: np.ndarray
    channels: np.ndarray
    names: tuple[str, ...] = ()  # of one window's rows, if they are whole windows with the same channels

    def __post_init__(self) -> None:
        """Leave out the rows that hold NaN or infinity."""
        self.origin = self.source[0, 0]
        self.offsets = (self.windows * self.source.strides[0] + self.channels * self.source.strides[1]) // 8
        self.levels = np.empty((N_LEVELS, len(self.offsets)))
        survey(self.origin, self.offsets, len(self.origin), self.levels)
        self._keep(np.isfinite(self.levels[MEAN]))

    def part(self, kept: np.ndarray, names: tuple[str, ...]) -> "Rows":
        part = copy(self)
        part.names = names
        part._keep(kept)
        return part

    def _keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            self.windows, self.channels, self.offsets = self.windows[kept], self.channels[kept], self.offsets[kept]
            self.levels = self.levels[:, kept]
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

    @property
    def channels(self) -> tuple[str, ...]:
        """For a feature across channels, whose rows are one window after another: the names of each window's rows."""
        return self.rows.names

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
        return self.run_in_lanes(kernel, n_values, *arguments).reshape(n_values, -1)[:, : self.n_rows]

    def run_in_lanes(self, kernel: Callable[..., None], n_values: int, *arguments: Any) -> np.ndarray:
        """The same as (value, group, 8), for another kernel."""
        results = np.empty((n_values, self.n_groups, LANES))
        kernel(*arguments, results)
        return results

    def padded(self, values: np.ndarray) -> np.ndarray:
        """A value for each row, as one for each lane: the spare lanes repeat the last row."""
        return values.take(self._row_of_lane, -1) if self.n_rows % LANES else values

    @cached_property
    def _row_of_lane(self) -> np.ndarray:
        return np.minimum(np.arange(self.n_groups * LANES), self.n_rows - 1)

    def scratch(self, n_vectors: int) -> np.ndarray:
        return self.arena.reals(n_vectors * LANES)

    def get(self, step: Step, **parameters: Any) -> Any:
        """The result of a shared step, computed on first use."""
        if step in self._results:  # as nearly always: it is ours, has no parameters, and has been asked for
            return self._results[step]
        key: Any = step
        own = step.parameters
        if own or not step.built_in:
            own = parameters if list(parameters) == list(own) else {key: parameters.get(key, own[key]) for key in own}
            key = step, tuple(own.values()) if step.built_in else repr(parameters)
        if key not in self._results:
            self._results[key] = step.function(*self.inputs(step, {**parameters, **own}), **own)
        return self._results[key]

    def has(self, step: Step, *parameters: Any) -> bool:
        """Whether a built-in step has been computed with these parameters."""
        return (step, parameters) in self._results

    def inputs(self, step: Step, parameters: Mapping[str, Any]) -> list[Any]:
        """The step's arguments. A user's function gets copies, so it cannot spoil another's."""
        values, known = [], self._results
        for wanted in step.inputs:  # no calls where they can be spared: this runs for every column of every block
            if wanted == "series":
                values.append(self)
            elif wanted in known:
                values.append(known[wanted])
            elif isinstance(wanted, Step):
                values.append(self.get(wanted, **parameters))
            elif wanted in ("x", "sfreq", "channels"):
                values.append(getattr(self, wanted))
            else:
                values.append(parameters[f"band {wanted}"].samples(self.raw))
        return values if step.built_in else list(map(deepcopy, values))


@dataclass(frozen=True)
class Band:
    """The window as it is. A subclass derives another series from it; its fields say all that the values depend on."""

    name: str

    kinds: ClassVar[dict[str, type["Band"]]] = {}

    def __init_subclass__(cls) -> None:
        Band.kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        check_name("band", self.name)

    def samples(self, raw: Series) -> np.ndarray:
        return raw.x

    def lanes(self, raw: Series) -> np.ndarray | None:
        """The samples in lanes, if they come about in that form."""
        return None

    def length(self, n_samples: int) -> int:
        return n_samples

    def rate(self, sfreq: float) -> float:
        return sfreq

    def edges(self, sfreq: float) -> tuple[float, float]:
        """The frequencies that it covers, in Hz."""
        return 0.0, sfreq / 2

    def is_empty(self, n_samples: int, sfreq: float) -> bool:
        """Whether such windows hold nothing of it. Its features are then NaN."""
        return False

    def note(self, n_samples: int, sfreq: float) -> str | None:
        """What the user should know about this band in such windows."""
        return None

    def to_dict(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **asdict(self)}


Band.kinds["Band"] = Band
