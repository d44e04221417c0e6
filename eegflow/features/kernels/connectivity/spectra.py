"""Fourier coefficients of eight channels at once: of a window's segments, and of its rhythms as analytic signals."""

from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.fourier import transform
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import every, fma, scalars, sqrt, vectors


@lane_kernel
def segment_coefficients(
    lanes: np.ndarray,
    taper: np.ndarray,
    hop: int,
    n_segments: int,
    first_bin: int,
    radices: np.ndarray,
    roots: np.ndarray,
    places: np.ndarray,
    scratch: np.ndarray,
    results: np.ndarray,
) -> None:
    """Of each segment less its mean, tapered. `results` is lanes of (bin, segment, 2); `scratch` holds 4 segments."""
    n, size, n_bins = len(taper), len(places) - 1, results.shape[1] // (2 * n_segments)
    z, root, place = vectors(scratch), scalars(roots), scalars(places)
    for group in range(lanes.shape[0]):
        for segment in range(n_segments):
            x, out = group_of(lanes, group) + segment * hop, group_of(results, group) + 2 * segment
            mean = _mean(x, n)
            for i in range(n):
                sample = (x[i] - mean) * scalars(taper)[i]
                if size == n:
                    z[2 * i], z[2 * i + 1] = sample, every(0.0)
                else:
                    z[i] = sample
            transform(z, size, radices, root, n)
            for k in range(first_bin, first_bin + n_bins):
                a = z + 2 * place[k]
                if size == n:
                    out[0], out[1] = a[0], a[1]
                else:  # part the transforms of the even and the odd samples, and join them
                    b, cosine, sine = z + 2 * place[size - k], root[2 * k], root[2 * k + 1]
                    odd_re, odd_im = a[1] + b[1], b[0] - a[0]
                    out[0] = (a[0] + b[0] + fma(odd_re, cosine, odd_im * sine)) * 0.5
                    out[1] = (a[1] - b[1] + fma(odd_im, cosine, odd_re * -sine)) * 0.5
                out = out + 2 * n_segments


@inlined
def _mean(x: Any, n: int) -> Any:
    total = every(0.0)
    for i in range(n):
        total += x[i] - x[0]  # so that a flat segment has exactly its value as its mean
    return x[0] + total / n


@lane_kernel
def analytic_signals(
    coefficients: np.ndarray,
    start: int,
    stop: int,
    turns: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    scratch: np.ndarray,
    envelopes: np.ndarray,
    signals: np.ndarray,
) -> None:
    """The magnitudes of the signal that the bins from `start` to `stop` make, and, if `signals` has room, the signal.

    Its samples come in another order, conjugated, and each turned by an angle that all channels share: no correlation
    minds that. `turns` are the window's roots, and `roots` those of twice a divisor of its length that holds the bins.
    One short transform then gives every so many samples, within the processor's first cache.
    """
    n, size = envelopes.shape[1], len(roots) // 2
    z = vectors(scratch)
    for group in range(coefficients.shape[0]):
        bins = group_of(coefficients, group) + 2 * start
        for shift in range(n // size):
            for k in range(stop - start):
                re, im, turn = bins[2 * k], bins[2 * k + 1], scalars(turns) + 2 * k * shift
                z[2 * k], z[2 * k + 1] = fma(re, turn[0], im * -turn[1]), fma(im, -turn[0], re * -turn[1])
            for k in range(2 * (stop - start), 2 * size):
                z[k] = 0.0
            transform(z, size, radices, scalars(roots), 2 * size)
            envelope = group_of(envelopes, group) + shift * size
            for i in range(size):
                envelope[i] = sqrt(fma(z[2 * i], z[2 * i], z[2 * i + 1] * z[2 * i + 1]))
            if signals.shape[1]:
                for i in range(2 * size):
                    group_of(signals, group)[2 * shift * size + i] = z[i]
