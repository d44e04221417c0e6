"""Real windows for the bank's benchmark and tests."""

from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

SFREQ = 250
N_CHANNELS = 22
N_SAMPLES = 10 * SFREQ


def real_windows(folder: Path, count: int) -> np.ndarray:
    """(window, 22, 2500) in µV: the first 10 s of CHB-MIT files spread evenly over the folder, resampled to 250 Hz."""
    files = sorted(folder.rglob("*.edf"))
    windows = []
    for file in dict.fromkeys(files[:: max(1, len(files) // count)] + files):
        signals = [signal for signal in edfio.read_edf(file).signals if signal.label.strip("-.")][:N_CHANNELS]
        if len(signals) == N_CHANNELS and all(signal.sampling_frequency == 256 for signal in signals):
            x = resample_poly([signal.data[: 11 * 256] for signal in signals], 125, 128, axis=1, padtype="line")
            if x.shape[1] >= N_SAMPLES:
                windows.append(x[:, :N_SAMPLES])
        if len(windows) == count:
            return np.array(windows)
    raise SystemExit(f"{folder} has fewer than {count} CHB-MIT files with {N_CHANNELS} channels")
