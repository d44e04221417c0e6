"""Complexity of a row that is written in a few symbols."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.simd import scalars

ONE = np.uint64(1)


@lane_kernel
def count_phrases(x: np.ndarray, thresholds: np.ndarray, ahead: np.ndarray, results: np.ndarray) -> None:
    """The phrases of Lempel and Ziv's parsing (1976) of x > threshold. `ahead` holds n words.

    Word i holds the 64 symbols from i on, the first one highest. So the earlier place that agrees with i for longest
    is the one whose word differs from its by the smallest number, and eight places are tried at once.
    """
    n, words = x.shape[1], scalars(ahead)
    for row in range(x.shape[0]):
        samples, threshold, word = scalars(x) + row * n, scalars(thresholds)[row], np.uint64(0)
        for i in range(n - 1, -1, -1):
            words[i] = word = (word >> ONE) | (np.uint64(samples[i] > threshold) << np.uint64(63))
        start = phrases = 1
        while start < n:
            own = words[start]
            nearest = ~np.uint64(0)
            for i in range(start):
                nearest = min(nearest, words[i] ^ own)
            start += 1 + (_leading_zeros(nearest) if nearest else _long_match(words, start, n))
            phrases += 1
        scalars(results)[row] = phrases


@inlined
def _leading_zeros(word: Any) -> int:
    count = 0
    for step in (32, 16, 8, 4, 2, 1):
        count += step * (word >> np.uint64(64 - step - count) == 0)
    return count


@inlined
def _long_match(words: Any, start: int, n: int) -> int:
    longest = 0
    for i in range(start):
        length = 0
        while start + length < n and words[i + length] == words[start + length]:
            length += 64
        if start + length >= n:
            return length
        if length:
            longest = max(longest, length + _leading_zeros(words[i + length] ^ words[start + length]))
    return longest


@lane_kernel
def count_class_patterns(
    x: np.ndarray, edges: np.ndarray, order: int, delay: int, scratch: np.ndarray, counts: np.ndarray
) -> None:
    """A sample's class is how many of its row's edges it reaches.

    `scratch` holds 2 n integers and four tallies. In one, neighbours of the same pattern would wait for each other.
    """
    n, n_edges, size = x.shape[1], edges.shape[1], counts.shape[1]
    classes, patterns, n_patterns = scalars(scratch), scalars(scratch) + n, n - (order - 1) * delay
    for row in range(x.shape[0]):
        samples, tallies = scalars(x) + row * n, patterns + n
        for i in range(2 * n + 4 * size):
            classes[i] = 0
        for k in range(n_edges):
            edge = scalars(edges)[row * n_edges + k]
            for i in range(n):
                classes[i] += samples[i] >= edge
        for k in range(order):
            for i in range(n_patterns):
                patterns[i] = patterns[i] * (n_edges + 1) + classes[i + k * delay]
        for i in range(n_patterns >> 2):
            a, b, c, d = patterns[4 * i], patterns[4 * i + 1], patterns[4 * i + 2], patterns[4 * i + 3]
            tallies[4 * a] += 1
            tallies[4 * b + 1] += 1
            tallies[4 * c + 2] += 1
            tallies[4 * d + 3] += 1
        for i in range(n_patterns & -4, n_patterns):
            tallies[4 * patterns[i]] += 1
        for k in range(size):
            tally = tallies + 4 * k
            scalars(counts)[row * size + k] = tally[0] + tally[1] + tally[2] + tally[3]
