"""Fractal dimensions and scaling exponents."""

import numpy as np

from eegflow.features.declaration import feature


def _slope(sizes: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
    u = np.log(sizes) - np.log(sizes).mean()
    return (np.log(np.stack(values, -1)) * u).sum(-1) / (u @ u)


@feature(family="statistical", min_samples=32, vectorized=True)
def hurst_exponent(x: np.ndarray) -> np.ndarray:
    sizes = 2 ** np.arange(3, int(np.log2(x.shape[-1] // 2)) + 1)
    rescaled = []
    for n in sizes:
        blocks = x[:, : x.shape[-1] // n * n].reshape(len(x), -1, n)
        walk = np.cumsum(blocks - blocks.mean(-1, keepdims=True), -1)
        varies = np.ptp(blocks, axis=-1) > 0
        rescaled.append((np.ptp(walk, axis=-1) / np.where(varies, blocks.std(-1), np.inf)).sum(-1) / varies.sum(-1))
    return _slope(sizes, rescaled)


@feature(family="statistical", min_samples=58, vectorized=True)
def dfa(x: np.ndarray) -> np.ndarray:
    sizes = np.unique((4 * 1.2 ** np.arange(int(np.log(0.1 * x.shape[1] / 4) / np.log(1.2)) + 1)).astype(int))
    walk = np.cumsum(x - x.mean(-1, keepdims=True), -1)
    values = []
    for n in sizes:
        boxes = walk[:, : x.shape[1] // n * n].reshape(len(x), -1, n)
        t = np.arange(n) - (n - 1) / 2
        values.append(np.sqrt((boxes.var(-1) - (boxes * t).sum(-1) ** 2 / (t @ t) / n).mean(-1)))
    return _slope(sizes, values)


@feature(family="fractal", min_samples=3, vectorized=True)
def mandelbrot_fd(x: np.ndarray) -> np.ndarray:
    length = np.hypot(1, np.diff(x)).sum(-1)
    return np.log(length) / np.log(np.hypot(np.arange(x.shape[-1]), x - x[:, :1]).max(-1))


@feature(family="fractal", min_samples=3, vectorized=True)
def petrosian_fd(x: np.ndarray) -> np.ndarray:
    n = x.shape[1]
    return np.log(n) / np.log(n * n / (n + 0.4 * np.diff(np.signbit(np.diff(x))).sum(-1)))


@feature(family="fractal", min_samples=lambda kmax: 2 * kmax, vectorized=True)
def higuchi_fd(x: np.ndarray, kmax: int = 10) -> np.ndarray:
    ks = np.arange(1, kmax + 1)
    return -_slope(ks, [sum(np.abs(np.diff(x[:, m::k])).mean(-1) for m in range(k)) / k**3 for k in ks])
