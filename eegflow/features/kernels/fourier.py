"""The power spectrum of eight rows at once, by an in-place Fourier transform of mixed radix, and sums over it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.simd import accumulators, every, fma, log, not_unrolled, scalars, sqrt, vectors

IN_CACHE = 256  # complex vectors


class Plan(NamedTuple):
    """An even number of real samples is transformed as half as many complex ones."""

    radices: np.ndarray
    roots: np.ndarray  # (sample, 2): cosine and sine of 2π k / n
    places: np.ndarray  # where the transform leaves each bin


@lru_cache(maxsize=64)
def plan(n_samples: int) -> Plan:
    size = rest = n_samples if n_samples % 2 else n_samples // 2
    radices, factor = [], 2
    while rest > 1:
        factor = factor if factor * factor <= rest else rest
        if rest % factor:
            factor += 1
        else:
            radices.append(factor)
            rest //= factor
    bins, places, span = np.arange(size + 1) % size, np.zeros(size + 1, np.int64), size
    for radix in radices:
        span //= radix
        bins, digit = np.divmod(bins, radix)
        places += digit * span
    angles = 2 * np.pi * np.arange(n_samples) / n_samples
    return Plan(np.array(radices, np.int64), np.stack([np.cos(angles), np.sin(angles)], axis=1), places)


@lane_kernel
def power_spectrum(
    lanes: np.ndarray,
    means: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    places: np.ndarray,
    scratch: np.ndarray,
    powers: np.ndarray,
) -> None:
    """|X[k]|² for k up to n / 2, of the rows less their means. `scratch` holds 4 n vectors."""
    n, size = lanes.shape[1], len(places) - 1
    z, root, place = vectors(scratch), scalars(roots), scalars(places)
    for group in range(lanes.shape[0]):
        x, mean, power = group_of(lanes, group), vectors(means)[group], group_of(powers, group)
        for i in range(size):
            if size == n:
                z[2 * i], z[2 * i + 1] = x[i] - mean, every(0.0)
            else:
                z[2 * i], z[2 * i + 1] = x[2 * i] - mean, x[2 * i + 1] - mean
            not_unrolled()
        transform(z, size, radices, root, n)
        if size == n:
            for k in range(powers.shape[1]):
                a = z + 2 * place[k]
                power[k] = fma(a[0], a[0], a[1] * a[1])
                not_unrolled()
        else:  # part the transforms of the even and the odd samples, and join them
            for k in range(size // 2 + 1):
                a, b, cosine, sine = z + 2 * place[k], z + 2 * place[size - k], root[2 * k], root[2 * k + 1]
                even_re, even_im, odd_re, odd_im = a[0] + b[0], a[1] - b[1], a[1] + b[1], b[0] - a[0]
                re, im = fma(odd_re, cosine, odd_im * sine), fma(odd_im, cosine, odd_re * -sine)
                power[k] = _square(even_re + re, even_im + im) * 0.25
                power[size - k] = _square(even_re - re, even_im - im) * 0.25
                not_unrolled()


@inlined
def _square(re: Any, im: Any) -> Any:
    return fma(re, re, im * im)


@inlined
def transform(z: Any, size: int, radices: np.ndarray, root: Any, n: int) -> None:
    """Transform `size` pairs of (real, imaginary) in place, leaving the bins in the order of the plan's `places`."""
    part = size
    for stage in range(len(radices)):
        part = part // scalars(radices)[stage] if part > IN_CACHE else part
        not_unrolled()
    for first in range(0, size, part):  # depth first, so that a part is finished while it is in the first cache
        span = size
        for stage in range(len(radices)):
            radix = scalars(radices)[stage]
            stride, turn, unit = span // radix, n // span, n // radix
            for block in range(first, first + part if first % span == 0 else first, span):
                for j in range(stride):
                    at = z + 2 * (block + j)
                    if radix == 2:
                        other = at + 2 * stride
                        re, im = at[0] - other[0], at[1] - other[1]
                        at[0], at[1] = at[0] + other[0], at[1] + other[1]
                        _put_turned(other, re, im, root + 2 * j * turn)
                    elif radix == 3:
                        _odd_butterfly(at, stride, 3, root, unit, j * turn, accumulators())
                    elif radix == 5:
                        _odd_butterfly(at, stride, 5, root, unit, j * turn, accumulators())
                    else:
                        _odd_butterfly(at, stride, radix, root, unit, j * turn, z + 2 * size)
                    not_unrolled()
            span = stride


@inlined
def _put_turned(at: Any, re: Any, im: Any, root: Any) -> None:
    at[0], at[1] = fma(re, root[0], im * root[1]), fma(im, root[0], re * -root[1])


@inlined
def _odd_butterfly(at: Any, stride: int, radix: int, root: Any, unit: int, turn: int, pairs: Any) -> None:
    """Inputs t and radix - t share a cosine and have opposite sines, and so do the outputs."""
    half = radix >> 1
    first_re = total_re = at[0]
    first_im = total_im = at[1]
    for t in range(half):
        a, b, pair = at + 2 * (t + 1) * stride, at + 2 * (radix - t - 1) * stride, pairs + 4 * t
        pair[0], pair[1], pair[2], pair[3] = a[0] + b[0], a[1] + b[1], a[0] - b[0], a[1] - b[1]
        total_re, total_im = total_re + pair[0], total_im + pair[1]
    at[0], at[1] = total_re, total_im
    for u in range(1, half + 1):
        cos_re, cos_im, sin_re, sin_im, angle = first_re, first_im, every(-0.0), every(-0.0), 0
        for t in range(half):
            angle = angle + u if angle + u < radix else angle + u - radix
            pair, cosine, sine = pairs + 4 * t, root[2 * angle * unit], root[2 * angle * unit + 1]
            cos_re, cos_im = fma(pair[0], cosine, cos_re), fma(pair[1], cosine, cos_im)
            sin_re, sin_im = fma(pair[2], sine, sin_re), fma(pair[3], sine, sin_im)
        v = radix - u
        _put_turned(at + 2 * u * stride, cos_re + sin_im, cos_im - sin_re, root + 2 * u * turn)
        _put_turned(at + 2 * v * stride, cos_re - sin_im, cos_im + sin_re, root + 2 * v * turn)


@lane_kernel
def sum_of_roots(powers: np.ndarray, start: int, stop: int, results: np.ndarray) -> None:
    for group in range(powers.shape[0]):
        power, total = group_of(powers, group), every(0.0)
        for k in range(start, stop):
            total += sqrt(power[k])
            not_unrolled()
        vectors(results)[group] = total


@lane_kernel
def entropy_of_weights(weights: np.ndarray, start: int, last_counts: float, results: np.ndarray) -> None:
    """Shannon's entropy in bits of the weights from `start` on, the last one times `last_counts`. 0 if all are 0."""
    last = weights.shape[1] - 1
    for group in range(weights.shape[0]):
        weight, entropy = group_of(weights, group), every(0.0)
        total = weight[last] * last_counts + 1e-300
        for k in range(start, last):
            total += weight[k]
            not_unrolled()
        inverse = 1.0 / total
        for k in range(start, last + 1):
            share = weight[k] if k < last else weight[k] * last_counts
            share = share / total if last < 64 else share * inverse  # among a few, a share may be exactly 1
            entropy -= share * log(share)  # `log` is finite at 0
            not_unrolled()
        vectors(results)[group] = entropy * 1.4426950408889634
