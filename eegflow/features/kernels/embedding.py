"""The singular values of a delay embedding, from the eigenvalues of its small Gram matrix."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import any_lane, copysign, every, fma, maximum, minimum, sqrt, vectors, where

# Both are squares, of entries of a matrix whose trace is near 1.
CONVERGED = 1e-32
TINY = 1e-60
MOST_SWEEPS = 30


@lane_kernel
def relative_singular_values(lanes: np.ndarray, delay: int, scratch: np.ndarray, results: np.ndarray) -> None:
    """Largest first, scaled so that their squares sum to 1; NaN if they did not converge.

    The order is the length of `results`. `scratch` holds order · (order + 3) vectors.
    """
    order = results.shape[0]
    gram = vectors(scratch)
    diagonal = gram + order * order
    beside = diagonal + order
    for group in range(lanes.shape[0]):
        _fill_gram(group_of(lanes, group), lanes.shape[1] - (order - 1) * delay, order, delay, gram)
        _tridiagonalise(gram, order, diagonal, beside, beside + order)
        failed = _diagonalise(diagonal, beside, order)
        for i in range(order):
            largest = diagonal[i]
            for j in range(i + 1, order):
                largest, diagonal[j] = maximum(largest, diagonal[j]), minimum(largest, diagonal[j])
            put(results, i, group, sqrt(maximum(0.0, largest)) + failed)


@inlined
def _fill_gram(x: Any, rows: int, order: int, delay: int, gram: Any) -> None:
    """Only the first row takes a pass over the samples: each entry below it differs by a few products at the ends."""
    for lag in range(0, order, 5):
        d1, d2, d3, d4 = (
            min(lag + 1, order - 1),
            min(lag + 2, order - 1),
            min(lag + 3, order - 1),
            min(lag + 4, order - 1),
        )
        s0 = s1 = s2 = s3 = s4 = every(0.0)
        for i in range(rows):
            at = x + i
            s0, s1, s2 = fma(at[0], at[lag * delay], s0), fma(at[0], at[d1 * delay], s1), fma(at[0], at[d2 * delay], s2)
            s3, s4 = fma(at[0], at[d3 * delay], s3), fma(at[0], at[d4 * delay], s4)
        gram[lag], gram[d1], gram[d2], gram[d3], gram[d4] = s0, s1, s2, s3, s4
    trace = gram[0]
    for a in range(1, order):
        for b in range(a, order):
            entry, left, right = gram[(a - 1) * order + b - 1], x + (a - 1) * delay, x + (b - 1) * delay
            for i in range(delay):
                entry += left[rows + i] * right[rows + i] - left[i] * right[i]
            gram[a * order + b] = entry
        trace += gram[a * order + a]
    scale = 1.0 / trace
    for a in range(order):
        for b in range(a, order):
            gram[a * order + b] = gram[b * order + a] = gram[a * order + b] * scale


@inlined
def _tridiagonalise(matrix: Any, order: int, diagonal: Any, beside: Any, w: Any) -> None:
    """Householder's reflections. `beside` gets the squares of the entries beside the diagonal."""
    for k in range(order):
        v = matrix + k * order
        square = every(0.0)
        for i in range(k + 1, order):
            square = fma(v[i], v[i], square)
        diagonal[k], beside[k] = v[k], square
        if k + 2 < order:
            norm = copysign(sqrt(square), v[k + 1])
            v[k + 1] += norm
            scale = where(square > TINY, 1.0 / (norm * v[k + 1]), 0.0)
            along = every(0.0)
            for i in range(k + 1, order):
                product = every(0.0)
                for j in range(k + 1, order):
                    product = fma(matrix[i * order + j], v[j], product)
                w[i] = product * scale
                along = fma(w[i], v[i], along)
            for i in range(k + 1, order):
                w[i] -= along * scale * 0.5 * v[i]
            for i in range(k + 1, order):
                for j in range(k + 1, order):
                    matrix[i * order + j] -= v[i] * w[j] + w[i] * v[j]


@inlined
def _diagonalise(diagonal: Any, beside: Any, order: int) -> Any:
    """QL sweeps without square roots (Pal, Walker and Kahan). Returns 0, or NaN where they did not converge.

    A lane that has converged is left untouched while the others go on.
    """
    failed = every(0.0)
    for top in range(order - 1):
        for _ in range(MOST_SWEEPS):
            active = beside[top] > CONVERGED
            if not any_lane(active):
                break
            half = (diagonal[top + 1] - diagonal[top]) * 0.5
            shift = diagonal[top] - beside[top] / (half + copysign(sqrt(fma(half, half, beside[top])), half))
            cosine, sine, gamma = every(1.0), every(0.0), diagonal[order - 1] - shift
            p = gamma * gamma
            for i in range(order - 2, top - 1, -1):
                off, entry, old_cosine, old_gamma = maximum(beside[i], TINY), diagonal[i], cosine, gamma
                r = p + off
                beside[i + 1] = where(active, sine * r, beside[i + 1])
                cosine, sine, inverse = p / r, off / r, r / p
                gamma = cosine * (entry - shift) - sine * old_gamma
                diagonal[i + 1] = where(active, old_gamma + (entry - gamma), diagonal[i + 1])
                p = where(cosine > TINY, gamma * gamma * inverse, old_cosine * off)
            beside[top] = where(active, sine * p, beside[top])
            diagonal[top] = where(active, shift + gamma, diagonal[top])
        failed = where(beside[top] > CONVERGED, np.nan, failed)
    return failed
