"""Counts of sign changes, and of ordinal patterns, in which the earlier sample of a tie is the smaller."""

import numpy as np

from eegflow.features.kernels.compiler import kernel, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import LANES, every, fma, lane, not_unrolled, scalars, where


@lane_kernel
def count_triples(lanes: np.ndarray, delay: int, counts: np.ndarray) -> None:
    """`counts` is lanes of the six patterns of order 3, which follow from five sums of comparisons."""
    n = lanes.shape[1] - 2 * delay
    for group in range(lanes.shape[0]):
        x = group_of(lanes, group)
        firsts = seconds = overalls = both = first_and_overall = every(0.0)
        for i in range(n):
            a, b, c = x[i], x[i + delay], x[i + 2 * delay]
            first, second, overall = where(a > b, 1.0, 0.0), where(b > c, 1.0, 0.0), where(a > c, 1.0, 0.0)  # falls
            firsts, seconds, overalls = firsts + first, seconds + second, overalls + overall
            both, first_and_overall = fma(first, second, both), fma(first, overall, first_and_overall)
            not_unrolled()
        put(counts, group, 0, both)
        put(counts, group, 1, first_and_overall - both)
        put(counts, group, 2, firsts - first_and_overall)
        put(counts, group, 3, overalls - first_and_overall)
        put(counts, group, 4, seconds - both - overalls + first_and_overall)
        put(counts, group, 5, n - firsts - seconds + both)


@lane_kernel
def count_patterns(lanes: np.ndarray, order: int, delay: int, counts: np.ndarray) -> None:
    """Add to `counts`, lanes of all order! patterns, numbered by their Lehmer code."""
    for group in range(lanes.shape[0]):
        tally = scalars(group_of(counts, group))
        for start in range(lanes.shape[1] - (order - 1) * delay):
            x, code = group_of(lanes, group) + start, every(0.0)
            for a in range(order - 1):
                code *= order - a
                for b in range(a + 1, order):
                    code += where(x[a * delay] > x[b * delay], 1.0, 0.0)
            for row in range(LANES):
                tally[int(lane(code, row)) * LANES + row] += 1.0


@kernel
def sign_changes(x: np.ndarray) -> np.ndarray:
    """For each row. A zero keeps the sign before it."""
    out = np.empty(len(x))
    for row in range(len(x)):
        changes = last = 0
        for value in x[row]:
            sign = int(value > 0) - int(value < 0)
            changes += sign * last < 0
            last = sign if sign else last
        out[row] = changes
    return out
