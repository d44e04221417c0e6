"""Turns samples into ranks, and a tolerance around each sample into an interval of ranks."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from eegflow.features.kernels.compiler import inlined
from eegflow.features.kernels.simd import LANES, Vector, instruction, minimum, read, words, write

KEYS = Vector(types.int32, LANES)
LAST_KEY = 2**31 - 1


def _network(comparators: str) -> Any:
    """Sort or merge eight vectors in registers: four from `low` and four from `high`, `stride` apart."""

    def network(context: Any, builder: Any, signature: Any, low: Any, high: Any, stride: Any) -> None:
        places = [(low if i < 4 else high, builder.mul(stride, stride.type(i))) for i in range(8)]
        keys = [read(builder, *place) for place in places]
        for a, b in (map(int, pair) for pair in comparators.split()):
            less = builder.icmp_signed("<", keys[a], keys[b])
            keys[a], keys[b] = builder.select(less, keys[a], keys[b]), builder.select(less, keys[b], keys[a])
        for place, key in zip(places, keys, strict=True):
            write(builder, *place, key)

    return instruction(types.none)(network)


_sort_eight = _network("02 13 46 57 04 15 26 37 01 23 45 67 24 35 14 36 12 34 56")
_fold_eight = _network("07 16 25 34 02 13 46 57 01 23 45 67")
_merge_eight = _network("04 15 26 37 02 13 46 57 01 23 45 67")


@instruction(KEYS)
def _truncate(context: Any, builder: Any, signature: Any, x: Any) -> Any:
    return builder.fptosi(x, ir.VectorType(ir.IntType(32), LANES))


@inlined
def sort_roughly(x: Any, n: int, lowest: Any, scale: Any, keys: Any, size: int) -> None:
    """Sort all lanes at once by a bitonic network, three of its stages a pass.

    A key is the leading bits of (x - lowest) · scale, which is below 2^31, followed by the sample's index. `size` is
    a power of two, at least n and 8.
    """
    for i in range(n):
        keys[i] = _truncate(minimum((x[i] - lowest) * scale, LAST_KEY - size)) & -size | i
    for i in range(n, size):
        keys[i] = LAST_KEY
    for start in range(0, n, 8):
        _sort_eight(keys + start, keys + start, 1)
    run = 16
    while run <= size:
        stride = run >> 3
        for start in range(0, n - (run >> 1), run):  # a run whose upper half is padding is in order already
            for j in range(stride):
                _fold_eight(keys + (start + j), keys + (start + stride - 1 - j), stride)
        while stride > 8:
            stride >>= 3
            for start in range(0, n, 8 * stride):
                for j in range(start, start + stride):
                    _merge_eight(keys + j, keys + j, stride)
        for start in range(0, n, 8):  # repeating a stage does no harm
            _merge_eight(keys + start, keys + start, 1)
        run *= 2


@inlined
def finish_sort(x: Any, n: int, lowest: float, keys: Any, size: int, values: Any, times: Any) -> None:
    """Put one lane's x - lowest in exact order, with the index of each. Only samples with equal leading bits move."""
    for rank in range(n):
        times[rank] = time = keys[rank * LANES] & (size - 1)
        values[rank] = x[time * LANES] - lowest
    bits = words(values)
    for rank in range(1, n):
        if bits[rank] < bits[rank - 1]:
            place, value, time = rank, bits[rank], times[rank]
            while place > 0 and bits[place - 1] > value:
                bits[place], times[place] = bits[place - 1], times[place - 1]
                place -= 1
            bits[place], times[place] = value, time


@inlined
def find_intervals(values: Any, n: int, radius: float, limits: Any, starts: Any, stops: Any) -> None:
    """For each rank, the ranks [start, stop) whose values are nearer than `radius`. All arrays hold n + 1.

    This is a merge of the values with their upper limits, without branches. One step must wait for the last, so four
    quarters of the merge run side by side. No value is negative, so their bits compare as integers.
    """
    for rank in range(n):
        limits[rank] = values[rank] + radius
    values[n] = limits[n] = np.inf
    value, limit = words(values), words(limits)
    steps = n >> 1
    q0, q1, q2, q3 = (
        0,
        _split(value, limit, n, steps),
        _split(value, limit, n, 2 * steps),
        _split(value, limit, n, 3 * steps),
    )
    p0, p1, p2, p3 = 0, steps - q1, 2 * steps - q2, 3 * steps - q3
    for _ in range(steps):
        p0, q0 = _merge_step(value, limit, starts, stops, p0, q0)
        p1, q1 = _merge_step(value, limit, starts, stops, p1, q1)
        p2, q2 = _merge_step(value, limit, starts, stops, p2, q2)
        p3, q3 = _merge_step(value, limit, starts, stops, p3, q3)
    while p3 < n:
        p3, q3 = _merge_step(value, limit, starts, stops, p3, q3)
    for p, q in ((p0, q0), (p1, q1), (p2, q2)):  # a quarter's last guesses overwrote what the next one had settled
        start, stop = p, q
        while start < n and limit[start] <= value[q]:
            start += 1
        while value[stop] < limit[p]:
            stop += 1
        starts[q], stops[p] = start, stop


@inlined
def _merge_step(value: Any, limit: Any, starts: Any, stops: Any, p: int, q: int) -> tuple[int, int]:
    below: Any = np.int64(value[q] < limit[p])
    starts[q], stops[p] = p, q
    return p + 1 - below, q + below


@inlined
def _split(value: Any, limit: Any, n: int, steps: int) -> int:
    """How many values the merge has taken after so many steps."""
    low, high = max(0, steps - n), min(steps, n)
    while low < high:
        middle = (low + high) >> 1
        below = value[middle] < limit[steps - middle - 1]
        low, high = (middle + 1, high) if below else (low, middle)
    return low
