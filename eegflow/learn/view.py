"""Some rows and columns of a stream, perhaps standardised: what the estimators see of a Dask array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from eegflow.learn.kernels import take_standardised
from eegflow.learn.moments import Moments

MOST_ROWS_AT_ONCE = 4096


class Source(Protocol):
    """A `Stream`, or one fold's turn at it."""

    shape: tuple[int, int]

    def run(self, jobs: Sequence[Any]) -> list[Any]: ...

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any: ...


@dataclass(eq=False)
class View:
    """Nothing is read until `reduce` is called. Rows and columns are sorted indices into the source."""

    source: Source
    rows: np.ndarray
    columns: np.ndarray
    dtype: type = np.float64
    center: np.ndarray | None = None
    gain: np.ndarray | None = None
    known_moments: Moments | None = None

    @classmethod
    def of(cls, source: Source, dtype: type = np.float64) -> Self:
        return cls(source, np.arange(source.shape[0]), np.arange(source.shape[1]), dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def take_rows(self, rows: np.ndarray) -> Self:
        return replace(self, rows=self.rows[rows], known_moments=None)

    def take_columns(self, columns: np.ndarray) -> Self:
        def take(values: Any) -> Any:
            return None if values is None else values[columns]

        return replace(
            self,
            columns=self.columns[columns],
            center=take(self.center),
            gain=take(self.gain),
            known_moments=take(self.known_moments),
        )

    def standardised(self, center: np.ndarray, scale: np.ndarray) -> Self:
        """Centred and scaled, with 0 for missing values."""
        assert self.center is None, "standardised twice"
        return replace(self, center=center, gain=1 / scale, known_moments=None)

    def reduce(self, add: Callable[..., Any], *per_row: np.ndarray) -> Any:
        """Fold `total = add(total, values, *per_row)` over the blocks, from None. Workers' totals are joined by `+`."""
        return self.source.run([_Reduction(self, add, per_row)])[0]

    def moments(self) -> Moments:
        if self.known_moments is None:
            self.known_moments = self.reduce(_add_moments)
        return self.known_moments

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What `function` gives for each row, gathered in order."""
        pieces = self.reduce(partial(_add_mapped, function), self.rows)
        return np.concatenate([piece for _, piece in sorted(pieces, key=lambda item: item[0])])


def _add_moments(total: Moments | None, values: np.ndarray) -> Moments:
    return Moments.of(values) if total is None else total + Moments.of(values)


def _add_mapped(function: Callable[..., np.ndarray], total: list | None, values: np.ndarray, rows: np.ndarray) -> list:
    return [*(total or ()), (rows[0], function(values))]


class _Reduction:
    """A view's sum, as a job for a stream."""

    def __init__(self, view: View, add: Callable[..., Any], per_row: Sequence[np.ndarray]) -> None:
        self.columns = view.columns
        self._form = view.dtype, view.center, view.gain
        self._add = add
        self._whole: Sequence[np.ndarray] = (view.rows, *per_row)
        self._blocks: dict[int, list[np.ndarray]] = {}

    def for_spans(self, spans: Sequence[tuple[int, int]]) -> "_Reduction":
        part = object.__new__(_Reduction)
        vars(part).update(vars(self), _whole=(), _blocks={})
        rows, *per_row = self._whole
        for (start, _), (first, stop) in zip(spans, np.searchsorted(rows, spans), strict=True):
            if first < stop:
                inside = rows[first:stop] - start
                inside = inside.astype(np.min_scalar_type(inside[-1]))
                part._blocks[start] = [inside, *(values[first:stop] for values in per_row)]
        return part

    def wants(self, start: int) -> bool:
        return start in self._blocks

    def add(self, total: Any, start: int, values: np.ndarray, positions: np.ndarray) -> Any:
        for first in range(0, len(self._blocks[start][0]), MOST_ROWS_AT_ONCE):
            rows, *per_row = (array[first : first + MOST_ROWS_AT_ONCE] for array in self._blocks[start])
            total = self._add(total, self._take(values, rows.astype(np.intp), positions), *per_row)
        return total

    def _take(self, values: np.ndarray, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        dtype, center, gain = self._form
        if center is not None and gain is not None:
            out: np.ndarray = np.empty((len(rows), len(positions)), np.promote_types(dtype, values.dtype))
            unsigned = positions.astype(np.uint32)  # spares numba the test for negative indices
            take_standardised(values, rows, unsigned, center.astype(out.dtype), gain.astype(out.dtype), out)
            return out
        if len(rows) < len(values):
            values = values[rows]
        if len(positions) < values.shape[1]:
            values = values.take(positions, axis=1)
        return values.astype(np.promote_types(dtype, values.dtype), copy=False)
