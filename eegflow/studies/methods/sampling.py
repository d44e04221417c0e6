"""The samples of Zhang et al. (2018): one window from each seizure, each stretch of background, or before a seizure."""

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes

MARGIN = 5.0  # seconds
TOLERANCE = 1e-6


def periods(cube: xr.Dataset, seizures: pd.DataFrame, durations: pd.Series) -> np.ndarray:
    """A number for the seizure or background stretch that holds each window with its margins, else -1."""
    onsets, numbers, taken = cube["onset"].values, np.full(cube.sizes["window"], -1), 0
    by_recording, length = dict(list(seizures.groupby("recording"))), CubeAttributes.of(cube).length
    for recording, rows in pd.Series(onsets).groupby(cube["recording"].values).indices.items():
        own = by_recording.get(recording, seizures[:0])
        edges = np.sort(np.r_[0, own["onset"], own["onset"] + own["duration"], durations[recording]])
        first = np.searchsorted(edges, onsets[rows] - MARGIN + TOLERANCE)
        last = np.searchsorted(edges, onsets[rows] + length + MARGIN - TOLERANCE)
        numbers[rows] = np.where(first == last, taken + first, -1)
        taken += len(edges)
    return numbers


def draw(cube: xr.Dataset, period: np.ndarray, ahead: float | None, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Sorted rows and their labels. With `ahead`, the positives are the windows that end so long before a seizure."""
    inside, share = period >= 0, cube["seizure"].values
    if ahead is None:
        rows = _one_of_each(period, inside, seed)
        return rows, share[rows] >= 0.5
    until, about = cube["to_seizure"].values + TOLERANCE, CubeAttributes.of(cube)
    quiet = (share == 0) & ~(cube["since_seizure"].values < MARGIN)
    positive = quiet & (ahead <= until) & (until < ahead + about.step)
    clear_of_positives = ~(until < ahead + about.step + about.length)
    rows = np.union1d(np.flatnonzero(positive), _one_of_each(period, inside & quiet & clear_of_positives, seed))
    return rows, positive[rows]


def _one_of_each(period: np.ndarray, allowed: np.ndarray, seed: int) -> np.ndarray:
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(allowed))
    return np.sort(shuffled[np.unique(period[shuffled], return_index=True)[1]])
