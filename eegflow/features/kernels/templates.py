"""Counts of matching templates."""

import numpy as np

from eegflow.features.kernels.compiler import kernel


@kernel
def count_matches(x: np.ndarray, radius: np.ndarray, order: int) -> np.ndarray:
    counts = np.zeros((len(x), 2))
    for row in range(len(x)):
        s = x[row]
        by_value = np.argsort(s[: len(s) - order])
        for a, i in enumerate(by_value):
            for j in by_value[a + 1 :]:
                if s[j] - s[i] >= radius[row]:
                    break
                k = 1
                while k <= order and abs(s[i + k] - s[j + k]) < radius[row]:
                    k += 1
                counts[row, 0] += k >= order
                counts[row, 1] += k > order
    return counts
