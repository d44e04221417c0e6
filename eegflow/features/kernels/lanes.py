"""From rows to lanes and back.

Lanes are an array of (group, sample, 8): eight rows side by side, so that one vector holds one sample of each.
A kernel's results are (value, group, 8), which reads as (value, row).
"""

from typing import Any

import numpy as np
from llvmlite import ir

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.simd import LANES, REALS, absolute, every, instruction, lane, read, scalars, vectors


@instruction(REALS)
def _column(context: Any, builder: Any, signature: Any, origin: Any, offsets: Any) -> Any:
    """One sample of eight rows."""
    vector = context.get_value_type(REALS)(None)
    for index in map(ir.IntType(32), range(LANES)):
        vector = builder.insert_element(vector, read(builder, origin, builder.extract_element(offsets, index)), index)
    return vector


@inlined
def group_of(lanes: np.ndarray, group: int) -> Any:
    return vectors(lanes) + group * lanes.shape[1]


@inlined
def put(results: np.ndarray, value: int, group: int, vector: Any) -> None:
    group_of(results, value)[group] = vector


@lane_kernel
def interleave(origin: np.ndarray, offsets: np.ndarray, lanes: np.ndarray) -> None:
    """Each lane takes the row that starts at its offset from `origin`."""
    for group in range(lanes.shape[0]):
        x, starts = group_of(lanes, group), vectors(offsets)[group]
        for i in range(lanes.shape[1]):
            x[i] = _column(scalars(origin) + i, starts)


@lane_kernel
def survey(origin: np.ndarray, offsets: np.ndarray, n: int, results: np.ndarray) -> None:
    """`results` is (2, row): the mean, finite only if the row is, and a sum that is 0 only if the row is flat."""
    for row in range(len(offsets)):
        x = scalars(origin) + scalars(offsets)[row]
        totals = sizes = every(0.0)
        for i in range(n // LANES):
            away = vectors(x)[i] - x[0]
            totals, sizes = totals + away, sizes + absolute(away)
        total = size = 0.0
        for i in range(LANES):
            total, size = total + lane(totals, i), size + lane(sizes, i)
        for i in range(n - n % LANES, n):
            total, size = total + (x[i] - x[0]), size + abs(x[i] - x[0])
        scalars(results)[row], scalars(results)[len(offsets) + row] = x[0] + total / n, size
