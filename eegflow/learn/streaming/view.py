"""Some rows and columns of a stream, perhaps standardised: what the estimators see of a Dask array."""

import threading
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from eegflow.learn.kernels import take, take_standardised
from eegflow.learn.streaming.moments import Moments

MOST_VALUES_AT_ONCE = 1_500_000

_this_thread = threading.local()


class RowSource(Protocol):
    """A `Stream`, or one fold's turn at it."""

    shape: tuple[int, int]

    def run(self, jobs: Sequence[Any]) -> list[Any]: ...

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any: ...


@dataclass(eq=False)
class View:
    """Nothing is read until `reduce` is called. Rows and columns are sorted indices into the source."""

    source: RowSource
    rows: np.ndarray
    columns: np.ndarray
    dtype: type = np.float64
    center: np.ndarray | None = None
    gain: np.ndarray | None = None
    known_moments: Moments | None = None
    design: np.ndarray | None = None  # `design @ slopes` is taken from the standardised values that are not missing
    slopes: np.ndarray | None = None

    @classmethod
    def of(cls, source: RowSource, dtype: type = np.float64) -> Self:
        return cls(source, np.arange(source.shape[0]), np.arange(source.shape[1]), dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def take_rows(self, rows: np.ndarray) -> Self:
        design = None if self.design is None else self.design[rows]
        return replace(self, rows=self.rows[rows], known_moments=None, design=design)

    def take_columns(self, columns: np.ndarray) -> Self:
        def part(values: Any) -> Any:
            return None if values is None else values[columns]

        return replace(
            self,
            columns=self.columns[columns],
            center=part(self.center),
            gain=part(self.gain),
            known_moments=part(self.known_moments),
            slopes=None if self.slopes is None else self.slopes[:, columns],
        )

    def standardised(self, center: np.ndarray, scale: np.ndarray) -> Self:
        """Centred and scaled, with 0 for missing values."""
        assert self.center is None, "standardised twice"
        return replace(self, center=center, gain=1 / scale, known_moments=None)

    def reduce(self, add: Callable[..., Any], *per_row: np.ndarray) -> Any:
        """Fold `total = add(total, values, *per_row)` over the blocks, from None. Workers' totals are joined by `+`.

        `values` is overwritten by the next block.
        """
        if self.design is not None:
            add, per_row = partial(_add_residuals, add, self.slopes), (self.design, *per_row)
        return self.source.run([_Reduction(self, add, per_row)])[0]

    def moments(self) -> Moments:
        if self.known_moments is None:
            self.known_moments = self.reduce(_add_moments)
        return self.known_moments

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What `function` gives for each row, gathered in order."""
        pieces = self.reduce(partial(_add_mapped, function), self.rows)
        return np.concatenate([piece for _, piece in sorted(pieces, key=lambda item: item[0])])


def _add_residuals(
    add: Callable[..., Any], slopes: Any, total: Any, values: np.ndarray, design: np.ndarray, *per_row: np.ndarray
) -> Any:
    np.subtract(values, design @ slopes, out=values, where=values != 0, casting="same_kind")
    return add(total, values, *per_row)


def _add_moments(total: Moments | None, values: np.ndarray) -> Moments:
    return Moments.of(values) if total is None else total + Moments.of(values)


def _add_mapped(function: Callable[..., np.ndarray], total: list | None, values: np.ndarray, rows: np.ndarray) -> list:
    return [*(total or ()), (rows[0], np.array(function(values)))]


class _Reduction:
    """A view's sum, as a job for a stream."""

    def __init__(self, view: View, add: Callable[..., Any], per_row: Sequence[np.ndarray]) -> None:
        self.columns = view.columns
        self._form = view.dtype, view.center, view.gain
        self._add = add
        self._per_row: Sequence[np.ndarray] = (view.rows, *per_row)
        self._blocks: dict[int, tuple[int, int]] = {}  # a block's first row → its range in those arrays

    def for_spans(self, spans: Sequence[tuple[int, int]]) -> "_Reduction":
        """The blocks share their arrays, because each array is a frame of its own on the network."""
        rows, *per_row = self._per_row
        starts = np.array(spans)[:, 0]
        firsts, stops = np.searchsorted(rows, spans).T
        counts = stops - firsts
        ends = np.cumsum(counts)
        chosen = np.arange(ends[-1]) + np.repeat(stops - ends, counts)
        inside = rows[chosen] - np.repeat(starts, counts)
        part = copy(self)
        part._per_row = inside.astype(np.min_scalar_type(inside.max(initial=0))), *(each[chosen] for each in per_row)
        ranges = zip(starts.tolist(), counts.tolist(), ends.tolist(), strict=True)
        part._blocks = {start: (end - count, end) for start, count, end in ranges if count}
        return part

    def wants(self, start: int) -> bool:
        return start in self._blocks

    def add(self, total: Any, start: int, values: np.ndarray, positions: np.ndarray) -> Any:
        least, center, gain = self._form
        dtype = np.promote_types(least, values.dtype)
        positions = positions.astype(np.uint32)  # spares numba the test for negative indices
        begin, end = self._blocks[start]
        at_once = max(1, MOST_VALUES_AT_ONCE // len(positions))
        for first in range(begin, end, at_once):
            rows, *per_row = (array[first : min(first + at_once, end)] for array in self._per_row)
            taken = _scratch((len(rows), len(positions)), dtype)
            if center is None or gain is None:
                take(values, rows.astype(np.intp), positions, taken)
            else:
                take_standardised(
                    values, rows.astype(np.intp), positions, center.astype(dtype), gain.astype(dtype), taken
                )
            total = self._add(total, taken, *per_row)
        return total


def _scratch(shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    """This thread's buffer. Dask's workers hand freed memory back at once, and fresh pages cost more than the sums."""
    n_bytes = shape[0] * shape[1] * dtype.itemsize
    if len(getattr(_this_thread, "buffer", ())) < n_bytes:
        _this_thread.buffer = np.empty(n_bytes, np.uint8)
    return _this_thread.buffer[:n_bytes].view(dtype).reshape(shape)
