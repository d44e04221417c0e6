"""From rows to lanes and back.

Lanes are an array of (group, sample, 8): eight rows side by side, so that one vector holds one sample of each.
A kernel's results are (value, group, 8), which reads as (value, row).
"""

from typing import Any

import numpy as np
from llvmlite import ir

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.simd import LANES, REALS, instruction, read, scalars, vectors


@instruction(REALS)
def _column(context: Any, builder: Any, signature: Any, first: Any, stride: Any, last: Any) -> Any:
    """One sample of eight rows. Lanes past the last row repeat it."""
    vector = context.get_value_type(REALS)(None)
    for lane in range(LANES):
        row = builder.select(builder.icmp_signed("<", last, last.type(lane)), last, last.type(lane))
        vector = builder.insert_element(vector, read(builder, first, builder.mul(row, stride)), ir.IntType(32)(lane))
    return vector


@inlined
def group_of(lanes: np.ndarray, group: int) -> Any:
    return vectors(lanes) + group * lanes.shape[1]


@inlined
def put(results: np.ndarray, value: int, group: int, vector: Any) -> None:
    group_of(results, value)[group] = vector


@lane_kernel
def interleave(rows: np.ndarray, lanes: np.ndarray) -> None:
    n_rows, n = rows.shape
    for group in range(lanes.shape[0]):
        source, x = scalars(rows) + group * LANES * n, group_of(lanes, group)
        for i in range(n):
            x[i] = _column(source + i, n, n_rows - 1 - group * LANES)


@lane_kernel
def copy_finite(origin: np.ndarray, offsets: np.ndarray, rows: np.ndarray, kept: np.ndarray) -> int:
    """Copy the rows that start at these offsets from `origin`, leaving out any with NaN or infinity.

    Returns how many were copied; `kept` says which.
    """
    n, count = rows.shape[1], 0
    for row in range(len(offsets)):
        source, target = scalars(origin) + scalars(offsets)[row], scalars(rows) + count * n
        finite = True
        for i in range(n):
            target[i] = sample = source[i]
            finite &= abs(sample) < np.inf
        scalars(kept)[count] = row
        count += finite
    return count
