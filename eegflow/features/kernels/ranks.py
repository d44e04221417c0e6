"""Sorts lanes, and turns a tolerance around each sample into an interval of ranks."""

from typing import Any

import numpy as np
from numba import types

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.shuffles import running_maximum, scatter_counts, truncated
from eegflow.features.kernels.simd import (
    AVX512,
    LANES,
    any_lane,
    broadcast,
    call_llvm,
    every,
    fma,
    instruction,
    less,
    like,
    minimum,
    not_unrolled,
    read,
    registers,
    twins,
    unknown,
    vectors,
    where,
    width_of,
    words,
    write,
)

LAST_KEY = 2**31 - 1
IN_CACHE = 512  # so many vectors are sorted among themselves before the next are touched


def _network(comparators: str) -> Any:
    """Sort or merge eight vectors in registers: four from `low` and four from `high`, `stride` apart."""

    def network(context: Any, builder: Any, signature: Any, low: Any, high: Any, stride: Any) -> None:
        places = [(low if i < 4 else high, builder.mul(stride, stride.type(i))) for i in range(8)]
        keys = [read(builder, *place) for place in places]
        for a, b in (map(int, pair) for pair in comparators.split()):
            x, y = keys[a], keys[b]
            keys[a], keys[b] = builder.select(less(builder, x, y), x, y), builder.select(less(builder, y, x), x, y)
        for place, key in zip(places, keys, strict=True):
            write(builder, *place, key)

    return instruction(types.none)(network)


_sort_eight = _network("02 13 46 57 04 15 26 37 01 23 45 67 24 35 14 36 12 34 56")
_fold_eight = _network("07 16 25 34 02 13 46 57 01 23 45 67")
_merge_eight = _network("04 15 26 37 02 13 46 57 01 23 45 67")


def padded_size(n: int) -> int:
    """How many vectors it takes to sort n."""
    return max(2 * LANES, 1 << (n - 1).bit_length())


@inlined
def _sort(keys: Any, n: int, size: int) -> None:
    """Sort all lanes at once by a bitonic network, three of its stages a pass. After n come the largest keys."""
    for stop in range(IN_CACHE, size + IN_CACHE, IN_CACHE):
        for start in range(stop - IN_CACHE, min(stop, n), 8):
            _sort_eight(keys + start, keys + start, 1)
            not_unrolled()
        run = 16
        while run <= size and stop % run == 0:  # every run that ends here
            first, stride = stop - max(run, IN_CACHE), run >> 3
            end = min(stop, size)
            while end > first and end - (run >> 1) >= n:  # a run whose upper half is padding is in order already
                end -= run
            for start in range(first, end, run):
                for j in range(stride):
                    _fold_eight(keys + (start + j), keys + (start + stride - 1 - j), stride)
                    not_unrolled()
            while stride > 1:
                stride = max(stride >> 3, 1)  # repeating a stage does no harm
                for start in range(first, min(end, n), 8 * stride):
                    for j in range(start, start + stride):
                        _merge_eight(keys + j, keys + j, stride)
                        not_unrolled()
            run *= 2


@lane_kernel
def mean_difference(lanes: np.ndarray, scratch: np.ndarray, results: np.ndarray) -> None:
    """The mean of |x[i] - x[j]| over all pairs. `scratch` holds `padded_size` vectors."""
    n, size, ordered = lanes.shape[1], len(scratch) // LANES, vectors(scratch)
    for group in range(lanes.shape[0]):
        for i in range(n):
            ordered[i] = group_of(lanes, group)[i]
            not_unrolled()
        for i in range(n, size):
            ordered[i] = np.inf
            not_unrolled()
        _sort(ordered, n, size)
        total = every(0.0)
        for k in range(n >> 1):  # the k-th smallest and largest have opposite weights; paired, no digit is lost
            total = fma(ordered[n - 1 - k] - ordered[k], n - 1 - 2 * k, total)
            not_unrolled()
        vectors(results)[group] = total / (n * (n - 1) / 2)


