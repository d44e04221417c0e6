"""Runs a bank's features over windows, a block of rows at a time, with each shared step done once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegflow.core.errors import EegflowError
from eegflow.features.arena import Arena, borrowed_arena
from eegflow.features.bands import RAW, Band
from eegflow.features.entry import Entry
from eegflow.features.kernels.lanes import copy_finite
from eegflow.features.kernels.simd import LANES
from eegflow.features.series import Series

# Large enough to hide Python's overhead, small enough for the processor's last cache.
SAMPLES_IN_A_BLOCK = 640_000


class FeatureError(EegflowError):
    """A feature's function raised an error or returned something other than its values."""

    def __init__(self, feature: str, window: int, cause: str) -> None:
        super().__init__(feature, window, cause)
        self.feature = feature
        self.window = window
        self.cause = cause

    def __str__(self) -> str:
        return f"the feature {self.feature} failed on window {self.window}: {self.cause}"


@dataclass
class _Call:
    """One call of a feature's function, and the columns that its values go to."""

    entry: Entry
    columns: list[tuple[int, int]] = field(default_factory=list)  # (column, output)

    def values(self, series: Series) -> np.ndarray:
        """(row, output)"""
        feature, parameters = self.entry.feature, self.entry.parameters
        inputs = series.inputs(feature, parameters | {f"band {band.name}": band for band in self.entry.other_bands})
        shape = (series.n_rows, len(feature.outputs) or 1)
        if feature.vectorized:
            result = feature.function(*inputs, **parameters)
            values = np.stack(result, axis=-1) if isinstance(result, tuple) else np.asarray(result)
        else:
            rows = ([_row(value, row) for value in inputs] for row in range(shape[0]))
            results = [feature.function(*arguments, **parameters) for arguments in rows]
            values = np.array([[r[name] for name in feature.outputs] if isinstance(r, dict) else r for r in results])
        if values.dtype.kind not in "biuf":
            raise TypeError(f"it must return real numbers, not {values.ravel()[:1].tolist()[0]!r}")
        if values.shape != shape and (values.shape, shape[1]) != (shape[:1], 1):
            got = f"shape {values.shape} for {shape[0]} rows" if feature.vectorized else f"shape {values.shape[1:]}"
            raise ValueError(f"it declares {shape[1]} value{'s' * (shape[1] > 1)} a channel, but returned {got}")
        return values.reshape(shape)


def _row(value: Any, row: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_row(part, row) for part in value)
    return value[row] if isinstance(value, np.ndarray | list) else value


def compute(entries: Sequence[Entry], x: np.ndarray, sfreq: float, channels: Sequence[str] | None) -> np.ndarray:
    n_windows, n_channels, n_samples = x.shape
    result = np.full((n_windows, n_channels, len(entries)), np.nan, np.float32)
    most_rows = max(LANES, SAMPLES_IN_A_BLOCK // n_samples // LANES * LANES)
    empty = {band for band in {entry.band for entry in entries} if band.is_empty(n_samples, sfreq)}
    with np.errstate(all="ignore"):
        for columns, group in _channel_groups(entries, n_channels, channels).items():
            calls = _calls([(column, entries[column]) for column in columns if entries[column].band not in empty])
            n_rows = n_windows * len(group) if calls else 0
            for start in range(0, n_rows, most_rows):
                windows, members = np.divmod(np.arange(start, min(start + most_rows, n_rows)), len(group))
                with borrowed_arena() as arena:
                    rows, cells = _finite_rows(x, windows, np.take(group, members), arena)
                    if len(rows):
                        result[cells] = _block(calls, rows, sfreq, cells[0], len(entries), arena).T
    result[np.isinf(result)] = np.nan
    return result


def _finite_rows(
    x: np.ndarray, windows: np.ndarray, channels: np.ndarray, arena: Arena
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Those of the rows that hold neither NaN nor infinity, and their windows and channels."""
    rows = arena.empty((len(windows), x.shape[2]))
    if x.dtype == np.float64 and x.strides[2] == x.itemsize and x.flags.aligned:
        source, offsets = x, windows * x.strides[0] + channels * x.strides[1]
    else:
        rows[:] = x[windows, channels]
        source, offsets = rows, np.arange(len(rows)) * rows.strides[0]
    kept = np.empty(len(rows), np.int64)
    kept = kept[: copy_finite(source[(0,) * (source.ndim - 1)], offsets // rows.itemsize, rows, kept)]
    return rows[: len(kept)], (windows[kept], channels[kept])


def _channel_groups(
    entries: Sequence[Entry], n_channels: int, channels: Sequence[str] | None
) -> dict[tuple[int, ...], list[int]]:
    """The channels that want the same columns go through the kernels together."""
    if channels is None or all(entry.channels is None for entry in entries):
        return {tuple(range(len(entries))): list(range(n_channels))}
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, name in enumerate(channels):
        columns = tuple(i for i, entry in enumerate(entries) if entry.channels is None or name in entry.channels)
        groups.setdefault(columns, []).append(index)
    return groups


def _calls(entries: list[tuple[int, Entry]]) -> dict[Band, list[_Call]]:
    calls: dict[Band, dict[Any, _Call]] = {}
    for column, entry in entries:
        key = entry.feature, repr(entry.parameters), entry.other_bands
        call = calls.setdefault(entry.band, {}).setdefault(key, _Call(entry))
        call.columns.append((column, 0 if entry.output is None else entry.feature.outputs.index(entry.output)))
    return {band: list(by_key.values()) for band, by_key in calls.items()}


def _block(
    calls: dict[Band, list[_Call]], rows: np.ndarray, sfreq: float, windows: np.ndarray, n_columns: int, arena: Arena
) -> np.ndarray:
    """(column, row)"""
    block = np.full((n_columns, len(rows)), np.nan, np.float32)
    raw = Series(RAW, sfreq, rows, arena)
    for band, band_calls in calls.items():
        series = _series(band, raw)
        for call in band_calls:
            try:
                values = call.values(series)
            except Exception as error:
                if call.entry.feature.built_in:
                    raise
                raise _blame(call, rows, sfreq, windows, error) from error
            for column, output in call.columns:
                block[column] = values[:, output]
    return block


def _series(band: Band, raw: Series) -> Series:
    return raw if band == RAW else Series(band, band.rate(raw.sfreq), raw, raw.arena)


def _blame(call: _Call, rows: np.ndarray, sfreq: float, windows: np.ndarray, error: Exception) -> FeatureError:
    """Run the rows one by one, to find the first window on which the function fails."""
    window = windows[0]
    for index in range(len(rows)):
        try:
            with borrowed_arena() as arena:
                call.values(_series(call.entry.band, Series(RAW, sfreq, rows[index : index + 1], arena)))
        except Exception as own:
            window, error = windows[index], own
            break
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return FeatureError(call.entry.feature.name, int(window), f"{cause} (band {call.entry.band.name})")
