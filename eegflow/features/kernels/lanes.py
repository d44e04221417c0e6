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
