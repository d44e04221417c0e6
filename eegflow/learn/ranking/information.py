"""Mutual information between features, from equally filled bins, which no monotone change of scale alters."""

import numpy as np
from scipy.special import entr
from scipy.stats import rankdata

from eegflow.learn.kernels import compiled

MOST_BINS = 256


def discretise(x: np.ndarray, n_bins: int) -> np.ndarray:
    """(feature, row) bin numbers for (row, feature) values. Equal values share a bin."""
    if not (isinstance(n_bins, int) and 2 <= n_bins <= MOST_BINS):
        raise ValueError(f"n_bins must be a whole number from 2 to {MOST_BINS}, not {n_bins!r}")
    codes = np.empty(x.shape[::-1], np.uint8)
    for first in range(0, x.shape[1], 256):  # ranking takes several copies of its input
        codes[first : first + 256] = (rankdata(x[:, first : first + 256].T, axis=1) - 0.5) * n_bins // len(x)
    return codes


def entropies(codes: np.ndarray) -> np.ndarray:
    """Each feature's entropy, in nats."""
    return _entropy(_joint_counts(codes, np.zeros(codes.shape[1], np.intp)), (1, 2))


def mutual_information(codes: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each feature's mutual information with `target`, in nats. Both count from 0."""
    counts = _joint_counts(codes, target.astype(np.intp))
    shared = _entropy(counts.sum(axis=1), (1,)) + _entropy(counts.sum(axis=2), (1,)) - _entropy(counts, (1, 2))
    return np.maximum(shared, 0)


def _entropy(counts: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return entr(counts / counts.sum(axes, keepdims=True)).sum(axes)


def _joint_counts(codes: np.ndarray, target: np.ndarray) -> np.ndarray:
    counts = np.zeros((len(codes), target.max() + 1, int(codes.max()) + 1), np.int64)
    _count(codes, target, counts)
    return counts


@compiled
def _count(codes: np.ndarray, target: np.ndarray, counts: np.ndarray) -> None:
    for feature in range(len(codes)):
        for row in range(len(target)):
            counts[feature, target[row], codes[feature, row]] += 1
