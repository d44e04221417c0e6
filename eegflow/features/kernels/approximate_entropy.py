"""Approximate entropy, exact, with 64 comparisons to a machine word."""

import numpy as np

from eegflow.features.kernels.compiler import helper, kernel

WORD = 64
ONE = np.uint64(1)


@kernel
def approximate_entropies(x: np.ndarray, by_value: np.ndarray, radii: np.ndarray, order: int) -> np.ndarray:
    """One value for each finite row of `x`, which `by_value` sorts. A match may lie exactly at the row's radius."""
    out = np.empty(len(x))
    for row in range(len(x)):
        out[row] = _of_series(x[row], by_value[row], radii[row], order)
    return out


@helper
def _of_series(x: np.ndarray, by_value: np.ndarray, radius: float, order: int) -> float:
    n = len(x)
    low, high = _ranks_within(x, by_value, radius)
    below = np.zeros(n + 1, np.uint64)  # below[k]: which of the word's samples are among the k smallest
    near = np.zeros(n + 1, np.uint64)  # near[i]: which of them lie within the radius of sample i
    templates = n - order + 1
    matches = np.empty(templates, np.uint64)
    short, long = np.zeros(templates, np.uint64), np.zeros(templates, np.uint64)

    # Words overlap by `order` samples, so that no template straddles two of them.
    starts = WORD - order
    for first in range(0, templates, starts):
        bits = np.uint64(0)
        for rank in range(n):
            place = np.uint64(by_value[rank]) - np.uint64(first)  # an earlier sample wraps round to a huge number
            bits |= np.uint64(place < WORD) << (place & np.uint64(WORD - 1))
            below[rank + 1] = bits
        for i in range(n):
            near[i] = below[high[i]] ^ below[low[i]]
        matches[:] = (ONE << np.uint64(starts)) - ONE
        for lag in range(order):
            later, shift = near[lag:], np.uint64(lag)
            for i in range(templates):
                matches[i] &= later[i] >> shift
        later, shift = near[order:], np.uint64(order)
        for i in range(templates):
            short[i] += _count_bits(matches[i])
            long[i] += _count_bits(matches[i] & (later[i] >> shift))
    return _mean_log_share(short) - _mean_log_share(long[:-1])


@helper
def _ranks_within(x: np.ndarray, by_value: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the half-open range of ranks whose values lie within the radius of its own."""
    n = len(x)
    low, high = np.empty(n, np.uint32), np.empty(n, np.uint32)
    first = stop = 0
    for rank in range(n):
        while x[by_value[rank]] - x[by_value[first]] > radius:
            first += 1
        while stop < n and x[by_value[stop]] - x[by_value[rank]] <= radius:
            stop += 1
        low[by_value[rank]], high[by_value[rank]] = first, stop
    return low, high


@helper
def _count_bits(word: np.uint64) -> np.uint64:
    # LLVM knows this idiom, and puts the processor's own instruction in its place.
    word -= (word >> ONE) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@helper
def _mean_log_share(counts: np.ndarray) -> float:
    total = 0.0
    for count in counts:
        total += np.log(count / len(counts))
    return total / len(counts)
