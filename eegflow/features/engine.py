"""Runs a bank's features over windows, a block of rows at a time, with each shared step done once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegflow.core.errors import EegflowError
from eegflow.features.arena import borrowed_arena
from eegflow.features.bands import RAW, Band
from eegflow.features.entry import Entry
from eegflow.features.kernels.simd import LANES
from eegflow.features.series import Rows, Series

# Large enough to hide Python's overhead, small enough for the processor's last cache.
SAMPLES_IN_A_BLOCK = 1_280_000


class FeatureError(EegflowError):
    """A feature's function raised an error or returned something other than its values."""

    def __init__(self, feature: str, window: int, cause: str) -> None:
        super().__init__(feature, window, cause)
        self.feature = feature
        self.window = window
        self.cause = cause

    def __str__(self) -> str:
        return f"the feature {self.feature} failed on window {self.window}: {self.cause}"

    def shifted(self, first: int) -> "FeatureError":
        """The same error, for windows that were counted from `first`."""
        return FeatureError(self.feature, first + self.window, self.cause)


class _Call:
    """One call of a feature's function, and the columns that its values go to."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.columns: list[tuple[int, int]] = []  # (column, output)
        self._for_inputs = entry.parameters | {f"band {band.name}": band for band in entry.other_bands}

    def values(self, series: Series) -> Any:
        """(output, row)"""
        feature, parameters = self.entry.feature, self.entry.parameters
        inputs = series.inputs(feature, self._for_inputs)
        if feature.vectorized:
            result = feature.function(*inputs, **parameters)
            if feature.built_in and not feature.outputs:
                return (result,)
            result = _in_order(result, feature.outputs)
            values = np.stack(result, axis=-1) if isinstance(result, tuple) else np.asarray(result)
        else:
            rows = ([_row(value, row) for value in inputs] for row in range(series.n_rows))
            values = np.array([_in_order(feature.function(*row, **parameters), feature.outputs) for row in rows])
        if values.dtype.kind not in "biuf":
            odd = next((value for value in values.ravel().tolist() if not isinstance(value, int | float)), values.dtype)
            raise TypeError(f"it must return real numbers, not {odd!r}")
        shape = (series.n_rows, len(feature.outputs) or 1)
        if values.shape != shape and (values.shape, shape[1]) != (shape[:1], 1):
            got = f"shape {values.shape} for {shape[0]} rows" if feature.vectorized else f"shape {values.shape[1:]}"
            raise ValueError(f"it declares {shape[1]} value{'s' * (shape[1] > 1)} a channel, but returned {got}")
        return values.reshape(shape).T


def _in_order(result: Any, outputs: tuple[str, ...]) -> Any:
    if isinstance(result, dict) and not outputs:
        raise TypeError("it returned a dict, so its declaration must name the keys as `outputs`")
    return tuple(result[name] for name in outputs) if isinstance(result, dict) else result


def _row(value: Any, row: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_row(part, row) for part in value)
    return value[row] if isinstance(value, np.ndarray | list) else value


class Plan:
    """The calls that some of a bank's columns need, band by band."""

    def __init__(self, entries: Sequence[Entry], columns: Sequence[int]) -> None:
        self.n_columns = len(entries)
        calls: dict[Band, dict[Any, _Call]] = {}
        for column in columns:
            entry = entries[column]
            key = entry.feature, repr(entry.parameters), entry.other_bands
            call = calls.setdefault(entry.band, {}).setdefault(key, _Call(entry))
            call.columns.append((column, 0 if entry.output is None else entry.feature.outputs.index(entry.output)))
        self.calls = [(band, list(by_key.values())) for band, by_key in calls.items()]

    def run(self, rows: Rows, sfreq: float) -> np.ndarray:
        """(column, row)"""
        block = np.full((self.n_columns, len(rows.windows)), np.nan, np.float32)
        with borrowed_arena() as arena:
            raw = Series(RAW, sfreq, rows, arena)
            for band, calls in self.calls:
                if band.is_empty(len(rows.origin), sfreq):
                    continue
                series = _series(band, raw)
                for call in calls:
                    try:
                        values = call.values(series)
                    except Exception as error:
                        if call.entry.feature.built_in:
                            raise
                        raise _blame(call, rows, sfreq, error) from error
                    for column, output in call.columns:
                        block[column] = values[output]
        block[np.isinf(block)] = np.nan
        return block


def plans(entries: Sequence[Entry], channels: Sequence[str | None]) -> list[tuple[Plan, np.ndarray]]:
    """Channels that want the same columns go through the kernels together."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, name in enumerate(channels):
        columns = tuple(i for i, entry in enumerate(entries) if entry.channels is None or name in entry.channels)
        groups.setdefault(columns, []).append(index)
    return [(Plan(entries, columns), np.array(group)) for columns, group in groups.items() if columns]


def compute(planned: list[tuple[Plan, np.ndarray]], n_columns: int, x: np.ndarray, sfreq: float) -> np.ndarray:
    result = np.full((*x.shape[:2], n_columns), np.nan, np.float32)
    readable = x.dtype == np.float64 and x.strides[2] == x.itemsize and x.flags.aligned
    most_rows = max(1, SAMPLES_IN_A_BLOCK // max(x.shape[2], n_columns) // LANES) * LANES
    with np.errstate(all="ignore"):
        for plan, group in planned:
            n_rows = len(x) * len(group)
            for start in range(0, n_rows, most_rows):
                windows, members = np.divmod(np.arange(start, min(start + most_rows, n_rows)), len(group))
                if readable:
                    first, rows = 0, Rows(x, windows, group[members])
                else:
                    first, copy = windows[0], np.ascontiguousarray(x[windows[0] : windows[-1] + 1], np.float64)
                    rows = Rows(copy, windows - first, group[members])
                try:
                    if len(rows.windows):
                        result[first + rows.windows, rows.channels] = plan.run(rows, sfreq).T
                except FeatureError as error:
                    raise error.shifted(int(first)) from error.__cause__
    return result


def _series(band: Band, raw: Series) -> Series:
    return raw if type(band) is Band else Series(band, band.rate(raw.sfreq), raw.rows, raw.arena, raw)


def _blame(call: _Call, rows: Rows, sfreq: float, error: Exception) -> FeatureError:
    """Run the rows one by one, to find the first window on which the function fails."""
    window = rows.windows[0]
    for i in range(len(rows.windows)):
        row = Rows(rows.source, rows.windows[i : i + 1], rows.channels[i : i + 1])
        try:
            with borrowed_arena() as arena:
                call.values(_series(call.entry.band, Series(RAW, sfreq, row, arena)))
        except Exception as own:
            window, error = rows.windows[i], own
            break
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return FeatureError(call.entry.feature.name, int(window), f"{cause} (band {call.entry.band.name})")
