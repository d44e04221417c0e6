"""The surface Laplacian by spherical splines (Perrin et al. 1989), as weights that MNE works out."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from eegflow.core.caps import Cap, standard_montage

FEWEST_ELECTRODES = 8  # no spline through fewer describes a scalp
SQUARE_METRES_IN_A_SQUARE_CENTIMETRE = 1e-4


def spline_laplacian(electrodes: list[str], cap: Cap | None) -> dict[str, Mapping[str, float]]:
    """For each electrode with a known position, the weights that give µV/cm² from µV."""
    known = standard_montage(cap.montage if cap else None).ch_names
    spelled = dict(zip(cap.labels if cap else map(str.upper, known), known, strict=False))
    placed = [electrode for electrode in electrodes if electrode in spelled]
    if len(placed) < FEWEST_ELECTRODES:
        return {}
    matrix = _weights(cap.montage if cap else None, tuple(spelled[electrode] for electrode in placed))
    return {name: dict(zip(placed, row, strict=True)) for name, row in zip(placed, matrix.tolist(), strict=True)}


@lru_cache(maxsize=64)
def _weights(montage: str | None, names: tuple[str, ...]) -> np.ndarray:
    import mne

    with mne.use_log_level("error"):
        info = mne.create_info(list(names), 1.0, "eeg").set_montage(standard_montage(montage))
        impulses = mne.EvokedArray(np.eye(len(names)), info)
        return mne.preprocessing.compute_current_source_density(impulses).data * SQUARE_METRES_IN_A_SQUARE_CENTIMETRE
