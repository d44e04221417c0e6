"""The loops that touch every value of a block. A value that is not finite counts as missing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Cached on disk, unless both the install and the home folder are read-only."""
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **options)(function)


@compiled
def column_moments(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's count, mean, and sum of squared deviations from that mean."""
    n_rows, n_columns = x.shape
    count, mean, squares = np.zeros(n_columns), np.zeros(n_columns), np.zeros(n_columns)
    for i in range(n_rows):
        for j in range(n_columns):
            value = np.float64(x[i, j])
            known = abs(value) < np.inf
            count[j] += 1.0 if known else 0.0
            mean[j] += value if known else 0.0
    for j in range(n_columns):
        mean[j] /= max(count[j], 1.0)
    for i in range(n_rows):
        for j in range(n_columns):
            deviation = x[i, j] - mean[j]
            squares[j] += deviation * deviation if abs(deviation) < np.inf else 0.0
    return count, mean, squares


@compiled
def take(x: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """out = x[rows][:, columns], for sorted columns."""
    for i in range(len(rows)):
        source, target = x[rows[i]], out[i]
        if len(columns) == len(source):
            for j in range(len(columns)):
                target[j] = source[j]
        else:
            for j in range(len(columns)):
                target[j] = source[columns[j]]


@compiled
def take_standardised(
    x: np.ndarray, rows: np.ndarray, columns: np.ndarray, center: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    """out = (x[rows][:, columns] - center) * gain, with 0 for what is missing."""
    for i in range(len(rows)):
        take(x, rows[i : i + 1], columns, out[i : i + 1])
        target = out[i]
        for j in range(len(columns)):  # apart from the gather, so that it is vectorised
            value = (target[j] - center[j]) * gain[j]
            target[j] = value if abs(value) < np.inf else 0.0


@partial(compiled, fastmath={"contract", "reassoc"})
def add_scaled(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]
