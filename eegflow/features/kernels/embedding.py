"""The singular values of a delay embedding, from the eigenvalues of its small Gram matrix."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of, put
from eegflow.features.kernels.simd import (
    accumulators,
    any_lane,
    copysign,
    fma,
    like,
    maximum,
    minimum,
    not_unrolled,
    sqrt,
    twins,
    vectors,
    where,
)

# Both are squares, of entries of a matrix whose trace is near 1.
CONVERGED = 1e-32
TINY = 1e-60
MOST_SWEEPS = 30
LAGS = 10  # in one pass over the samples


@lane_kernel
def relative_singular_values(lanes: np.ndarray, delay: int, scratch: np.ndarray, results: np.ndarray) -> None:
    """Largest first, scaled so that their squares sum to 1; NaN if they did not converge.

    The order is the length of `results`. `scratch` holds 2 order · (order + 3) vectors. Each step of a sweep waits
    for the last, so two groups go through side by side.
    """
    order, n_groups = results.shape[0], lanes.shape[0]
    gram = twins(scratch)
    diagonal = gram + order * order
    beside = diagonal + order
    for group in range(0, n_groups, 2):
        for half in range(2):
            x = group_of(lanes, min(group + half, n_groups - 1))
            _fill_gram(x, lanes.shape[1] - (order - 1) * delay, order, delay, vectors(gram) + half)
            not_unrolled()
        _tridiagonalise(gram, order, diagonal, beside, beside + order)
        failed = _diagonalise(diagonal, beside, order)
        for i in range(order):
            largest = diagonal[i]
            for j in range(i + 1, order):
                largest, diagonal[j] = maximum(largest, diagonal[j]), minimum(largest, diagonal[j])
                not_unrolled()
            diagonal[i] = sqrt(maximum(0.0, largest)) + failed
            put(results, i, min(group + 1, n_groups - 1), vectors(diagonal + i)[1])
            put(results, i, group, vectors(diagonal + i)[0])


@inlined
def _fill_gram(x: Any, rows: int, order: int, delay: int, gram: Any) -> None:
    """Into every other vector. Only the first row takes a pass: each entry below differs by a few products."""
    sums = accumulators()
    for first in range(0, order, LAGS):
        for k in range(LAGS):
            sums[k] = 0.0
        for i in range(rows):
            for k in range(LAGS):
                sums[k] = fma(x[i], (x + min(first + k, order - 1) * delay)[i], sums[k])
            not_unrolled()
        for k in range(LAGS):
            gram[2 * min(first + k, order - 1)] = sums[k]
    trace = gram[0]
    for a in range(1, order):
        for b in range(a, order):
            entry, left, right = gram[2 * ((a - 1) * order + b - 1)], x + (a - 1) * delay, x + (b - 1) * delay
            for i in range(delay):
                entry += left[rows + i] * right[rows + i] - left[i] * right[i]
                not_unrolled()
            gram[2 * (a * order + b)] = entry
        trace += gram[2 * (a * order + a)]
    scale = 1.0 / trace
    for a in range(order):
        for b in range(a, order):
            gram[2 * (a * order + b)] = gram[2 * (b * order + a)] = gram[2 * (a * order + b)] * scale
            not_unrolled()


@inlined
def _tridiagonalise(matrix: Any, order: int, diagonal: Any, beside: Any, w: Any) -> None:
    """Householder's reflections. `beside` gets the squares of the entries beside the diagonal."""
    zero = like(matrix[0], 0.0)
    for k in range(order):
        v = matrix + k * order
        square = zero
        for i in range(k + 1, order):
            square = fma(v[i], v[i], square)
            not_unrolled()
        diagonal[k], beside[k] = v[k], square
        if k + 2 < order:
            norm = copysign(sqrt(square), v[k + 1])
            v[k + 1] += norm
            scale = where(square > TINY, 1.0 / (norm * v[k + 1]), 0.0)
            along = zero
            for i in range(k + 1, order):
                product = zero
                for j in range(k + 1, order):
                    product = fma(matrix[i * order + j], v[j], product)
                    not_unrolled()
                w[i] = product * scale
                along = fma(w[i], v[i], along)
            for i in range(k + 1, order):
                w[i] -= along * scale * 0.5 * v[i]
                not_unrolled()
            for i in range(k + 1, order):
                for j in range(k + 1, order):
                    matrix[i * order + j] -= v[i] * w[j] + w[i] * v[j]
                    not_unrolled()


@inlined
def _diagonalise(diagonal: Any, beside: Any, order: int) -> Any:
    """QL sweeps without square roots (Pal, Walker and Kahan). Returns 0, or NaN where they did not converge.

    A lane that has converged is left untouched while the others go on.
    """
    failed = zero = like(diagonal[0], 0.0)
    for top in range(order - 1):
        for _ in range(MOST_SWEEPS):
            active = beside[top] > CONVERGED
            if not any_lane(active):
                break
            half = (diagonal[top + 1] - diagonal[top]) * 0.5
            shift = diagonal[top] - beside[top] / (half + copysign(sqrt(fma(half, half, beside[top])), half))
            cosine, sine, gamma = zero + 1.0, zero, diagonal[order - 1] - shift
            p = gamma * gamma
            for i in range(order - 2, top - 1, -1):
                off, entry, old_cosine, old_gamma = maximum(beside[i], TINY), diagonal[i], cosine, gamma
                r = p + off
                beside[i + 1] = where(active, sine * r, beside[i + 1])
                share = 1.0 / r
                cosine, sine, inverse = p * share, off * share, r / p
                gamma = cosine * (entry - shift) - sine * old_gamma
                diagonal[i + 1] = where(active, old_gamma + (entry - gamma), diagonal[i + 1])
                p = where(cosine > TINY, gamma * gamma * inverse, old_cosine * off)
                not_unrolled()
            beside[top] = where(active, sine * p, beside[top])
            diagonal[top] = where(active, shift + gamma, diagonal[top])
        failed = where(beside[top] > CONVERGED, np.nan, failed)
    return failed
