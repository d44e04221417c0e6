"""Sums of exp(−distance) over all pairs of templates that have lost their mean, in N log N steps.

A template of three is a point (a, b, c) with a + b + c = 0. Two points are farthest apart in a exactly if one lies
below the other in both b and c, and their term is then exp(a₁) · exp(−a₂). So one sweep in the order of b, with
running sums over the ranks of c, gives a third of the total. A template of two has only one coordinate.
"""

import numpy as np

from eegflow.features.kernels.compiler import lane_kernel
from eegflow.features.kernels.simd import LANES, fma, scalars, vectors

LATER = np.triu(np.ones((LANES, LANES)), 1)  # row k marks the lanes after k


def tree_size(n: int) -> int:
    """In vectors."""
    return n // (LANES - 1) + 32


@lane_kernel
def make_keys(steps: np.ndarray, scale: float, index_bits: int, keys: np.ndarray, coordinates: np.ndarray) -> None:
    """(4, n): a, b and c, and the coordinate of the templates of two, from the n + 1 steps between the samples.

    A key is the coordinate as a whole number, so that the three add up to exactly 0, followed by the index. That
    of c runs backwards: equal points would otherwise lie below each other in all three sweeps.
    """
    n, step, key, coordinate = keys.shape[1], scalars(steps), scalars(keys), scalars(coordinates)
    for i in range(n):
        first, second = np.int64(step[i] * scale), np.int64(step[i + 1] * scale)
        key[i] = (-2 * first - second) << index_bits | i
        key[n + i] = (first - second) << index_bits | i
        key[2 * n + i] = (first + 2 * second) << index_bits | ((1 << index_bits) - 1 - i)
        key[3 * n + i] = first << index_bits | i
    for i in range(n):
        coordinate[i], coordinate[n + i] = (-2 * step[i] - step[i + 1]) / 3, (step[i] - step[i + 1]) / 3
        coordinate[2 * n + i], coordinate[3 * n + i] = (step[i] + 2 * step[i + 1]) / 3, step[i] / 2


@lane_kernel
def sum_similarities(
    keys: np.ndarray, index_bits: int, weights: np.ndarray, later: np.ndarray, ranks: np.ndarray, tree: np.ndarray
) -> tuple[float, float]:
    """For templates of two and of three, from the sorted keys and the exponentials of the coordinates.

    The running sums are a tree with eight branches, in which a lane holds the sum of the branches before it.
    """
    n, mask, rank = keys.shape[1], (1 << index_bits) - 1, scalars(ranks)
    twos = threes = below = 0.0
    for i in range(n):
        weight = scalars(weights)[3 * n + (scalars(keys)[3 * n + i] & mask)]
        twos, below = twos + below / weight, below + weight
    for axis in range(3):
        swept, ranked = (axis + 1) % 3, (axis + 2) % 3
        swept_flip, ranked_flip = mask * (swept == 2), mask * (ranked == 2)
        for i in range(n):
            rank[(scalars(keys)[ranked * n + i] & mask) ^ ranked_flip] = i
        for i in range(len(tree)):
            scalars(tree)[i] = 0.0
        for i in range(n):
            point = (scalars(keys)[swept * n + i] & mask) ^ swept_flip
            weight, place = scalars(weights)[axis * n + point], rank[point]
            inverse, level, width, below = 1 / weight, vectors(tree), n, 0.0
            while width:
                below += scalars(level)[place]
                level[place >> 3] = fma(vectors(later)[place & 7], inverse, level[place >> 3])
                place, width = place >> 3, width >> 3
                level = level + (width + 1)
            threes += below * weight
    return twos, threes
