"""Sums for kernels whose vectors hold eight neighbouring values of one row, not one value of eight rows."""

from typing import Any

from llvmlite import ir
from numba import types

from eegflow.features.kernels.compiler import inlined
from eegflow.features.kernels.simd import LANES, every, fma, instruction


@instruction(types.float64)
def add_lanes(context: Any, builder: Any, signature: Any, x: Any) -> Any:
    for step in (4, 2, 1):
        partners = ir.VectorType(ir.IntType(32), LANES)([i ^ step for i in range(LANES)])
        x = builder.fadd(x, builder.shuffle_vector(x, x, partners))
    return builder.extract_element(x, ir.IntType(32)(0))


@inlined
def dot(a: Any, b: Any, size: int) -> float:
    """Of so many vectors. Four sums run side by side, since each addition must wait for the last."""
    s0 = s1 = s2 = s3 = every(0.0)
    for i in range(size >> 2):
        x, y = a + 4 * i, b + 4 * i
        s0, s1, s2, s3 = fma(x[0], y[0], s0), fma(x[1], y[1], s1), fma(x[2], y[2], s2), fma(x[3], y[3], s3)
    for i in range(size & -4, size):
        s0 = fma(a[i], b[i], s0)
    return add_lanes((s0 + s1) + (s2 + s3))
