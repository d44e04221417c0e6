"""From rows to lanes and back.

Lanes are an array of (group, sample, 8): eight rows side by side, so that one vector holds one sample of each.
A kernel's results are (value, group, 8), which reads as (value, row).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.shuffles import woven
from eegflow.features.kernels.simd import LANES, REALS, instruction, not_unrolled, read, scalars, vectors, write


@instruction(REALS)
def _column(context: Any, builder: Any, signature: Any, origin: Any, offsets: Any) -> Any:
    """One sample of eight rows."""
    vector = context.get_value_type(REALS)(None)
    for index in map(ir.IntType(32), range(LANES)):
        vector = builder.insert_element(vector, read(builder, origin, builder.extract_element(offsets, index)), index)
    return vector


@instruction(types.none)
def _put_square(context: Any, builder: Any, signature: Any, target: Any, origin: Any, offsets: Any) -> None:
    """Eight samples of eight rows."""
    indices = list(map(ir.IntType(32), range(LANES)))
    starts = [builder.gep(origin, [builder.extract_element(offsets, index)]) for index in indices]
    rows = [read(builder, builder.bitcast(start, target.type), indices[0]) for start in starts]
    for index, vector in zip(indices, woven(builder, rows), strict=True):
        write(builder, target, index, vector)


@inlined
def group_of(lanes: np.ndarray, group: int) -> Any:
    return vectors(lanes) + group * lanes.shape[1]


@inlined
def put(results: np.ndarray, value: int, group: int, vector: Any) -> None:
    group_of(results, value)[group] = vector


@lane_kernel
def interleave(origin: np.ndarray, offsets: np.ndarray, lanes: np.ndarray) -> None:
    """Each lane takes the row that starts at its offset from `origin`."""
    n = lanes.shape[1]
    for group in range(lanes.shape[0]):
        x, starts = group_of(lanes, group), vectors(offsets)[group]
        for i in range(0, n - LANES + 1, LANES):
            _put_square(x + i, scalars(origin) + i, starts)
            not_unrolled()
        for i in range(n - n % LANES, n):
            x[i] = _column(scalars(origin) + i, starts)
            not_unrolled()
