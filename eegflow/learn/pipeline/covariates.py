"""Takes out of each feature what a straight line in the covariates explains (Snoek et al. 2019)."""

from dataclasses import replace

import numpy as np

from eegflow.learn.inputs import Matrix
from eegflow.learn.streaming.view import View


def design(covariates: np.ndarray, train: np.ndarray) -> np.ndarray:
    """A constant, then the covariates, standardised by the rows `train`."""
    spread = covariates[train].std(axis=0)
    scaled = (covariates - covariates[train].mean(axis=0)) / np.where(spread > 1e-12, spread, np.inf)
    return np.column_stack([np.ones(len(scaled)), scaled])


def slopes(x: Matrix, z: np.ndarray) -> np.ndarray:
    """Least squares of each standardised column on the design `z`, over the rows that have it: missing values are 0."""
    sums = x.reduce(_add_sums, z) if isinstance(x, View) else _add_sums(None, x, z)
    size = z.shape[1]
    grams, sides = sums[:, size:].reshape(-1, size, size), sums[:, :size, None]
    return (np.linalg.pinv(grams, rcond=1e-10, hermitian=True) @ sides)[..., 0].T


def _add_sums(total: np.ndarray | None, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    products = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
    sums = np.hstack([x.T @ z, (x != 0).T @ products])
    return sums if total is None else total + sums


def residuals(x: Matrix, z: np.ndarray, slopes: np.ndarray) -> Matrix:
    """What is missing stays 0, or it would carry the covariates themselves."""
    if isinstance(x, View):
        return replace(x, design=z, slopes=slopes, known_moments=None)
    return np.where(x == 0, 0, x - z @ slopes)