@inlined
def put_keys(x: Any, n: int, lowest: Any, highest: Any, keys: Any, size: int) -> None:
    """Fill every other vector of `keys`. A key is a sample's leading bits within its row's range, then its index."""
    scale = where(highest - lowest > 1e-290, 2.0**32 / (highest - lowest), 0.0)
    for i in range(n):
        level = minimum(fma(x[i] - lowest, scale, -(2.0**31)), LAST_KEY - size)
        vectors(keys)[2 * i] = truncated(level, keys) & -size | i
        not_unrolled()


@inlined
def sort_keys(keys: Any, n: int, size: int) -> None:
    for i in range(n, size):
        twins(keys)[i] = LAST_KEY
        not_unrolled()
    _sort(twins(keys), n, size)


@inlined
def finish_sort(x: Any, n: int, lowest: float, keys: Any, size: int, values: Any) -> None:
    """Put one row's x - lowest in exact order, and turn its sorted keys into their indices."""
    for i in range(0, n, 2 * LANES):
        twins(keys + i)[0] = twins(keys + i)[0] & size - 1
        not_unrolled()
    for rank in range(n):
        words(values)[rank] = words(x)[keys[rank]]
    vectors(values + n)[0] = vectors(values + n)[1] = np.inf
    for first in range(0, n, LANES):
        if any_lane(vectors(values + (first + 1))[0] < vectors(values + first)[0]):
            for rank in range(first + 1, min(first + LANES + 1, n)):
                place, value, key = rank, values[rank], keys[rank]
                while place > 0 and values[place - 1] > value:
                    values[place], keys[place] = values[place - 1], keys[place - 1]
                    place -= 1
                    not_unrolled()
                values[place], keys[place] = value, key
                not_unrolled()
    for i in range(n // LANES + 2):
        vectors(values)[i] -= lowest
        not_unrolled()


@instruction(lambda numbers, bounds: bounds)
def _count_below(context: Any, builder: Any, signature: Any, numbers: Any, bounds: Any) -> Any:
    """How many of eight integers lie below each lane. The differences' signs are collected, as masks are slow."""
    kind, signs = bounds.type, bounds.type(0)
    for k in range(LANES):
        difference = builder.sub(broadcast(builder, read(builder, numbers, kind.element(k)), kind), bounds)
        if AVX512:
            signs = call_llvm(builder, "fshl", signs, difference, kind(1))
        else:  # which has no instruction for that, nor to count bits
            signs = builder.add(signs, builder.lshr(difference, kind(63)))
    return call_llvm(builder, "ctpop", signs) if AVX512 else signs


@inlined
def find_intervals(values: Any, n: int, radius: float, limits: Any, starts: Any, stops: Any) -> None:
    """For each rank, the ranks [start, stop) whose values are nearer than `radius`.

    This merges the values with their upper limits, eight of each at a time and without a branch: all of the one meet
    all of the other, and then the eight that end lower make way for the next.
    """
    for i in range(n // LANES + 2):
        vectors(limits)[i] = vectors(values)[i] + radius
        not_unrolled()
    values, limits = (
        words(values),
        words(limits),
    )  # none is negative, so their bits compare as integers, which is quicker
    p = q = 0
    stop = none = like(vectors(values)[0], 0)
    while p < n:
        stop += _count_below(values + q, vectors(limits + p)[0])
        vectors(stops + p)[0] = truncated(stop, stops)
        next_values = (values[q + LANES - 1] - limits[p + LANES - 1]) >> 63  # all ones, or 0
        p, q = p + (LANES & ~next_values), q + (LANES & next_values)
        stop = where(like(none, unknown(next_values)) < 0, stop, q)
    # A rank's interval starts after all those whose own have stopped by then.
    n_vectors, carry = n // width_of(registers(starts)) + 1, like(registers(starts)[0], 0)
    for i in range(n_vectors):
        registers(starts)[i] = 0
    for rank in range(0, n, LANES):
        scatter_counts(starts, stops + rank, rank + 1)
        not_unrolled()
    for i in range(n_vectors):
        carry = running_maximum(registers(starts) + i, carry)
        not_unrolled()
