"""The bank `connectivity` against mne-connectivity, on real windows and one core.

    python -m benchmarks.connectivity

Both sides give the same values for the same windows of $EEGFLOW_TEST_DATA/chbmit-clips, in six rhythms. The peer gets
a window's segments as epochs. Times are CPU time, the best of five rounds.
"""

import os
import warnings
from pathlib import Path

import mne_connectivity
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from benchmarks.bank import processor, seconds
from benchmarks.bank_windows import N_CHANNELS, N_SAMPLES, SFREQ, real_windows
from eegflow.features import get_bank
from eegflow.features.framework.bands import RHYTHMS, fourier_bins

PAIRS = np.triu_indices(N_CHANNELS, 1)
PHASE = {"coherence": "coh", "imaginary_coherence": "imcoh", "plv": "plv", "wpli": "wpli"}


def phase_measures(window: np.ndarray) -> np.ndarray:
    segments = sliding_window_view(window, SFREQ, axis=1)[:, :: SFREQ // 2].transpose(1, 0, 2)
    edges = {"fmin": [rhythm.low for rhythm in RHYTHMS], "fmax": [rhythm.high - 1e-6 for rhythm in RHYTHMS]}
    results = mne_connectivity.spectral_connectivity_epochs(
        segments, None, [*PHASE.values()], PAIRS, SFREQ, mode="fourier", faverage=True, verbose="error", **edges
    )
    return np.abs(np.hstack([result.get_data() for result in results]))


def every_measure(window: np.ndarray) -> np.ndarray:
    spectrum, analytic = np.fft.rfft(window), np.zeros((len(RHYTHMS), *window.shape), complex)
    for place, rhythm in enumerate(RHYTHMS):
        bins = fourier_bins(rhythm.low, rhythm.high, N_SAMPLES, SFREQ)
        analytic[place, :, bins] = spectrum[:, bins]
    envelopes = mne_connectivity.envelope_correlation(np.fft.ifft(analytic), orthogonalize=False, verbose="error")
    correlations = [*envelopes.get_data("dense")[..., 0], np.corrcoef(window)]
    return np.column_stack([phase_measures(window), *(matrix[PAIRS] for matrix in correlations)])


def main() -> None:
    x, whole = real_windows(Path(os.environ["EEGFLOW_TEST_DATA"], "chbmit-clips"), 16), get_bank("connectivity")
    print(f"{len(x)} windows of {N_CHANNELS} channels and {N_SAMPLES} samples; processor: {processor()}")
    for title, bank, peer in (
        ("four phase measures", whole.select(PHASE), phase_measures),
        ("all", whole, every_measure),
    ):
        # Where a channel copies another, the peer's wPLI is a ratio of rounding errors, and ours is 0.
        distinct = np.abs([np.corrcoef(window)[PAIRS] for window in x]) < 1 - 1e-9
        error = np.max(np.abs(bank.compute(x, SFREQ) - [peer(window) for window in x])[distinct])
        sides = lambda peer=peer: [peer(window) for window in x], lambda bank=bank: bank.compute(x, SFREQ)
        theirs, ours = np.min([[seconds(side) for side in sides] for _ in range(5)], axis=0) / len(x) * 1e3
        print(f"{title}: peer {theirs:.1f} ms a window, eegflow {ours:.2f} ms: {theirs / ours:.0f} times", end="; ")
        print(f"largest difference {error:.0e}")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "fmin=")
        main()
