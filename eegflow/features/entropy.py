"""Entropies, and Fisher information."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegflow.features.declaration import feature, shared
from eegflow.features.kernels.templates import count_matches


def _entropy(weights: np.ndarray) -> np.ndarray:
    p = weights / weights.sum(-1, keepdims=True)
    return -np.where(p > 0, p * np.log2(p), 0).sum(-1)


@shared
def singular_values(x: np.ndarray, order: int = 10, delay: int = 2) -> np.ndarray:
    return np.linalg.svd(sliding_window_view(x, (order - 1) * delay + 1, axis=-1)[..., ::delay], compute_uv=False)


@feature(family="statistical", min_samples=28, vectorized=True)
def fisher_information(singular_values: np.ndarray, order: int = 10, delay: int = 2) -> np.ndarray:
    p = singular_values / singular_values.sum(-1, keepdims=True)
    return (np.diff(p) ** 2 / p[:, :-1]).sum(-1)


@feature(family="entropy", unit="bit", min_samples=28, vectorized=True)
def svd_entropy(singular_values: np.ndarray, order: int = 10, delay: int = 2) -> np.ndarray:
    return _entropy(singular_values)


@feature(family="entropy", unit="nat", min_samples=4, vectorized=True)
def sample_entropy(x: np.ndarray, order: int = 2, tolerance: float = 0.2) -> np.ndarray:
    counts = count_matches(x, tolerance * x.std(-1), order)
    return np.log(counts[:, 0] / counts[:, 1])


@feature(family="entropy", unit="bit", min_samples=3, vectorized=True)
def permutation_entropy(x: np.ndarray, order: int = 3, delay: int = 1) -> np.ndarray:
    embedded = sliding_window_view(x, (order - 1) * delay + 1, axis=-1)[..., ::delay]
    keys = embedded.argsort(-1, kind="stable") @ order ** np.arange(order)
    return np.array([_entropy(np.bincount(row)) for row in keys])


@feature(family="entropy", unit="bit", min_samples=2, vectorized=True)
def spectral_entropy(x: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    power = spectrum[:, 1:] ** 2
    power[:, : (x.shape[1] - 1) // 2] *= 2
    return _entropy(power)
