"""Counts of sign changes."""

import numpy as np

from eegflow.features.kernels.compiler import kernel


@kernel
def sign_changes(x: np.ndarray) -> np.ndarray:
    """For each row. A zero keeps the sign before it."""
    out = np.empty(len(x))
    for row in range(len(x)):
        changes = last = 0
        for value in x[row]:
            sign = int(value > 0) - int(value < 0)
            changes += sign * last < 0
            last = sign if sign else last
        out[row] = changes
    return out
