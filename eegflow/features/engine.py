"""Runs a bank's features over windows, a block of rows at a time, with each shared step done once."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from eegflow.core.errors import EegflowError
from eegflow.features.calls import Call
from eegflow.features.columns import ColumnSpec
from eegflow.features.framework.arena import borrowed_arena
from eegflow.features.framework.bands import RAW
from eegflow.features.framework.pairs import pair_names, pairs_among
from eegflow.features.framework.series import Band, Rows, Series
from eegflow.features.kernels.simd import LANES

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


class CallPlan:
    """The calls that some of a bank's columns need, band by band, for some channels."""

    def __init__(self, entries: Sequence[ColumnSpec], columns: Sequence[int], channels: Sequence[int]) -> None:
        self.columns, self.channels = list(columns), np.array(channels)
        self.across = next((entries[i].feature.across for i in columns if entries[i].feature.across), None)
        self.n_columns = len(entries)
        calls: dict[Band, dict[Any, Call]] = {}
        for column in columns:
            entry = entries[column]
            key = entry.feature, repr(entry.parameters), entry.other_bands
            call = calls.setdefault(entry.band, {}).setdefault(key, Call(entry))
            call.columns.append((column, 0 if entry.output is None else entry.feature.outputs.index(entry.output)))
        self.calls = [(band, list(by_key.values())) for band, by_key in calls.items()]

    def run(self, rows: Rows, sfreq: float, n_cells: int) -> np.ndarray:
        """(column, cell). A cell is a row, or a pair of one window's rows."""
        block = np.full((self.n_columns, n_cells), np.nan, np.float32)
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
        np.copyto(block, np.nan, where=np.isinf(block))
        return block


class Program:
    """How a bank's columns are computed for some channels. Those that want the same columns go through together."""

    def __init__(self, entries: Sequence[ColumnSpec], channels: Sequence[str]) -> None:
        self.channels = tuple(channels)
        outputs = pair_names(channels) if entries[0].feature.across == "pairs" else channels
        self.shape = len(outputs), len(entries)
        # A feature across channels sees them all, whichever of its cells are wanted.
        across = [i for i, entry in enumerate(entries) if entry.feature.across]
        self.unwanted = [
            (i, [cell for cell, name in enumerate(outputs) if name not in wanted])
            for i in across
            if (wanted := entries[i].channels) is not None
        ]
        whole = [i for i, entry in enumerate(entries) if across and (entry.feature.across or entry.channels is None)]
        self.plans = [CallPlan(entries, whole, range(len(channels)))] if whole and channels else []
        others = sorted(set(range(len(entries))) - set(whole))
        groups: dict[tuple[int, ...], list[int]] = {}
        for index, name in enumerate(channels):
            columns = tuple(i for i in others if (wanted := entries[i].channels) is None or name in wanted)
            groups.setdefault(columns, []).append(index)
        self.plans += [CallPlan(entries, columns, group) for columns, group in groups.items() if columns]

    def compute(self, x: np.ndarray, sfreq: float) -> np.ndarray:
        result = np.full((len(x), *self.shape), np.nan, np.float32)
        with np.errstate(all="ignore"):
            for plan in self.plans:
                for first, rows in _blocks(x, plan):
                    try:
                        self._fill(result[first:], plan, rows, sfreq)
                    except FeatureError as error:
                        raise error.shifted(first) from error.__cause__
        for column, cells in self.unwanted:
            result[:, cells, column] = np.nan
        return result

    def _fill(self, result: np.ndarray, plan: CallPlan, rows: Rows, sfreq: float) -> None:
        for part in _with_the_same_channels(rows, self.channels) if plan.across else [rows]:
            windows, cells, n = part.windows, part.channels, len(part.names)
            if plan.across == "pairs":
                pairs = pairs_among(cells[:n], len(self.channels))
                windows, cells = windows[::n].repeat(len(pairs)), np.tile(pairs, len(windows) // n)
            if not len(cells):
                continue
            values = plan.run(part, sfreq, len(cells))
            if len(plan.columns) == plan.n_columns:
                result[windows, cells] = values.T
            else:
                result[windows[:, None], cells[:, None], plan.columns] = values[plan.columns].T


def _blocks(x: np.ndarray, plan: CallPlan) -> Iterator[tuple[int, Rows]]:
    """The plan's rows, and the window that theirs are counted from."""
    readable = x.dtype == np.float64 and x.strides[2] == x.itemsize and x.flags.aligned
    group = plan.channels
    unit, n_rows = len(group) if plan.across else LANES, len(x) * len(group)
    values_in_a_row = plan.n_columns * (len(group) if plan.across == "pairs" else 1)
    most_rows = max(1, SAMPLES_IN_A_BLOCK // max(x.shape[2], values_in_a_row) // unit) * unit
    for start in range(0, n_rows, most_rows):
        windows, members = np.divmod(np.arange(start, min(start + most_rows, n_rows)), len(group))
        if readable:
            yield 0, Rows(x, windows, group[members])
        else:
            first, copy = int(windows[0]), np.ascontiguousarray(x[windows[0] : windows[-1] + 1], np.float64)
            yield first, Rows(copy, windows - first, group[members])


def _with_the_same_channels(rows: Rows, names: tuple[str, ...]) -> Iterator[Rows]:
    """Whole windows, parted by which of their channels are missing."""
    if not len(rows.windows):
        return
    windows = rows.windows - rows.windows[0]
    present = np.zeros((windows[-1] + 1, len(names)), bool)
    present[windows, rows.channels] = True
    for pattern in {window.tobytes(): window for window in present}.values():
        if pattern.any():
            yield rows.part((present == pattern).all(axis=1)[windows], tuple(compress(names, pattern)))


def _series(band: Band, raw: Series) -> Series:
    return raw if type(band) is Band else Series(band, band.rate(raw.sfreq), raw.rows, raw.arena, raw)


def _blame(call: Call, rows: Rows, sfreq: float, error: Exception) -> FeatureError:
    """Run the rows one by one, or a window's together, to find the first window on which the function fails."""
    window, step = rows.windows[0], len(rows.names) or 1
    for i in range(0, len(rows.windows), step):
        few = Rows(rows.source, rows.windows[i : i + step], rows.channels[i : i + step], rows.names)
        try:
            with borrowed_arena() as arena:
                call.values(_series(call.entry.band, Series(RAW, sfreq, few, arena)))
        except Exception as own:
            window, error = rows.windows[i], own
            break
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return FeatureError(call.entry.feature.name, int(window), f"{cause} (band {call.entry.band.name})")
