"""From a recording's windows to their features."""

import numpy as np

from eegflow.core.errors import EegflowError
from eegflow.features import Bank, FeatureError
from eegflow.signals.cutter import WindowCutter


def window_features(
    cutter: WindowCutter, bank: Bank, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features, flat shares and clipped shares of windows `first` to `stop`. Few windows are in memory at once."""
    shape = stop - first, len(cutter.channels)
    features = np.empty((*shape, len(bank.columns)), np.float32)
    flat, clipped = np.empty((2, *shape), np.float32)
    done = 0
    for block in cutter.blocks(first, stop):
        rows = slice(done, done + len(block.values))
        try:
            features[rows] = bank.compute(block.values, cutter.sfreq, cutter.channels)
        except FeatureError as error:
            onset = cutter.onsets[first + done + error.window]
            raise EegflowError(f"feature {error.feature} failed on the window at {onset:g} s: {error.cause}") from error
        flat[rows], clipped[rows] = block.flat, block.clipped
        done = rows.stop
    return features, flat, clipped
