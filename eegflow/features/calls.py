"""Hands a feature's function its inputs in the shape that it declared, and checks what it returns."""

from typing import Any

import numpy as np

from eegflow.features.columns import ColumnSpec
from eegflow.features.framework.pairs import count_pairs, pair_indices
from eegflow.features.framework.series import Series


class Call:
    """One call of a feature's function, and the columns that its values go to."""

    def __init__(self, entry: ColumnSpec) -> None:
        self.entry = entry
        self.columns: list[tuple[int, int]] = []  # (column, output)
        self._for_inputs = entry.parameters | {f"band {band.name}": band for band in entry.other_bands}

    def values(self, series: Series) -> Any:
        """(output, row)"""
        feature, parameters = self.entry.feature, self.entry.parameters
        inputs = series.inputs(feature, self._for_inputs)
        if feature.across:
            return self._across(series, inputs)
        if feature.vectorized:
            result = feature.function(*inputs, **parameters)
            if feature.built_in and not feature.outputs:
                return (result,)
            result = _in_order(result, feature.outputs)
            values = np.stack(result, axis=-1) if isinstance(result, tuple) else np.asarray(result)
        else:
            rows = ([_row(value, row) for value in inputs] for row in range(series.n_rows))
            values = np.array([_in_order(feature.function(*row, **parameters), feature.outputs) for row in rows])
        _check_real(values)
        shape = (series.n_rows, len(feature.outputs) or 1)
        if values.shape != shape and (values.shape, shape[1]) != (shape[:1], 1):
            got = f"shape {values.shape} for {shape[0]} rows" if feature.vectorized else f"shape {values.shape[1:]}"
            raise ValueError(f"it declares {shape[1]} value{'s' * (shape[1] > 1)} a channel, but returned {got}")
        return values.reshape(shape).T

    def _across(self, series: Series, inputs: list[Any]) -> Any:
        """(output, window and channel or pair)"""
        feature, parameters, n = self.entry.feature, self.entry.parameters, len(series.channels)
        n_windows = series.n_rows // n
        inputs = [
            value if wanted == "channels" else _by_window(value, n)
            for wanted, value in zip(feature.inputs, inputs, strict=True)
        ]
        if feature.vectorized:
            outputs = _outputs(feature.function(*inputs, **parameters), feature.outputs)
        else:
            windows = ([_row(value, window) for value in inputs] for window in range(n_windows))
            results = [_outputs(feature.function(*window, **parameters), feature.outputs) for window in windows]
            outputs = list(zip(*results, strict=True))
        flattened = []
        for values in map(np.asarray, outputs):
            _check_real(values)
            size = count_pairs(n) if feature.across == "pairs" else n
            if feature.across == "pairs" and values.shape == (n_windows, n, n):
                values = values[:, *pair_indices(n)]
            if values.shape != (n_windows, size) and not (feature.built_in and values.size == n_windows * size):
                wanted = (n_windows, n, n) if feature.across == "pairs" else (n_windows, n)
                shapes = [shape[not feature.vectorized :] for shape in (wanted, values.shape)]
                raise ValueError(f"for {n} channels it must return shape {shapes[0]}, not {shapes[1]}")
            flattened.append(values.reshape(-1))
        return flattened


def _outputs(result: Any, names: tuple[str, ...]) -> Any:
    result = _in_order(result, names)
    if names and isinstance(result, tuple | list) and len(result) == len(names):
        return result
    if len(names) > 1:
        raise ValueError(
            f"it declares {len(names)} outputs, so it must return a tuple or a dict of {len(names)} arrays"
        )
    return [result]


def _by_window(value: Any, n_channels: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_by_window(part, n_channels) for part in value)
    if isinstance(value, list):
        return [value[start : start + n_channels] for start in range(0, len(value), n_channels)]
    if isinstance(value, np.ndarray):
        return value.reshape(len(value) // n_channels, n_channels, *value.shape[1:])
    return value


def _check_real(values: np.ndarray) -> None:
    if values.dtype.kind not in "biuf":
        odd = next((value for value in values.ravel().tolist() if not isinstance(value, int | float)), values.dtype)
        raise TypeError(f"it must return real numbers, not {odd!r}")


def _in_order(result: Any, outputs: tuple[str, ...]) -> Any:
    if isinstance(result, dict) and not outputs:
        raise TypeError("it returned a dict, so its declaration must name the keys as `outputs`")
    return tuple(result[name] for name in outputs) if isinstance(result, dict) else result


def _row(value: Any, row: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_row(part, row) for part in value)
    return value[row] if isinstance(value, np.ndarray | list) else value
